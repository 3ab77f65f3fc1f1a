//! How the engine departs from its model.
//!
//! A *channel* is one sensor in one phase of flight. Beyond the model, it reads noise, Gauss-Markov
//! processes, and a trend `e = e₀ + ΔC h`, where `ΔC` is the unknown error of the influence
//! coefficients. That is taken as the Gaussian with the same moments, so whatever gives health a
//! second moment `M` gives `e` the covariance `E[ΔC M ΔC']`.
//!
//! The sister engines' deviations are further readings, with trends of their own. So the *trends*
//! are the health parameters, then the channels' errors, then the sisters' channels.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::linalg::check::{self, Definite};
use crate::linalg::{Padded, Table};
use crate::monitor::settings::{Discrepancy, GaussMarkovError, PhaseError};
use crate::{Result, ensure};

/// A [`Discrepancy`], checked.
pub struct ModelError {
    health: usize,
    pub sensors: usize,
    /// For each phase, the sensors that are read, and what it adds to the noise of all readings.
    pub phases: Vec<(Vec<usize>, Padded)>,
    pub processes: Vec<GaussMarkovError>,
    pub variation: f64,
    /// Each has no rows if the model's levels and slopes are exact.
    level: DMatrix<f64>,
    influence_sd: DMatrix<f64>,
    influence_shapes: Vec<DMatrix<f64>>,
    /// It has no rows without sisters.
    sisters: DMatrix<f64>,
}

impl ModelError {
    pub fn new(given: &Discrepancy, health: usize, sensors: usize) -> Result<Self> {
        let channels = given.phases.iter().map(|phase| phase.sensors.len()).sum();
        let has_trends = given.level.is_some()
            || given.influence_sd.is_some()
            || !given.influence_shapes.is_empty();
        let errors = if has_trends { channels } else { 0 };
        let slopes = |table: &Table| {
            check::matrix("the influence error", table, channels, health).map(|m| m.to_matrix())
        };
        let level = |table: &Table| {
            check::covariance("the level error", table, channels, Definite::OrSingular)
                .map(|m| m.to_matrix())
        };
        for GaussMarkovError { pattern, memory, .. } in &given.gauss_markov {
            check::vector("the pattern of a Gauss-Markov error", pattern, channels)?;
            ensure!(*memory > 0.0, "the memory of a Gauss-Markov error must be above 0");
        }
        let mut error = Self {
            health,
            sensors,
            phases: Vec::new(),
            processes: given.gauss_markov.clone(),
            variation: given.variation,
            level: given.level.as_ref().map_or(Ok(DMatrix::zeros(errors, errors)), level)?,
            influence_sd: (given.influence_sd.as_ref())
                .map_or(Ok(DMatrix::zeros(errors, health)), slopes)?,
            influence_shapes: given.influence_shapes.iter().map(slopes).collect::<Result<_>>()?,
            sisters: given.sisters.as_ref().map_or(Ok(DMatrix::zeros(0, health)), slopes)?,
        };
        error.phases = match given.phases.is_empty() {
            true => vec![((0..sensors).collect(), Padded::zeros(sensors, sensors))],
            false => given.phases.iter().map(|phase| error.phase(phase)).collect::<Result<_>>()?,
        };
        Ok(error)
    }

    fn phase(&self, phase: &PhaseError) -> Result<(Vec<usize>, Padded)> {
        let m = self.sensors;
        for j in &phase.sensors {
            ensure!(*j < m, "a phase reads sensor {j}, and the model has {m}");
        }
        let checked = |table| check::covariance("a phase's noise", table, m, Definite::OrSingular);
        let (own, shared) = (checked(&phase.noise)?, checked(&phase.shared_noise)?);
        let noise = Padded::from_fn(self.readings(), self.readings(), |i, j| {
            shared[(i % m, j % m)] + f64::from(i / m == j / m) * own[(i % m, j % m)]
        });
        Ok((phase.sensors.clone(), noise))
    }

    pub fn has_sisters(&self) -> bool {
        self.sisters.nrows() > 0
    }

    /// How many readings a sample has: the sensors', then the sisters'.
    pub fn readings(&self) -> usize {
        self.sensors * (1 + usize::from(self.has_sisters()))
    }

    /// The most variance that any phase adds to a sensor's noise, beyond what the sisters show.
    pub fn most_own_noise(&self, j: usize) -> f64 {
        let shown = |r: &Padded| if self.has_sisters() { r[(j, self.sensors + j)] } else { 0.0 };
        self.phases.iter().map(|(_, noise)| noise[(j, j)] - shown(noise)).fold(0.0, f64::max)
    }

    pub fn error_trends(&self) -> Range<usize> {
        self.health..self.health + self.level.nrows()
    }

    pub fn sister_trends(&self) -> Range<usize> {
        self.error_trends().end..self.error_trends().end + self.sisters.nrows()
    }

    /// The mean and covariance of all trends, given those of some part of the wear of any engine.
    pub fn trends_of(
        &self,
        mean: &DVector<f64>,
        covariance: &DMatrix<f64>,
    ) -> (DVector<f64>, DMatrix<f64>) {
        let (health, sisters) = (0..self.health, self.sister_trends());
        let (mut x, mut p) =
            (DVector::zeros(sisters.end), DMatrix::zeros(sisters.end, sisters.end));
        x.rows_range_mut(health.clone()).copy_from(mean);
        x.rows_range_mut(sisters.clone()).copy_from(&(&self.sisters * mean));
        p.view_range_mut(health.clone(), health).copy_from(covariance);
        p.view_range_mut(sisters.clone(), sisters)
            .copy_from(&(&self.sisters * covariance * self.sisters.transpose()));
        self.add_to_errors(&mut p, &self.error_of(&(covariance + mean * mean.transpose())));
        (x, (&p + p.transpose()) / 2.0)
    }

    /// The covariance of all trends, given that of a part of the wear with no mean.
    pub fn covariance_of_trends(&self, covariance: &DMatrix<f64>) -> DMatrix<f64> {
        self.trends_of(&DVector::zeros(self.health), covariance).1
    }

    /// `E[ΔC M ΔC']`, for a change of health with the second moment `M`.
    fn error_of(&self, moment: &DMatrix<f64>) -> DMatrix<f64> {
        let independent = self.influence_sd.map(|sd| sd * sd) * moment.diagonal();
        let shared = self.influence_shapes.iter().map(|shape| shape * moment * shape.transpose());
        shared.fold(DMatrix::from_diagonal(&independent), |sum, term| sum + term)
    }

    /// Adds the covariance of `e₀` to that of the trends.
    pub fn add_level(&self, p: &mut DMatrix<f64>) {
        self.add_to_errors(p, &self.level);
    }

    /// The sisters' trends hold their health and their error in one.
    fn add_to_errors(&self, p: &mut DMatrix<f64>, error: &DMatrix<f64>) {
        for range in [self.error_trends(), self.sister_trends()] {
            if range.len() == error.nrows() {
                let mut block = p.view_range_mut(range.clone(), range);
                block += error;
            }
        }
    }

    /// Adds the error that comes with a change of this mean square in one health parameter.
    pub fn add_change(&self, p: &mut Padded, parameter: usize, square: f64) {
        for (a, i) in self.error_trends().enumerate() {
            p[(i, i)] += self.influence_sd[(a, parameter)].powi(2) * square;
            for (b, k) in self.error_trends().enumerate() {
                let shapes = self.influence_shapes.iter();
                let shared: f64 = shapes.map(|s| s[(a, parameter)] * s[(b, parameter)]).sum();
                p[(i, k)] += shared * square;
            }
        }
    }
}

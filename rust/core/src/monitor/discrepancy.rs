//! How the engine departs from its model, as further quantities of the state.
//!
//! A *channel* is one sensor in one phase of flight. Beyond the model and its noise, it reads
//!
//! - a trend `e = e₀ + ΔC h`, where `ΔC` is the unknown error of the influence coefficients. It is
//!   taken as the Gaussian with the same moments, so whatever gives health a second moment `M`
//!   gives `e` the covariance `E[ΔC M ΔC']`;
//! - *wanders*, each a first-order Gauss-Markov process of unit variance times a pattern.
//!
//! The sister engines' deviations are further readings. They have trends and wanders of their own,
//! and share the noise and the wanders that belong to the aircraft.

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use super::state::Layout;
use super::transition::Transition;
use crate::linalg::check::{self, Definite};
use crate::linalg::{Padded, Table};
use crate::{Result, ensure};

/// The size of a model's error, in the scale of the readings. By default there is none.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Discrepancy {
    /// One for each of the model's phases. Their sensors, in turn, are the channels.
    phases: Vec<Phase>,
    /// The covariance of `e₀`.
    level: Option<Table>,
    /// The independent error of each element of `ΔC`: channels by health parameters.
    influence_sd: Option<Table>,
    /// The rest of `ΔC` is a sum of these, each times a unit normal.
    influence_shapes: Vec<Table>,
    /// The share by which each parameter's coefficients change from one sample to the next.
    variation: f64,
    wanders: Vec<Wander>,
    /// If the sisters' deviations come with each sample: the influence coefficients of the channels.
    sisters: Option<Table>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Phase {
    /// The sensors that are read in it.
    sensors: Vec<usize>,
    /// The covariance that it adds to the noise of all sensors: the engine's, and the aircraft's.
    noise: Table,
    shared_noise: Table,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Wander {
    /// The time constant, in samples.
    memory: f64,
    /// Its standard deviation in each channel, with signs.
    pattern: Vec<f64>,
    /// Whether it is the aircraft's.
    shared: bool,
}

/// How the state shows in the readings of one phase, apart from health.
pub(super) struct View {
    /// The state by the readings: the sensors, then the sisters' deviations.
    pub loading: Padded,
    /// What it adds to the readings' noise.
    pub noise: Padded,
    /// Whether each sensor is read.
    pub is_read: Vec<bool>,
    /// For each sensor, the weights of the quantities that are this engine's own.
    pub own: Vec<Vec<(usize, f64)>>,
}

/// A [`Discrepancy`], checked and given its places in the state.
pub(super) struct ModelError {
    pub layout: Layout,
    pub views: Vec<View>,
    pub variation: f64,
    /// Each has no rows if the model's levels and slopes are exact.
    level: DMatrix<f64>,
    influence_sd: DMatrix<f64>,
    influence_shapes: Vec<DMatrix<f64>>,
    /// It has no rows without sisters.
    sisters: DMatrix<f64>,
    /// The time constant of each wander in the state, in lives.
    memories: Vec<f64>,
}

impl ModelError {
    pub fn new(given: &Discrepancy, health: usize, sensors: usize, life: f64) -> Result<Self> {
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
        let sisters = given.sisters.as_ref().map_or(Ok(DMatrix::zeros(0, health)), slopes)?;

        // A wander that is not the aircraft's is there twice: for the engine, and for its sisters.
        let mut wanders = Vec::new();
        for wander in &given.wanders {
            check::vector("a wander's pattern", &wander.pattern, channels)?;
            ensure!(wander.memory > 0.0, "a wander's memory must be above 0");
            wanders.push((wander, true, wander.shared));
            if given.sisters.is_some() && !wander.shared {
                wanders.push((wander, false, true));
            }
        }
        let trends = health + errors + sisters.nrows();
        let mut error = Self {
            layout: Layout { health, trends, wanders: wanders.len(), sensors },
            views: Vec::new(),
            variation: given.variation,
            level: given.level.as_ref().map_or(Ok(DMatrix::zeros(errors, errors)), level)?,
            influence_sd: (given.influence_sd.as_ref())
                .map_or(Ok(DMatrix::zeros(errors, health)), slopes)?,
            influence_shapes: given.influence_shapes.iter().map(slopes).collect::<Result<_>>()?,
            sisters,
            memories: wanders.iter().map(|(wander, ..)| wander.memory / life).collect(),
        };
        let mut first_channel = 0;
        for phase in &given.phases {
            error.views.push(error.view(phase, first_channel, &wanders)?);
            first_channel += phase.sensors.len();
        }
        if given.phases.is_empty() {
            error.views.push(View { is_read: vec![true; sensors], ..error.exact_view() });
        }
        Ok(error)
    }

    /// The sensors alone, each with its offset.
    fn exact_view(&self) -> View {
        let (layout, readings) = (self.layout, self.readings());
        let is_offset = |i: usize, j: usize| j < layout.sensors && i == layout.offset(j);
        View {
            loading: Padded::from_fn(layout.size(), readings, |i, j| f64::from(is_offset(i, j))),
            noise: Padded::zeros(readings, readings),
            is_read: vec![false; layout.sensors],
            own: (0..layout.sensors).map(|j| vec![(layout.offset(j), 1.0)]).collect(),
        }
    }

    /// Each of the `wanders` comes with whether the engine reads it, and whether its sisters do.
    fn view(&self, phase: &Phase, first: usize, wanders: &[(&Wander, bool, bool)]) -> Result<View> {
        let (m, mut view) = (self.layout.sensors, self.exact_view());
        let checked = |table| check::covariance("a phase's noise", table, m, Definite::OrSingular);
        let (own, shared) = (checked(&phase.noise)?, checked(&phase.shared_noise)?);
        view.noise.fill_with(|i, j| {
            shared[(i % m, j % m)] + f64::from(i / m == j / m) * own[(i % m, j % m)]
        });

        for (channel, &j) in (first..).zip(&phase.sensors) {
            ensure!(j < m, "a phase reads sensor {j}, and the model has {m}");
            view.is_read[j] = true;
            if let Some(trend) = self.error_trends().nth(channel) {
                view.loading[(trend, j)] = 1.0;
                view.own[j].push((trend, 1.0));
            }
            if let Some(trend) = self.sister_trends().nth(channel) {
                view.loading[(trend, m + j)] = 1.0;
            }
            for (k, &(wander, of_engine, of_sisters)) in wanders.iter().enumerate() {
                let (index, weight) = (self.layout.wander(k), wander.pattern[channel]);
                if of_engine {
                    view.loading[(index, j)] = weight;
                }
                if of_sisters && self.has_sisters() {
                    view.loading[(index, m + j)] = weight;
                }
                if of_engine && !wander.shared {
                    view.own[j].push((index, weight));
                }
            }
        }
        Ok(view)
    }

    pub fn has_sisters(&self) -> bool {
        self.sisters.nrows() > 0
    }

    /// How many readings a sample has.
    pub fn readings(&self) -> usize {
        self.layout.sensors * (1 + usize::from(self.has_sisters()))
    }

    /// The most variance that any phase adds to a sensor's noise, beyond what the sisters show.
    pub fn most_own_noise(&self, j: usize) -> f64 {
        let shown = |view: &View| match self.has_sisters() {
            true => view.noise[(j, self.layout.sensors + j)],
            false => 0.0,
        };
        self.views.iter().map(|view| view.noise[(j, j)] - shown(view)).fold(0.0, f64::max)
    }

    pub fn error_trends(&self) -> std::ops::Range<usize> {
        self.layout.health..self.layout.health + self.level.nrows()
    }

    pub fn sister_trends(&self) -> std::ops::Range<usize> {
        self.error_trends().end..self.layout.trends
    }

    /// `E[ΔC M ΔC']`, for a change of health with the second moment `M`.
    pub fn error_of(&self, moment: &DMatrix<f64>) -> DMatrix<f64> {
        let independent = self.influence_sd.map(|sd| sd * sd) * moment.diagonal();
        let shared = self.influence_shapes.iter().map(|shape| shape * moment * shape.transpose());
        shared.fold(DMatrix::from_diagonal(&independent), |sum, term| sum + term)
    }

    /// The mean and covariance of all trends, given those of some part of the wear of any engine.
    pub fn trends_of(
        &self,
        mean: &DVector<f64>,
        covariance: &DMatrix<f64>,
    ) -> (DVector<f64>, DMatrix<f64>) {
        let (trends, errors, sisters) =
            (self.layout.trends, self.error_trends(), self.sister_trends());
        let error = self.error_of(&(covariance + mean * mean.transpose()));
        let (mut x, mut p) = (DVector::zeros(trends), DMatrix::zeros(trends, trends));
        x.rows_range_mut(0..errors.start).copy_from(mean);
        x.rows_range_mut(sisters.clone()).copy_from(&(&self.sisters * mean));
        p.view_range_mut(0..errors.start, 0..errors.start).copy_from(covariance);
        p.view_range_mut(sisters.clone(), sisters)
            .copy_from(&(&self.sisters * covariance * self.sisters.transpose()));
        self.add_to_errors(&mut p, &error);
        (x, (&p + p.transpose()) / 2.0)
    }

    /// Adds the doubt about the model's level to the covariance of the trends.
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
    pub fn doubt_change(&self, p: &mut Padded, parameter: usize, square: f64) {
        for (a, i) in self.error_trends().enumerate() {
            p[(i, i)] += self.influence_sd[(a, parameter)].powi(2) * square;
            for (b, k) in self.error_trends().enumerate() {
                let shapes = self.influence_shapes.iter();
                let shared: f64 = shapes.map(|s| s[(a, parameter)] * s[(b, parameter)]).sum();
                p[(i, k)] += shared * square;
            }
        }
    }

    /// Adds the wanders to a step.
    pub fn wander(&self, transition: &mut Transition) {
        for (k, memory) in self.memories.iter().enumerate() {
            transition.fade(self.layout.wander(k), transition.time / memory, 1.0);
        }
    }
}

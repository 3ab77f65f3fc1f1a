//! From a row of readings to a few numbers that say how worn the engine is.
//!
//! In each regime of flight, `y = B φ(u) + W z + noise`: a baseline in the conditions that all
//! engines share, and the few directions `W` in which the failed engines moved. The wear `z` means
//! the same in every regime, and an engine's own level stays in it, because engines fail at a level
//! and not after a change.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Record;
use super::track::{Point, Track};
use crate::forecast::statistics::{Matrix, Vector, cholesky, inverse, quantile, rows};
use crate::{Result, ensure};

/// Conditions count from -1 to 1 over the range learned from; beyond this a row is not used.
const REACH: f64 = 2.0;
/// A sensor this many standard deviations from what the others say is left out of its row.
const ODD: f64 = 6.0;
const MOST_ODD_SENSORS: usize = 2;
/// The rows by which an engine's present misfit is judged.
const RECENT: usize = 20;

/// A column in use.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Column {
    pub index: usize,
    /// Pressures and flows multiply, so their logarithms add.
    pub logarithm: bool,
}

impl Column {
    pub fn read(&self, row: &[f64]) -> f64 {
        if self.logarithm { row[self.index].ln() } else { row[self.index] }
    }
}

/// The terms `φ(u)` of a regime's baseline.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Terms {
    /// The conditions that vary, each with its middle and half its range.
    pub conditions: Vec<(Column, f64, f64)>,
    pub degree: usize,
}

impl Terms {
    pub fn count(&self) -> usize {
        let n = self.conditions.len();
        [1, 1 + n, 1 + n + n * (n + 1) / 2][self.degree.min(2)]
    }

    /// None if a condition is missing, or far from those learned from.
    pub fn at(&self, conditions: &[f64]) -> Option<Vector> {
        let mut terms = Vec::with_capacity(self.count());
        terms.push(1.0);
        for (column, middle, half) in &self.conditions {
            terms.push(
                Some((column.read(conditions) - middle) / half).filter(|u| u.abs() <= REACH)?,
            );
        }
        for i in 1..=self.conditions.len() {
            (1..=i).for_each(|j| terms.push(terms[i] * terms[j]));
        }
        terms.truncate(self.count());
        Some(terms.into())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Regime {
    /// Its value of each condition that tells regimes apart.
    pub centre: Vec<f64>,
    pub terms: Terms,
    #[serde(with = "rows")]
    pub baseline: Matrix,
    #[serde(with = "rows")]
    pub wear: Matrix,
    #[serde(with = "rows")]
    pub noise: Matrix,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gauge {
    pub sensors: Vec<Column>,
    /// Conditions by index, each with how far it may be from a regime's centre.
    pub within: Vec<(usize, f64)>,
    pub regimes: Vec<Regime>,
    /// What a row is worth beside one whose noise is independent of the last row's.
    pub independence: f64,
}

/// The nearest of the centres that a row is within reach of.
pub fn regime_of<'a>(
    within: &[(usize, f64)],
    centres: impl Iterator<Item = &'a Vec<f64>>,
    conditions: &[f64],
) -> Option<usize> {
    let distance = |centre: &Vec<f64>| {
        let gaps = within.iter().zip(centre).map(|(&(i, unit), at)| (conditions[i] - at) / unit);
        gaps.map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
    };
    let near = centres.map(distance).enumerate().filter(|&(_, distance)| distance <= 1.0);
    near.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(regime, _)| regime)
}

impl Gauge {
    pub fn directions(&self) -> usize {
        self.regimes.first().map_or(0, |regime| regime.wear.ncols())
    }

    /// Refuses a gauge from a file that does not fit rows of these sizes.
    pub fn check(&self, conditions: usize, sensors: usize) -> Result<()> {
        let used = self.sensors.len();
        let fits = |regime: &Regime| {
            regime.terms.conditions.iter().all(|(column, ..)| column.index < conditions)
                && regime.baseline.shape() == (used, regime.terms.count())
                && regime.wear.shape() == (used, self.directions())
                && regime.noise.shape() == (used, used)
        };
        ensure!(
            self.sensors.iter().all(|column| column.index < sensors)
                && self.within.iter().all(|&(index, _)| index < conditions)
                && self.regimes.iter().all(fits),
            "the sizes of its baseline disagree"
        );
        Ok(())
    }

    /// The wear at each usable row.
    pub fn track(&self, record: &Record) -> Result<Track> {
        let all: Vec<usize> = (0..self.sensors.len()).collect();
        let solvers =
            self.regimes.iter().map(|regime| Solver::new(regime, &all, self.independence));
        let solvers = solvers.collect::<Result<Vec<_>>>()?;
        let (mut points, mut misfits) = (Vec::new(), Vec::new());
        for (age, conditions, sensors) in record.rows() {
            let centres = self.regimes.iter().map(|regime| &regime.centre);
            let Some(i) = regime_of(&self.within, centres, conditions) else { continue };
            let regime = &self.regimes[i];
            let Some(terms) = regime.terms.at(conditions) else { continue };
            let readings = self.sensors.iter().map(|column| column.read(sensors));
            let deviation = Vector::from_iterator(all.len(), readings) - &regime.baseline * terms;
            let mut used = all.clone();
            used.retain(|&sensor| deviation[sensor].abs() < f64::from(f32::MAX));
            for left_out in 0..=MOST_ODD_SENSORS {
                let partial;
                let solver = match used.len() {
                    0 => break,
                    count if count == all.len() => &solvers[i],
                    _ => {
                        partial = Solver::new(regime, &used, self.independence)?;
                        &partial
                    }
                };
                let deviation = deviation.select_rows(&used);
                let surprise = &solver.unexplained * &deviation;
                if left_out == 0 {
                    let freedom = used.len().saturating_sub(self.directions()).max(1);
                    misfits.push(surprise.dot(&deviation) / freedom as f64);
                }
                let Some(odd) = solver.oddest(&surprise) else {
                    let (wear, precision) = (&solver.gain * deviation, solver.precision.clone());
                    points.push(Point { age, wear, precision });
                    break;
                };
                used.remove(odd);
            }
        }
        let misfit = quantile(misfits.into_iter().rev().take(RECENT), 0.5);
        Ok(Track::new(points, misfit))
    }
}

/// Weighted least squares for the wear, from some of a regime's sensors.
pub struct Solver {
    pub gain: Matrix,
    precision: Arc<Matrix>,
    /// The quadratic form of what no wear explains.
    unexplained: Matrix,
}

impl Solver {
    pub fn new(regime: &Regime, used: &[usize], independence: f64) -> Result<Self> {
        let weights = inverse(regime.noise.select_rows(used).select_columns(used))?;
        let wear = regime.wear.select_rows(used);
        let weighted = wear.transpose() * &weights;
        // The wear is in units of its noise, so this only settles what the sensors cannot see.
        let vague = Matrix::identity(wear.ncols(), wear.ncols()) * 1e-6;
        let precision = &weighted * wear + vague;
        let gain = cholesky(precision.clone())?.solve(&weighted);
        let unexplained = weights - weighted.transpose() * &gain;
        Ok(Self { gain, precision: Arc::new(precision * independence), unexplained })
    }

    fn oddest(&self, surprise: &Vector) -> Option<usize> {
        let scores = (0..surprise.len()).map(|i| surprise[i].powi(2) / self.unexplained[(i, i)]);
        let odd = scores.enumerate().filter(|&(_, score)| score > ODD * ODD);
        odd.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(sensor, _)| sensor)
    }
}

//! The standard deviation of each unmeasured output.
//!
//! Noise on an input, such as a measured fuel flow, goes straight through to the outputs, and no
//! covariance of the states holds it. An engine in motion is smooth from sample to sample, so that
//! noise shows as jitter of the estimate itself, and is measured there.

use serde::{Deserialize, Serialize};

use super::columns::Columns;
use crate::Variable;
use crate::estimator::Estimate;

/// The samples over which jitter is averaged.
const WINDOW: f64 = 100.0;
/// For white noise of unit variance, the mean of the lesser of two squared second differences that
/// are two samples apart: `6 (1 - 2 √(1 - 1/36) / π)`.
const WHITE: f64 = 2.2337;

/// The white noise in one output.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Jitter {
    recent: [f64; 4],
    count: f64,
    variance: f64,
}

impl Jitter {
    /// A step of an input is in only one of the two differences, and a ramp in neither.
    pub fn note(&mut self, value: f64) {
        let [a, b, c, d] = self.recent;
        self.recent = [b, c, d, value];
        self.count += 1.0;
        let lesser = (a - 2.0 * b + c).powi(2).min((c - 2.0 * d + value).powi(2));
        if self.count > 4.0 && lesser.is_finite() {
            self.variance += (lesser / WHITE - self.variance) / (self.count - 4.0).min(WINDOW);
        }
    }
}

pub fn variables(columns: &Columns) -> impl Iterator<Item = Variable> {
    columns.outputs.iter().map(|column| column.variable.difference("sd", "Standard deviation of"))
}

/// `jitters` has one for each of the model's outputs, or none.
pub fn write(columns: &Columns, estimate: &Estimate, jitters: &[Jitter], out: &mut [f64]) {
    for (column, out) in columns.outputs.iter().zip(out) {
        let sd = estimate.z_sd.get(column.index).copied().unwrap_or(f64::NAN);
        let jitter = jitters.get(column.index).map_or(0.0, |jitter| jitter.variance);
        *out = (sd * sd + jitter).sqrt() / column.scale.abs();
    }
}

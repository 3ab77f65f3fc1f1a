//! What a part of the state has to say of itself.

use std::ops::Range;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::filter::Belief;
use crate::linalg::Padded;
use crate::monitor::inference::Transition;

/// After a life, rates of wear and a sensor's fault fade with this time constant. That bounds the
/// wear that no sensor sees, and the wear that an offset hides.
pub const FADING_TIME: f64 = 2.0;

pub trait StateBlock {
    /// Its quantities in the state.
    fn range(&self) -> Range<usize>;

    /// Whether process noise drives it. If not, it costs nothing while it is known to be zero.
    fn is_driven(&self) -> bool;

    /// Writes its mean and covariance at the first sample, over zeros.
    fn write_prior(&self, _prior: &mut Belief) {}

    /// Adds its terms of `F`.
    fn write_transition(&self, step: &Step, transition: &mut Transition);

    /// Adds its part of `Q` over this time, unless that comes with its terms of `F`.
    fn add_noise(&self, _p: &mut Padded, _time: f64) {}

    /// Its terms of `H` for a sensor, which is this `channel` if the phase of flight reads it.
    fn loadings(&self, _sensor: usize, _channel: Option<usize>) -> Vec<Loading> {
        Vec::new()
    }
}

/// A step of some `time`, from these ages and this belief.
pub struct Step<'a> {
    pub time: f64,
    pub ages: &'a Ages,
    pub belief: &'a Belief,
}

impl Step<'_> {
    /// The part of it that comes after the first life of something of this age.
    pub fn time_past_a_life(&self, age: f64) -> f64 {
        (age + self.time - 1.0).clamp(0.0, self.time)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ages {
    /// The time since the first sample.
    pub engine: f64,
    /// The time for which the state has held an offset for each sensor.
    pub offsets: Vec<f64>,
}

/// The weight of one quantity in a sensor's reading.
pub struct Loading {
    pub index: usize,
    pub weight: f64,
    pub owner: Owner,
}

/// Whose readings show a quantity.
#[derive(Clone, Copy, PartialEq)]
pub enum Owner {
    Engine,
    Sisters,
    /// Both.
    Aircraft,
}

/// Writes a matrix into `p`, from this row and column on.
pub fn write_at(p: &mut Padded, (row, column): (usize, usize), part: &DMatrix<f64>) {
    for i in 0..part.nrows() {
        (0..part.ncols()).for_each(|k| p[(row + i, column + k)] = part[(i, k)]);
    }
}

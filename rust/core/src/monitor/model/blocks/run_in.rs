//! The wear that comes early in life: for each trend, what has yet to pass into its level.

use std::ops::Range;

use nalgebra::DMatrix;

use super::block::{StateBlock, Step, write_at};
use crate::filter::Belief;
use crate::monitor::inference::{Flow, Transition};

/// The time constant of the run-in.
pub const RUN_IN_TIME: f64 = 0.1;
/// The run-in ends once no more than this share of it is left, which saves its arithmetic.
const RUN_IN_LEFT: f64 = 1e-6;

pub struct RunIn {
    pub first: usize,
    /// At the first sample. The mean is zero.
    pub covariance: DMatrix<f64>,
}

impl StateBlock for RunIn {
    fn range(&self) -> Range<usize> {
        self.first..self.first + self.covariance.nrows()
    }

    fn is_driven(&self) -> bool {
        false
    }

    fn write_prior(&self, prior: &mut Belief) {
        write_at(&mut prior.p, (self.first, self.first), &self.covariance);
    }

    fn write_transition(&self, step: &Step, transition: &mut Transition) {
        let is_going = self.range().enumerate().any(|(trend, index)| {
            step.belief.mean_square(index) > RUN_IN_LEFT.powi(2) * self.covariance[(trend, trend)]
        });
        let done = if is_going { -(-step.time / RUN_IN_TIME).exp_m1() } else { 1.0 };
        transition.add_flow(Flow { from: self.range(), to: 0, gain: done, kept: 1.0 - done });
    }
}

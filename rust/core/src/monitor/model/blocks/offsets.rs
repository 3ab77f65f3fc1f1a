//! Each sensor's offset, and the slope at which it drifts. A sound sensor's are exactly zero.

use std::ops::Range;

use super::block::{FADING_TIME, Loading, Owner, StateBlock, Step};
use crate::monitor::inference::{Flow, Transition};

/// The spread of a bias, in standard deviations of the sensor's noise.
const BIAS_SD: f64 = 8.0;

/// All offsets, then all slopes.
pub struct Offsets {
    first: usize,
    /// The variance of a bias of each sensor.
    pub usual: Vec<f64>,
}

impl Offsets {
    /// Given the variance of each sensor's noise.
    pub fn new(first: usize, noise: &[f64]) -> Self {
        Self { first, usual: noise.iter().map(|noise| BIAS_SD.powi(2) * noise).collect() }
    }

    pub fn offset(&self, sensor: usize) -> usize {
        self.first + sensor
    }

    pub fn slope(&self, sensor: usize) -> usize {
        self.first + self.usual.len() + sensor
    }
}

impl StateBlock for Offsets {
    fn range(&self) -> Range<usize> {
        self.first..self.slope(self.usual.len())
    }

    fn is_driven(&self) -> bool {
        false
    }

    /// A fault that is older than a life fades into a variance, of at most that of a bias, unless
    /// the readings confirm it.
    fn write_transition(&self, step: &Step, transition: &mut Transition) {
        let slopes = self.slope(0)..self.range().end;
        transition.add_flow(Flow { from: slopes, to: self.first, gain: step.time, kept: 1.0 });
        for (j, &age) in step.ages.offsets.iter().enumerate() {
            let late = step.time_past_a_life(age);
            if late > 0.0 {
                for index in [self.offset(j), self.slope(j)] {
                    let variance = step.belief.mean_square(index).min(self.usual[j]);
                    transition.add_decay(index, late / FADING_TIME, variance);
                }
            }
        }
    }

    fn loadings(&self, sensor: usize, _channel: Option<usize>) -> Vec<Loading> {
        vec![Loading { index: self.offset(sensor), weight: 1.0, owner: Owner::Engine }]
    }
}

//! What the monitor's filter estimates.

use crate::filter::Belief;

/// The time constant of the run-in, in lives.
pub const RUN_IN_TIME: f64 = 0.1;

/// Where each quantity is in the state.
///
/// A *trend* has a level, a rate and a run-in. The health parameters are the first trends; those
/// of the model's error follow. The levels and the wanders, which the sensors see, come first.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub health: usize,
    pub trends: usize,
    pub wanders: usize,
    pub sensors: usize,
}

impl Layout {
    pub fn wander(self, wander: usize) -> usize {
        self.trends + wander
    }

    pub fn rate(self, trend: usize) -> usize {
        self.wander(self.wanders) + trend
    }

    pub fn run_in(self, trend: usize) -> usize {
        self.rate(self.trends) + trend
    }

    pub fn offset(self, sensor: usize) -> usize {
        self.run_in(self.trends) + sensor
    }

    pub fn slope(self, sensor: usize) -> usize {
        self.offset(self.sensors) + sensor
    }

    pub fn size(self) -> usize {
        self.slope(self.sensors)
    }

    /// The weights of the state in how fast a parameter's level moves, its run-in included.
    pub fn wear_rate(self, parameter: usize) -> [(usize, f64); 2] {
        [(self.rate(parameter), 1.0), (self.run_in(parameter), 1.0 / RUN_IN_TIME)]
    }
}

impl Belief {
    pub(super) fn sd_of(&self, index: usize) -> f64 {
        self.p[(index, index)].max(0.0).sqrt()
    }

    /// The mean of one quantity's square.
    #[inline]
    pub(super) fn square_of(&self, index: usize) -> f64 {
        self.x[index].powi(2) + self.p[(index, index)]
    }

    /// Multiplies one quantity by a factor.
    pub(super) fn scale_one(&mut self, index: usize, factor: f64) {
        self.x[index] *= factor;
        for other in 0..self.x.len() {
            self.p[(index, other)] *= factor;
            self.p[(other, index)] *= factor;
        }
    }
}

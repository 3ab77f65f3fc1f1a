//! What the monitor's filter estimates, and how that moves between samples. Time is in lives.

use super::causes::BIAS_SD;
use crate::filter::Belief;
use crate::linalg::{Padded, RowOperation};

/// The time constant of the run-in.
const RUN_IN_TIME: f64 = 0.1;
/// After a life, rates of wear and a sensor's fault fade with this time constant. That bounds the
/// wear that no sensor sees, and the wear that an offset hides.
pub const FADING_TIME: f64 = 2.0;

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

    /// How fast a parameter's level moves in this state, its run-in included.
    pub fn wear_rate(self, state: &[f64], parameter: usize) -> f64 {
        state[self.rate(parameter)] + state[self.run_in(parameter)] / RUN_IN_TIME
    }
}

impl Belief {
    pub(super) fn sd_of(&self, index: usize) -> f64 {
        self.p[(index, index)].max(0.0).sqrt()
    }

    /// The mean of one quantity's square.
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

/// The linear map `F` of the state over one step, as a sequence of row operations.
pub(super) struct Transition {
    layout: Layout,
    pub time: f64,
    operations: Vec<RowOperation>,
    /// The quantities that fade into doubt, each with the variance that it gains.
    doubts: Vec<(usize, f64)>,
}

impl Transition {
    pub fn new(layout: Layout) -> Self {
        let operations = Vec::with_capacity(2 * layout.size());
        Self { layout, time: 0.0, operations, doubts: Vec::with_capacity(layout.size()) }
    }

    /// Starts the map of a step of this time, from this age, with the trends.
    pub fn start(&mut self, age: f64, time: f64) {
        self.time = time;
        self.operations.clear();
        self.doubts.clear();
        let late = time_past_a_life(age, time);
        let rate_lost = -(-late / FADING_TIME).exp_m1();
        let travel = time - late + FADING_TIME * rate_lost;
        // Ending it keeps it from fading into numbers so small that they are slow to compute with.
        let run_in_done = if age < FADING_TIME { -(-time / RUN_IN_TIME).exp_m1() } else { 1.0 };
        for level in 0..self.layout.trends {
            let (rate, run_in) = (self.layout.rate(level), self.layout.run_in(level));
            self.add(level, travel, rate);
            self.add(level, run_in_done, run_in);
            self.add(run_in, -run_in_done, run_in);
            self.add(rate, -rate_lost, rate);
        }
    }

    /// Moves a sensor's offset along its slope. A fault older than a life fades into doubt, of at
    /// most the usual size of a bias on such `noise`, unless the readings confirm it.
    pub fn drift(&mut self, sensor: usize, fault_age: f64, belief: &Belief, noise: f64) {
        let (offset, slope) = (self.layout.offset(sensor), self.layout.slope(sensor));
        self.add(offset, self.time, slope);
        let late = time_past_a_life(fault_age, self.time);
        for index in [offset, slope] {
            let doubt = belief.square_of(index).min(BIAS_SD.powi(2) * noise);
            self.fade(index, late / FADING_TIME, doubt);
        }
    }

    /// Lets a quantity with this stationary variance fade for so many time constants.
    pub fn fade(&mut self, index: usize, time_constants: f64, variance: f64) {
        if time_constants > 0.0 {
            self.add(index, (-time_constants).exp_m1(), index);
            self.doubts.push((index, -(-2.0 * time_constants).exp_m1() * variance));
        }
    }

    fn add(&mut self, to: usize, factor: f64, from: usize) {
        if factor != 0.0 {
            self.operations.push(RowOperation { to, factor, from });
        }
    }

    pub fn apply(&self, x: &mut [f64]) {
        for RowOperation { to, factor, from } in &self.operations {
            x[*to] += factor * x[*from];
        }
    }

    pub fn apply_to_columns(&self, matrix: &mut Padded) {
        matrix.operate_on_rows(&self.operations);
    }

    /// `x = F x` and `P = F P F'`, plus the variance of what has faded.
    pub fn advance(&self, belief: &mut Belief) {
        self.apply(&mut belief.x);
        self.apply_to_columns(&mut belief.p);
        for i in 0..belief.x.len() {
            // The rows of sound sensors are zero.
            if i < self.layout.offset(0) || belief.p[(i, i)] != 0.0 {
                self.apply(belief.p.row_mut(i));
            }
        }
        belief.p.mirror_rows(belief.x.len());
        for &(index, variance) in &self.doubts {
            belief.p[(index, index)] += variance;
        }
    }
}

/// The part of a step from this age that comes after the first life.
fn time_past_a_life(age: f64, time: f64) -> f64 {
    (age + time - 1.0).clamp(0.0, time)
}

//! How the monitor's state moves between samples. Time is in lives.

use std::array::from_fn;
use std::ops::Range;

use super::causes::BIAS_SD;
use super::live::Live;
use super::state::{Layout, RUN_IN_TIME};
use crate::filter::Belief;
use crate::linalg::{Padded, vectorised};

/// After a life, rates of wear and a sensor's fault fade with this time constant. That bounds the
/// wear that no sensor sees, and the wear that an offset hides.
pub const FADING_TIME: f64 = 2.0;

/// How much is left of the run-in. Ending it takes a third of the state out of the arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RunIn {
    Going,
    /// So little that this step takes it all.
    Ending,
    Over,
}

/// The linear map `F` of the state over one step.
pub(super) struct Transition {
    layout: Layout,
    pub time: f64,
    trend: Trend,
    fadings: Vec<Fading>,
}

/// How every trend moves.
#[derive(Clone, Copy, Default)]
struct Trend {
    /// The time for which the rate acts, and the share of it that is lost.
    travel: f64,
    rate_lost: f64,
    /// The share of the run-in that passes into the level, unless none is left.
    run_in_done: Option<f64>,
}

impl Trend {
    /// In pieces of a fixed length, which the compiler makes vectors of, and then the rest.
    #[inline(always)]
    fn apply(self, levels: &mut [f64], rates: &mut [f64], run_ins: &mut [f64]) {
        let [levels, rates, run_ins] =
            self.apply_to_pieces::<8>([&mut levels[..rates.len()], rates, run_ins]);
        let rest = self.apply_to_pieces::<2>([levels, rates, run_ins]);
        self.apply_to_pieces::<1>(rest);
    }

    #[inline(always)]
    fn apply_to_pieces<const N: usize>(self, [a, b, c]: [&mut [f64]; 3]) -> [&mut [f64]; 3] {
        let ((levels, a), (rates, b), (run_ins, c)) =
            (a.as_chunks_mut::<N>(), b.as_chunks_mut::<N>(), c.as_chunks_mut::<N>());
        let Self { travel, rate_lost, run_in_done } = self;
        for ((levels, rates), run_ins) in levels.iter_mut().zip(rates).zip(run_ins) {
            let (mut level, rate) = (*levels, *rates);
            level = from_fn(|i| level[i] + travel * rate[i]);
            if let Some(done) = run_in_done {
                let run_in = *run_ins;
                level = from_fn(|i| level[i] + done * run_in[i]);
                *run_ins = from_fn(|i| (1.0 - done) * run_in[i]);
            }
            (*levels, *rates) = (level, from_fn(|i| (1.0 - rate_lost) * rate[i]));
        }
        [a, b, c]
    }
}

/// A quantity that fades into doubt: the share of it that is kept, and the variance that it gains.
struct Fading {
    index: usize,
    kept: f64,
    variance: f64,
}

impl Transition {
    pub fn new(layout: Layout) -> Self {
        let fadings = Vec::with_capacity(layout.size());
        Self { layout, time: 0.0, trend: Trend::default(), fadings }
    }

    /// Starts the map of a step of this time, from this age, in which no quantity fades yet.
    pub fn start(&mut self, age: f64, time: f64, run_in: RunIn) {
        let late = time_past_a_life(age, time);
        let rate_lost = -(-late / FADING_TIME).exp_m1();
        let travel = time - late + FADING_TIME * rate_lost;
        let run_in_done = match run_in {
            RunIn::Going => Some(-(-time / RUN_IN_TIME).exp_m1()),
            RunIn::Ending => Some(1.0),
            RunIn::Over => None,
        };
        (self.time, self.trend) = (time, Trend { travel, rate_lost, run_in_done });
        self.fadings.clear();
    }

    /// A sensor's fault that is older than a life fades into doubt, of at most the usual size of a
    /// bias on such `noise`, unless the readings confirm it.
    pub fn age_fault(&mut self, sensor: usize, fault_age: f64, belief: &Belief, noise: f64) {
        let late = time_past_a_life(fault_age, self.time);
        if late > 0.0 {
            for index in [self.layout.offset(sensor), self.layout.slope(sensor)] {
                let doubt = belief.square_of(index).min(BIAS_SD.powi(2) * noise);
                self.fade(index, late / FADING_TIME, doubt);
            }
        }
    }

    /// Lets a quantity with this stationary variance fade for so many time constants.
    pub fn fade(&mut self, index: usize, time_constants: f64, variance: f64) {
        if time_constants > 0.0 {
            let lost = -(-time_constants).exp_m1();
            let variance = lost * (2.0 - lost) * variance;
            self.fadings.push(Fading { index, kept: 1.0 - lost, variance });
        }
    }

    /// `x = F x`
    #[inline(always)]
    pub fn apply(&self, x: &mut [f64]) {
        self.apply_to_rows(x, 1, 0..self.layout.sensors);
    }

    /// The same for each column of a matrix.
    pub fn apply_to_columns(&self, matrix: &mut Padded) {
        self.apply_to_sparse_columns(matrix, 0..self.layout.sensors);
    }

    /// The same, if only these `sensors` have a slope in it.
    pub fn apply_to_sparse_columns(&self, matrix: &mut Padded, sensors: Range<usize>) {
        let (rows, length) = matrix.flat_mut();
        vectorised(
            #[inline(always)]
            || self.apply_to_rows(rows, length, sensors),
        );
    }

    /// For rows of this length, end to end.
    #[inline(always)]
    fn apply_to_rows(&self, rows: &mut [f64], length: usize, sensors: Range<usize>) {
        let layout = self.layout;
        let (levels, rest) = rows.split_at_mut(layout.rate(0) * length);
        let (rates, rest) = rest.split_at_mut(layout.trends * length);
        let (run_ins, rest) = rest.split_at_mut(layout.trends * length);
        let (offsets, slopes) = rest.split_at_mut(layout.sensors * length);
        self.trend.apply(levels, rates, run_ins);
        let drifting = sensors.start * length..sensors.end * length;
        for (offset, slope) in offsets[drifting.clone()].iter_mut().zip(&slopes[drifting]) {
            *offset += self.time * slope;
        }
        for &Fading { index, kept, .. } in &self.fadings {
            rows[index * length..][..length].iter_mut().for_each(|value| *value *= kept);
        }
    }

    /// `x = F x` and `P = F P F'`, plus the variance of what has faded. Rounding leaves `P` a little
    /// out of symmetry, which the update mends.
    pub fn advance(&self, Belief { x, p }: &mut Belief, live: &Live) {
        self.apply_to_sparse_columns(p, live.drifting());
        vectorised(
            #[inline(always)]
            || {
                self.apply(x);
                for &i in live.all().iter() {
                    self.apply_to_rows(p.row_mut(i), 1, live.drifting());
                }
            },
        );
        for &Fading { index, variance, .. } in &self.fadings {
            p[(index, index)] += variance;
        }
    }
}

/// The part of a step from this age that comes after the first life.
fn time_past_a_life(age: f64, time: f64) -> f64 {
    (age + time - 1.0).clamp(0.0, time)
}

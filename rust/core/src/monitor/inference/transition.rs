//! The linear map `F` of the state over one step, as a list of its few terms.

use std::ops::Range;

use crate::filter::Belief;
use crate::linalg::{Padded, Picks, transfer, vectorised};

/// Quantities that feed as many earlier ones, as rates feed their levels:
/// `x[to..] += gain * x[from]`, then `x[from] *= kept`.
pub struct Flow {
    pub from: Range<usize>,
    pub to: usize,
    pub gain: f64,
    pub kept: f64,
}

/// A step of a first-order Gauss-Markov process: the share that is kept, and the variance gained.
struct Decay {
    index: usize,
    kept: f64,
    variance: f64,
}

/// The flows act first, in their order, and then the decays.
pub struct Transition {
    flows: Vec<Flow>,
    decays: Vec<Decay>,
}

impl Transition {
    /// The identity, for a state of this size.
    pub fn new(size: usize) -> Self {
        Self { flows: Vec::with_capacity(size), decays: Vec::with_capacity(size) }
    }

    pub fn clear(&mut self) {
        self.flows.clear();
        self.decays.clear();
    }

    pub fn add_flow(&mut self, flow: Flow) {
        self.flows.push(flow);
    }

    /// Lets a quantity with this stationary variance decay for so many time constants.
    pub fn add_decay(&mut self, index: usize, time_constants: f64, variance: f64) {
        let lost = -(-time_constants).exp_m1();
        let variance = lost * (2.0 - lost) * variance;
        self.decays.push(Decay { index, kept: 1.0 - lost, variance });
    }

    /// Marks each quantity that a marked one feeds.
    pub(super) fn spread(&self, marks: &mut [bool]) {
        for Flow { from, to, .. } in &self.flows {
            (*to..).zip(from.clone()).for_each(|(to, from)| marks[to] |= marks[from]);
        }
    }

    /// `x = F x`
    pub fn apply(&self, x: &mut [f64]) {
        let all = 0..x.len();
        self.apply_to_rows(x, 0, &[0], &[all]);
    }

    /// `M = F M`, for a matrix that is zero but for the rows in `support`.
    pub fn apply_to_columns(&self, matrix: &mut Padded, support: &Picks) {
        let (values, width) = matrix.flat_mut();
        vectorised(
            #[inline(always)]
            || self.apply_to(values, (0, &[0]), width, support.runs()),
        );
    }

    /// `x = F x` and `P = F P F'`, plus the variance of what has decayed. Rounding leaves `P` a
    /// little out of symmetry, which the update mends.
    pub(super) fn advance(&self, Belief { x, p }: &mut Belief, support: &Picks) {
        self.apply_to_rows(x, 0, &[0], support.runs());
        self.apply_to_columns(p, support);
        let (values, stride) = p.flat_mut();
        self.apply_to_rows(values, stride, support, support.runs());
        for &Decay { index, variance, .. } in &self.decays {
            p[(index, index)] += variance;
        }
    }

    /// Maps each of these `rows`, which lie `stride` apart, as a state.
    fn apply_to_rows(
        &self,
        values: &mut [f64],
        stride: usize,
        rows: &[usize],
        support: &[Range<usize>],
    ) {
        vectorised(
            #[inline(always)]
            || self.apply_to(values, (stride, rows), 1, support),
        );
    }

    /// The same, with `width` numbers to a quantity.
    #[inline(always)]
    fn apply_to(
        &self,
        values: &mut [f64],
        (stride, rows): (usize, &[usize]),
        width: usize,
        support: &[Range<usize>],
    ) {
        for &Flow { ref from, to, gain, kept } in &self.flows {
            for run in support.iter().filter(|run| run.start < from.end && from.start < run.end) {
                let (start, end) = (run.start.max(from.start), run.end.min(from.end));
                let (fed, length) = ((to + start - from.start) * width, (end - start) * width);
                for &row in rows {
                    let (head, tail) = values[row * stride..].split_at_mut(start * width);
                    transfer(&mut head[fed..], &mut tail[..length], gain, kept);
                }
            }
        }
        for &Decay { index, kept, .. } in &self.decays {
            for &row in rows {
                let quantity = &mut values[row * stride + index * width..][..width];
                quantity.iter_mut().for_each(|value| *value *= kept);
            }
        }
    }
}

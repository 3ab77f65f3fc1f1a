//! An active-set method's searches, over all rows at once.

use super::Padded;
use super::simd::{LANES, Lanes, Simd};

/// What the searches know of eight rows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// The least and greatest value, then multiplier, that each row's side allows.
    ranges: [Lanes; 4],
    /// The root of the Gram matrix's diagonal.
    norm: Lanes,
    /// The size of the terms that went into each value before this solve.
    magnitude: Lanes,
    score: Lanes,
}

/// Sets the least and greatest value, then multiplier, of row `p`.
#[inline(always)]
pub fn set_ranges(limits: &mut [Limits], p: usize, ranges: [f64; 4]) {
    for (lanes, end) in limits[p / LANES].ranges.iter_mut().zip(ranges) {
        lanes.0[p % LANES] = end;
    }
}

/// The least and greatest multiplier of row `p`.
#[inline(always)]
pub fn multiplier_range(limits: &[Limits], p: usize) -> (f64, f64) {
    let [.., least, most] = &limits[p / LANES].ranges;
    (least.0[p % LANES], most.0[p % LANES])
}

/// Takes each row's norm from the Gram matrix.
#[inline(always)]
pub fn set_norms<S: Simd>(simd: S, limits: &mut [Limits], gram: &Padded) {
    gram.each_vector_of_diagonal(
        simd,
        #[inline(always)]
        |part, squares| limits[part.start / LANES].norm = simd.store(simd.sqrt(simd.abs(squares))),
    );
}

pub fn norms(limits: &[Limits]) -> impl Iterator<Item = f64> {
    limits.iter().flat_map(|limits| limits.norm.0)
}

/// Takes each row's magnitude from its value.
#[inline(always)]
pub fn set_magnitudes<S: Simd>(simd: S, limits: &mut [Limits], values: &[Lanes]) {
    for (limits, values) in limits.iter_mut().zip(values) {
        limits.magnitude = simd.store(simd.abs(simd.load(values)));
    }
}

pub fn set_magnitude(limits: &mut [Limits], p: usize, magnitude: f64) {
    limits[p / LANES].magnitude.0[p % LANES] = magnitude;
}

/// `Σ |weights| norm`. Times a row's norm, it bounds what those weights add to the row's value.
#[inline(always)]
pub fn weighted_length<S: Simd>(simd: S, limits: &[Limits], weights: &[Lanes]) -> f64 {
    let mut sum = simd.splat(0.0);
    for (limits, weights) in limits.iter().zip(weights) {
        sum = simd.mul_add(simd.abs(simd.load(weights)), simd.load(&limits.norm), sum);
    }
    simd.store(sum).fold(|a, b| a + b)
}

/// The row whose value is furthest outside its range, by more than `share` of the terms in it;
/// or, with `take_first`, the first such row.
#[inline(always)]
pub fn most_violated<S: Simd>(
    simd: S,
    limits: &mut [Limits],
    (values, push): (&[Lanes], f64),
    share: f64,
    take_first: bool,
) -> Option<usize> {
    let (zero, one) = (simd.splat(0.0), simd.splat(1.0));
    let mut best = zero;
    for (limits, values) in limits.iter_mut().zip(values) {
        let (value, norm) = (simd.load(values), simd.load(&limits.norm));
        let (least, most) = (simd.load(&limits.ranges[0]), simd.load(&limits.ranges[1]));
        let violation = simd.max(simd.sub(least, value), simd.sub(value, most));
        let terms = simd.mul_add(norm, simd.splat(push), simd.load(&limits.magnitude));
        let distance = if take_first { one } else { simd.div(violation, norm) };
        let score = simd.if_greater(violation, simd.mul(simd.splat(share), terms), distance, zero);
        (limits.score, best) = (simd.store(score), simd.max(score, best));
    }
    highest(simd, limits, best).map(|(row, _)| row)
}

/// The row whose multiplier first reaches an end of its range along `sign * direction`, and the
/// step at which it does. A rate of no more than `noise`, times the row's norm, does not count.
#[inline(always)]
pub fn first_to_run_out<S: Simd>(
    simd: S,
    limits: &mut [Limits],
    multipliers: &[Lanes],
    (sign, direction): (f64, &[Lanes]),
    noise: f64,
) -> Option<(usize, f64)> {
    let zero = simd.splat(0.0);
    let mut best = zero;
    for ((limits, multipliers), direction) in limits.iter_mut().zip(multipliers).zip(direction) {
        let (multiplier, rate) =
            (simd.load(multipliers), simd.mul(simd.splat(sign), simd.load(direction)));
        let (least, most) = (simd.load(&limits.ranges[2]), simd.load(&limits.ranges[3]));
        let room =
            simd.if_greater(rate, zero, simd.sub(most, multiplier), simd.sub(multiplier, least));
        // One over the step, so that a row without room scores infinity and a free one zero.
        let urgency = simd.div(simd.abs(rate), simd.max(room, zero));
        let size = simd.mul(simd.abs(rate), simd.load(&limits.norm));
        let urgency = simd.if_greater(size, simd.splat(noise), urgency, zero);
        let score = simd.if_greater(most, least, urgency, zero);
        (limits.score, best) = (simd.store(score), simd.max(score, best));
    }
    highest(simd, limits, best).map(|(row, urgency)| (row, 1.0 / urgency))
}

/// Whether any multiplier is outside its range.
#[inline(always)]
pub fn any_beyond<S: Simd>(simd: S, limits: &[Limits], multipliers: &[Lanes]) -> bool {
    let mut beyond = 0;
    for (limits, multipliers) in limits.iter().zip(multipliers) {
        let (least, most) = (simd.load(&limits.ranges[2]), simd.load(&limits.ranges[3]));
        let multiplier = simd.load(multipliers);
        beyond |= simd.greater_mask(least, multiplier) | simd.greater_mask(multiplier, most);
    }
    beyond != 0
}

/// Puts each multiplier back within its range, which rounding alone has taken it out of.
#[inline(always)]
pub fn confine<S: Simd>(simd: S, limits: &[Limits], multipliers: &mut [Lanes]) {
    for (limits, multipliers) in limits.iter().zip(multipliers) {
        let raised = simd.max(simd.load(multipliers), simd.load(&limits.ranges[2]));
        let most = simd.load(&limits.ranges[3]);
        *multipliers = simd.store(simd.if_greater(raised, most, most, raised));
    }
}

/// The first row with the highest score, if that is above zero.
#[inline(always)]
fn highest<S: Simd>(simd: S, limits: &[Limits], best: S::Vector) -> Option<(usize, f64)> {
    let best = simd.store(best).fold(|a, b| if a > b { a } else { b });
    if best > 0.0 {
        for (block, limits) in limits.iter().enumerate() {
            let lower = simd.greater_mask(simd.splat(best), simd.load(&limits.score));
            if lower != u8::MAX {
                return Some((block * LANES + lower.trailing_ones() as usize, best));
            }
        }
    }
    None
}

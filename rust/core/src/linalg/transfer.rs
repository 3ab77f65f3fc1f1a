//! One stretch of numbers feeding another.

use std::array::from_fn;

/// `to += gain * from`, then `from *= kept`.
#[inline(always)]
pub fn transfer(to: &mut [f64], from: &mut [f64], gain: f64, kept: f64) {
    let both = [&mut to[..from.len()], from];
    // The stores are most of the cost.
    if kept == 1.0 { whole::<false>(both, gain, kept) } else { whole::<true>(both, gain, kept) }
}

/// Short slices are vectorised only in pieces of a fixed length.
#[inline(always)]
fn whole<const SCALES: bool>(both: [&mut [f64]; 2], gain: f64, kept: f64) {
    let rest = in_pieces::<8, SCALES>(both, gain, kept);
    if !rest[0].is_empty() {
        in_pieces::<1, SCALES>(in_pieces::<2, SCALES>(rest, gain, kept), gain, kept);
    }
}

#[inline(always)]
fn in_pieces<const N: usize, const SCALES: bool>(
    [to, from]: [&mut [f64]; 2],
    gain: f64,
    kept: f64,
) -> [&mut [f64]; 2] {
    let ((to, to_rest), (from, from_rest)) = (to.as_chunks_mut::<N>(), from.as_chunks_mut::<N>());
    for (to, from) in to.iter_mut().zip(from) {
        let (sum, source) = (*to, *from);
        *to = from_fn(|i| sum[i] + gain * source[i]);
        if SCALES {
            *from = from_fn(|i| kept * source[i]);
        }
    }
    [to_rest, from_rest]
}

//! One stretch of numbers feeding another.

use std::array::from_fn;

/// `to += gain * from`, then `from *= kept`.
#[inline(always)]
pub fn transfer(to: &mut [f64], from: &mut [f64], gain: f64, kept: f64) {
    // Short slices are vectorised only in pieces of a fixed length.
    let rest = in_pieces::<8>([&mut to[..from.len()], from], gain, kept);
    in_pieces::<1>(in_pieces::<2>(rest, gain, kept), gain, kept);
}

#[inline(always)]
fn in_pieces<const N: usize>([to, from]: [&mut [f64]; 2], gain: f64, kept: f64) -> [&mut [f64]; 2] {
    let ((to, to_rest), (from, from_rest)) = (to.as_chunks_mut::<N>(), from.as_chunks_mut::<N>());
    for (to, from) in to.iter_mut().zip(from) {
        let (sum, source) = (*to, *from);
        (*to, *from) = (from_fn(|i| sum[i] + gain * source[i]), from_fn(|i| kept * source[i]));
    }
    [to_rest, from_rest]
}

//! Readings less their predictions, in one pass.

use super::simd::{Level, Simd, dispatch, each_vector};

/// Writes `y - predicted` to both `copies`, zeroes `cleared`, and calls `missing` with the index of
/// each reading that is not finite. Returns whether all predictions are finite.
#[inline(always)]
pub fn residuals(
    y: &[f64],
    predicted: &[f64],
    copies: [&mut [f64]; 2],
    cleared: &mut [f64],
    missing: impl FnMut(usize),
) -> bool {
    dispatch!(Level::chosen(), |simd| subtract(simd, y, predicted, copies, cleared, missing))
}

#[inline(always)]
fn subtract<S: Simd>(
    simd: S,
    y: &[f64],
    predicted: &[f64],
    [copy, other_copy]: [&mut [f64]; 2],
    cleared: &mut [f64],
    mut missing: impl FnMut(usize),
) -> bool {
    let (length, infinity, mut finite) = (y.len(), simd.splat(f64::INFINITY), u8::MAX);
    let (predicted, cleared) = (&predicted[..length], &mut cleared[..length]);
    let (copy, other_copy) = (&mut copy[..length], &mut other_copy[..length]);
    each_vector(
        length,
        #[inline(always)]
        |part| {
            let y = simd.load_part(&y[part.clone()]);
            let predicted = simd.load_part(&predicted[part.clone()]);
            finite &= simd.greater_mask(infinity, simd.abs(predicted));
            let residual = simd.sub(y, predicted);
            simd.store_part(residual, &mut copy[part.clone()]);
            simd.store_part(residual, &mut other_copy[part.clone()]);
            simd.store_part(simd.splat(0.0), &mut cleared[part.clone()]);
            let mut lanes_missing = !simd.greater_mask(infinity, simd.abs(y));
            while lanes_missing != 0 {
                let lane = lanes_missing.trailing_zeros();
                missing(part.start + lane as usize);
                lanes_missing &= !(1 << lane);
            }
        },
    );
    finite == u8::MAX
}

//! Exponentials and logarithms of whole slices, without the branches that keep the standard
//! library's from being vectorised. Both are good to a few units in the last place.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::simd::{Level, Simd, dispatch};

const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// Adding this to a small number rounds it, and leaves that integer in the lowest bits.
const ROUNDER: f64 = (3_u64 << (MANTISSA_BITS - 1)) as f64;
/// What rounding took off `LN_2`.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// Beyond this, either way, the exponential is no normal number.
const WIDEST: f64 = 708.0;

/// Replaces each value by its exponential: zero or infinity, where that is no normal number.
pub fn exponentials(values: &mut [f64]) {
    exponentials_on(Level::chosen(), values);
}

/// Replaces each value, which must be positive and not subnormal, by its natural logarithm.
pub fn logarithms(values: &mut [f64]) {
    logarithms_on(Level::chosen(), values);
}

pub(super) fn exponentials_on(level: Level, values: &mut [f64]) {
    dispatch!(level, |simd| for x in values {
        *x = exp(simd, *x);
    })
}

pub(super) fn logarithms_on(level: Level, values: &mut [f64]) {
    dispatch!(level, |simd| for x in values {
        *x = ln(simd, *x);
    })
}

/// `2ᵏ eʳ`, where `r = x - k ln 2` is small enough for Taylor's series.
#[inline(always)]
fn exp<S: Simd>(simd: S, x: f64) -> f64 {
    const SERIES: [f64; 14] = {
        let (mut terms, mut n) = ([1.0; 14], 1);
        while n < terms.len() {
            terms[n] = terms[n - 1] / n as f64;
            n += 1;
        }
        terms
    };
    // The product of `k` and this is exact, even without a fused multiply-add.
    const LN_2_HEAD: f64 = f64::from_bits(LN_2.to_bits() >> 11 << 11);

    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    let r = simd.scalar_mul_sub(k, LN_2_HEAD, x);
    let r = simd.scalar_mul_sub(k, LN_2 - LN_2_HEAD + LN_2_REST, r);
    let power = f64::from_bits((rounded.to_bits() << MANTISSA_BITS).wrapping_add(1_f64.to_bits()));
    let value = power * polynomial(simd, &SERIES, r);
    let value = if x < -WIDEST { 0.0 } else { value };
    if x > WIDEST { f64::INFINITY } else { value }
}

/// `k ln 2 + 2 artanh s`, where `x = 2ᵏ m` with `m` nearest to one, and `s = (m - 1) / (m + 1)`.
#[inline(always)]
fn ln<S: Simd>(simd: S, x: f64) -> f64 {
    const SERIES: [f64; 10] = {
        let (mut terms, mut n) = ([0.0; 10], 0);
        while n < terms.len() {
            terms[n] = 2.0 / (2 * n + 1) as f64;
            n += 1;
        }
        terms
    };
    let (one, bits) = (1_f64.to_bits(), x.to_bits());
    let biased = bits.wrapping_add(one - FRAC_1_SQRT_2.to_bits()) >> MANTISSA_BITS;
    let k = f64::from_bits(ROUNDER.to_bits() + biased) - (ROUNDER + (one >> MANTISSA_BITS) as f64);
    let m = f64::from_bits(bits.wrapping_add(one).wrapping_sub(biased << MANTISSA_BITS));
    let s = (m - 1.0) / (m + 1.0);
    let value = k * LN_2 + s * polynomial(simd, &SERIES, s * s);
    if x < f64::INFINITY { value } else { x }
}

/// By Horner's rule in `x²`, for the even and the odd terms side by side.
#[inline(always)]
fn polynomial<S: Simd, const TERMS: usize>(simd: S, terms: &[f64; TERMS], x: f64) -> f64 {
    let (mut even, mut odd) = (terms[TERMS - 2], terms[TERMS - 1]);
    for [a, b] in terms[..TERMS - 2].as_chunks().0.iter().rev() {
        (even, odd) = (simd.scalar_mul_sub(-even, x * x, *a), simd.scalar_mul_sub(-odd, x * x, *b));
    }
    simd.scalar_mul_sub(-odd, x, even)
}

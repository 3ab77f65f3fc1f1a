//! Plain Rust, which the compiler turns into SSE2 or NEON.
#![allow(unsafe_code)]

use std::array::from_fn;

use super::register::Register;
use super::simd::{LANES, Lanes, Simd};

macro_rules! in_plain_rust {
    ($(#[$doc:meta])* $name:ident, $width:literal, $single:ident $(<$of:ty>)?) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $name;

        impl Simd for $name {
            type Vector = [f64; LANES];
            const TILE_WIDTH: usize = $width;
            type Register = $single $(<$of>)?;

            #[inline(always)]
            fn register(self) -> Self::Register {
                $single(self)
            }
            #[inline(always)]
            fn splat(self, value: f64) -> Self::Vector {
                [value; LANES]
            }
            #[inline(always)]
            fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                from_fn(|i| a[i] * b[i])
            }
            #[inline(always)]
            fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector {
                from_fn(|i| mul_sub(-a[i], b[i], c[i]))
            }
            #[inline(always)]
            fn mul_sub(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector {
                from_fn(|i| mul_sub(a[i], b[i], c[i]))
            }
            #[inline(always)]
            fn scalar_mul_sub(self, a: f64, b: f64, c: f64) -> f64 {
                mul_sub(a, b, c)
            }
            #[inline(always)]
            fn load(self, from: &Lanes) -> Self::Vector {
                from.0
            }
            #[inline(always)]
            fn store(self, value: Self::Vector) -> Lanes {
                Lanes(value)
            }
        }
    };
}

in_plain_rust!(
    /// What every processor has.
    Portable, 1, Pair
);

#[cfg(test)]
use super::register::Whole;
#[cfg(test)]
in_plain_rust!(
    /// The same in the tiles of AVX-512, so that any processor can test those.
    Wide, 4, Whole<Self>
);

#[inline(always)]
fn mul_sub(a: f64, b: f64, c: f64) -> f64 {
    // Without the instruction, a fused multiply-add is a slow library call.
    if cfg!(target_arch = "aarch64") { (-a).mul_add(b, c) } else { c - a * b }
}

/// Two registers of two doubles, taken as one.
#[derive(Clone, Copy, Debug)]
pub struct Pair(Portable);

// Safety: four doubles.
unsafe impl Register for Pair {
    type Value = [f64; 4];
    const WIDTH: usize = 4;
    const COUNT: usize = if cfg!(target_arch = "aarch64") { 16 } else { 8 };

    #[inline(always)]
    fn splat(self, value: f64) -> Self::Value {
        [value; 4]
    }
    #[inline(always)]
    fn load_part(self, from: &[f64]) -> Self::Value {
        from_fn(|i| from.get(i).copied().unwrap_or(0.0))
    }
    #[inline(always)]
    fn store_part(self, value: Self::Value, to: &mut [f64]) {
        for (i, lane) in value.into_iter().enumerate() {
            if let Some(slot) = to.get_mut(i) {
                *slot = lane;
            }
        }
    }
    #[inline(always)]
    fn add(self, a: Self::Value, b: Self::Value) -> Self::Value {
        from_fn(|i| a[i] + b[i])
    }
    #[inline(always)]
    fn mul(self, a: Self::Value, b: Self::Value) -> Self::Value {
        from_fn(|i| a[i] * b[i])
    }
    #[inline(always)]
    fn mul_add(self, a: Self::Value, b: Self::Value, c: Self::Value) -> Self::Value {
        from_fn(|i| mul_sub(-a[i], b[i], c[i]))
    }
    #[inline(always)]
    fn mul_sub(self, a: Self::Value, b: Self::Value, c: Self::Value) -> Self::Value {
        from_fn(|i| mul_sub(a[i], b[i], c[i]))
    }
    #[inline(always)]
    fn sums(self, a: Self::Value, b: Self::Value) -> [f64; 2] {
        [(a[0] + a[2]) + (a[1] + a[3]), (b[0] + b[2]) + (b[1] + b[3])]
    }
    #[inline(always)]
    fn splice(self, count: usize, head: Self::Value, tail: Self::Value) -> Self::Value {
        from_fn(|i| if i < count { head[i] } else { tail[i] })
    }
    #[inline(always)]
    fn transposed(self, mut rows: [Self::Value; LANES]) -> [Self::Value; LANES] {
        let [a, b, c, d, ..] = rows;
        for (i, row) in rows[..4].iter_mut().enumerate() {
            *row = [a[i], b[i], c[i], d[i]];
        }
        rows
    }
}

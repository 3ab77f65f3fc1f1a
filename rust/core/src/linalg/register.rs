//! One register at a time, for kernels that have to count them.
//!
//! A [`Simd`] vector takes two of AVX2's 16 registers, and pads 11 columns to 16 where 12 would do.
#![allow(unsafe_code)]

use super::simd::{LANES, Lanes, Simd};

/// Proof that the processor has an instruction set, and its operations on single registers.
///
/// # Safety
/// `Value` is `WIDTH` doubles, of which any bits are valid, and `WIDTH` is [`LANES`] or half.
pub unsafe trait Register: Copy {
    /// What one register holds.
    type Value: Copy;
    /// The doubles in one register.
    const WIDTH: usize;
    /// How many registers there are.
    const COUNT: usize;
    /// The registers that one vector takes.
    const PARTS: usize = LANES / Self::WIDTH;

    fn splat(self, value: f64) -> Self::Value;
    /// Up to a register's worth from the head of a slice, with zeros for the rest.
    fn load_part(self, from: &[f64]) -> Self::Value;
    /// Writes as many lanes as the slice has room for.
    fn store_part(self, value: Self::Value, to: &mut [f64]);
    fn add(self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn mul(self, a: Self::Value, b: Self::Value) -> Self::Value;
    /// `a * b + c`
    fn mul_add(self, a: Self::Value, b: Self::Value, c: Self::Value) -> Self::Value;
    /// `c - a * b`
    fn mul_sub(self, a: Self::Value, b: Self::Value, c: Self::Value) -> Self::Value;
    /// The sum of the lanes of each register.
    fn sums(self, a: Self::Value, b: Self::Value) -> [f64; 2];
    /// The first `count` lanes of `head`, then the rest of `tail`.
    fn splice(self, count: usize, head: Self::Value, tail: Self::Value) -> Self::Value;
    /// The transpose of the first `WIDTH` rows.
    fn transposed(self, rows: [Self::Value; LANES]) -> [Self::Value; LANES];

    /// Has `value` worked out before any later load. Left alone, the compiler loads the next
    /// weight early, and spills a tile that fills the registers.
    #[inline(always)]
    fn settle(self, _value: Self::Value) {}

    /// The same memory, a register at a time.
    #[inline(always)]
    fn split(self, vectors: &[Lanes]) -> &[Self::Value] {
        // Safety: the trait's contract, and no register is aligned more strictly than `Lanes`.
        unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * Self::PARTS) }
    }

    /// The same, to be written.
    #[inline(always)]
    fn split_mut(self, vectors: &mut [Lanes]) -> &mut [Self::Value] {
        let length = vectors.len() * Self::PARTS;
        // Safety: as for `split`.
        unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), length) }
    }
}

/// Whether a tile stays in registers beside one more row and a weight.
pub const fn fits<R: Register>(height: usize, width: usize) -> bool {
    (height + 1) * width < R::COUNT
}

/// The registers of AVX-512, each a whole vector.
#[cfg_attr(not(any(test, target_arch = "x86_64")), allow(dead_code))]
#[derive(Clone, Copy, Debug)]
pub struct Whole<S>(pub S);

// Safety: every `Simd::Vector` is `LANES` doubles.
unsafe impl<S: Simd> Register for Whole<S> {
    type Value = S::Vector;
    const WIDTH: usize = LANES;
    const COUNT: usize = 32;

    #[inline(always)]
    fn splat(self, value: f64) -> S::Vector {
        self.0.splat(value)
    }
    #[inline(always)]
    fn load_part(self, from: &[f64]) -> S::Vector {
        self.0.load_part(from)
    }
    #[inline(always)]
    fn store_part(self, value: S::Vector, to: &mut [f64]) {
        self.0.store_part(value, to);
    }
    #[inline(always)]
    fn add(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.0.add(a, b)
    }
    #[inline(always)]
    fn mul(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.0.mul(a, b)
    }
    #[inline(always)]
    fn mul_add(self, a: S::Vector, b: S::Vector, c: S::Vector) -> S::Vector {
        self.0.mul_add(a, b, c)
    }
    #[inline(always)]
    fn mul_sub(self, a: S::Vector, b: S::Vector, c: S::Vector) -> S::Vector {
        self.0.mul_sub(a, b, c)
    }
    #[inline(always)]
    fn sums(self, a: S::Vector, b: S::Vector) -> [f64; 2] {
        self.0.sums(a, b)
    }
    #[inline(always)]
    fn splice(self, count: usize, head: S::Vector, tail: S::Vector) -> S::Vector {
        let numbers = self.0.load(&Lanes([0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]));
        self.0.if_greater(self.0.splat(count as f64), numbers, head, tail)
    }

    /// Each perfect shuffle moves one of the three bits of the row's number into the column's.
    #[inline(always)]
    fn transposed(self, mut rows: [S::Vector; LANES]) -> [S::Vector; LANES] {
        for _ in 0..LANES.ilog2() {
            let before = rows;
            for k in 0..LANES / 2 {
                [rows[2 * k], rows[2 * k + 1]] =
                    self.0.interleave(before[k], before[k + LANES / 2]);
            }
        }
        rows
    }
}

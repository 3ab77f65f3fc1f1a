//! A weighted sum of rows: the product of a vector and a matrix.
#![allow(unsafe_code)]

use std::slice::{from_raw_parts, from_raw_parts_mut};

use super::padded::{Padded, Rows};
use super::register::Register;
use super::simd::{LANES, Lanes, Level, Simd, dispatch, with_width};

/// The vectors that are summed together.
const TILE: usize = 4;

impl Padded {
    /// Adds `weights' self` to `sum`.
    #[inline(always)]
    pub fn add_product_to(&self, weights: &[f64], sum: &mut [f64]) {
        self.view().add_product_to(weights, sum);
    }

    /// Writes `start + weights' self`. A short start goes on with zeros.
    #[inline(always)]
    pub fn write_product(&self, start: &[f64], weights: &[f64], sum: &mut [f64]) {
        self.view().write_product(start, weights, sum);
    }
}

impl Rows<'_> {
    /// Adds `weights' self` to `sum`.
    #[inline(always)]
    pub fn add_product_to(self, weights: &[f64], sum: &mut [f64]) {
        self.combine(Level::chosen(), None, weights, sum);
    }

    /// Writes `start + weights' self`. A short start goes on with zeros.
    #[inline(always)]
    pub fn write_product(self, start: &[f64], weights: &[f64], sum: &mut [f64]) {
        self.combine(Level::chosen(), Some(start), weights, sum);
    }

    /// Without a `start`, `sum` is its own.
    #[inline(always)]
    pub(super) fn combine(
        self,
        level: Level,
        start: Option<&[f64]>,
        weights: &[f64],
        sum: &mut [f64],
    ) {
        assert!(weights.len() <= self.rows && sum.len() <= self.vectors * LANES);
        assert!(
            weights.len() * self.stride + self.vectors <= self.data.len() + self.stride
                || weights.is_empty()
        );
        let start = match start {
            Some([]) => Some(std::ptr::null()),
            Some(start) if start.len() < sum.len() => {
                copy_and_pad(start, sum);
                None
            }
            start => start.map(<[f64]>::as_ptr),
        };
        let (length, sum) = (sum.len(), sum.as_mut_ptr());
        let start = start.unwrap_or(sum);
        let (rows, stride) = (self.data.as_ptr(), self.stride);
        // Safety: the assertions cover every vector that is read.
        unsafe { Combination { rows, stride, weights, start, sum, length }.write(level) }
    }
}

#[cold]
fn copy_and_pad(from: &[f64], to: &mut [f64]) {
    to.fill(0.0);
    to[..from.len()].copy_from_slice(from);
}

#[derive(Clone, Copy)]
struct Combination<'a> {
    rows: *const Lanes,
    stride: usize,
    weights: &'a [f64],
    /// Null for zeros. It may be `sum`, and both are `length` long.
    start: *const f64,
    sum: *mut f64,
    length: usize,
}

impl Combination<'_> {
    #[inline(never)]
    unsafe fn write(&self, level: Level) {
        if self.length > TILE * LANES {
            return unsafe { self.write_by_tiles(level) };
        }
        dispatch!(level, |simd| unsafe { self.write_at_width(simd.register()) })
    }

    #[inline(never)]
    unsafe fn write_by_tiles(&self, level: Level) {
        for first in (0..self.length).step_by(TILE * LANES) {
            let tile = Self {
                rows: self.rows.wrapping_add(first / LANES),
                start: if self.start.is_null() {
                    self.start
                } else {
                    self.start.wrapping_add(first)
                },
                sum: self.sum.wrapping_add(first),
                length: (self.length - first).min(TILE * LANES),
                ..*self
            };
            unsafe { tile.write(level) };
        }
    }

    #[inline(always)]
    unsafe fn write_at_width<R: Register>(&self, register: R) {
        with_width!(self.length.div_ceil(R::WIDTH), up to TILE * R::PARTS, |WIDTH| unsafe {
            self.write_tile::<R, WIDTH>(register);
        });
    }

    #[inline(always)]
    unsafe fn write_tile<R: Register, const WIDTH: usize>(self, register: R) {
        let Self { mut rows, stride, weights, start, sum, length } = self;
        if length == 0 {
            return;
        }
        // Two chains of sums, where they fit, since one would wait for each multiply-add in turn.
        let mut chains = [[register.splat(0.0); WIDTH]; 2];
        let second = usize::from(2 * WIDTH < R::COUNT);
        let (pairs, last) = weights.as_chunks();
        for &[a, b] in pairs {
            unsafe { add_row(register, a, rows, &mut chains[0]) };
            unsafe { add_row(register, b, rows.add(stride), &mut chains[second]) };
            rows = rows.wrapping_add(2 * stride);
        }
        if let [a] = *last {
            unsafe { add_row(register, a, rows, &mut chains[0]) };
        }
        for (j, (&even, &odd)) in chains[0].iter().zip(&chains[1]).enumerate() {
            let first = j * R::WIDTH;
            let part = if j + 1 < WIDTH { R::WIDTH } else { length - first };
            let mut total = register.add(even, odd);
            if !start.is_null() {
                total = register.add(
                    register.load_part(unsafe { from_raw_parts(start.add(first), part) }),
                    total,
                );
            }
            register.store_part(total, unsafe { from_raw_parts_mut(sum.add(first), part) });
        }
    }
}

#[inline(always)]
unsafe fn add_row<R: Register, const WIDTH: usize>(
    register: R,
    weight: f64,
    row: *const Lanes,
    totals: &mut [R::Value; WIDTH],
) {
    for (j, total) in totals.iter_mut().enumerate() {
        let value = unsafe { *row.cast::<R::Value>().add(j) };
        *total = register.mul_add(register.splat(weight), value, *total);
    }
}

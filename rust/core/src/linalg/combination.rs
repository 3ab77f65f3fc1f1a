//! A weighted sum of rows: the product of a vector and a matrix.
#![allow(unsafe_code)]

use super::padded::{Padded, Rows};
use super::register::Register;
use super::simd::{LANES, Lanes, Level, Simd, dispatch, with_width};

/// The vectors that are summed together.
const TILE: usize = 4;

impl Padded {
    /// Adds `weights' self` to `sum`.
    #[inline]
    pub fn add_product_to(&self, weights: &[f64], sum: &mut [f64]) {
        self.view().add_product_to(weights, sum);
    }

    /// Writes `start + weights' self`. An empty start is zero.
    #[inline]
    pub fn write_product(&self, start: &[f64], weights: &[f64], sum: &mut [f64]) {
        self.view().write_product(start, weights, sum);
    }
}

impl Rows<'_> {
    /// Adds `weights' self` to `sum`.
    #[inline]
    pub fn add_product_to(self, weights: &[f64], sum: &mut [f64]) {
        self.combine(Level::chosen(), None, weights, sum);
    }

    /// Writes `start + weights' self`. An empty start is zero.
    #[inline]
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
        if sum.len() > TILE * LANES {
            return self.combine_by_tiles(level, start, weights, sum);
        }
        let rows = (self.data.as_ptr(), self.stride);
        // Safety: the assertions cover every vector that is read.
        dispatch!(level, |simd| unsafe { at_width(simd.register(), rows, start, weights, sum) })
    }

    #[inline(never)]
    fn combine_by_tiles(
        self,
        level: Level,
        start: Option<&[f64]>,
        weights: &[f64],
        sum: &mut [f64],
    ) {
        for (first, sum) in (0..).step_by(TILE * LANES).zip(sum.chunks_mut(TILE * LANES)) {
            let start = start.map(|start| start.get(first..).unwrap_or_default());
            self.columns(first..first + sum.len()).combine(level, start, weights, sum);
        }
    }
}

#[inline(always)]
unsafe fn at_width<R: Register>(
    register: R,
    rows: (*const Lanes, usize),
    start: Option<&[f64]>,
    weights: &[f64],
    sum: &mut [f64],
) {
    if !sum.is_empty() {
        with_width!(sum.len().div_ceil(R::WIDTH), up to TILE * R::PARTS, |WIDTH| unsafe {
            add_rows::<R, WIDTH>(register, rows, start, weights, sum);
        });
    }
}

/// One tile, whose `sum` ends within its last register.
#[inline(always)]
unsafe fn add_rows<R: Register, const WIDTH: usize>(
    register: R,
    (mut row, stride): (*const Lanes, usize),
    start: Option<&[f64]>,
    weights: &[f64],
    sum: &mut [f64],
) {
    assert!(sum.len() > (WIDTH - 1) * R::WIDTH);
    // Two chains of sums, where they fit, since one would wait for each multiply-add in turn.
    let mut chains = [[register.splat(0.0); WIDTH]; 2];
    let second = usize::from(2 * WIDTH < R::COUNT);
    let (pairs, last) = weights.as_chunks();
    for &[a, b] in pairs {
        unsafe { add_row(register, a, row, &mut chains[0]) };
        unsafe { add_row(register, b, row.add(stride), &mut chains[second]) };
        row = row.wrapping_add(2 * stride);
    }
    if let [a] = *last {
        unsafe { add_row(register, a, row, &mut chains[0]) };
    }
    let [totals, odd] = &mut chains;
    let start = start.unwrap_or(sum);
    for (j, (total, &odd)) in totals.iter_mut().zip(&*odd).enumerate() {
        let start = register.load_part(start.get(j * R::WIDTH..).unwrap_or_default());
        *total = register.add(start, register.add(*total, odd));
    }
    for (j, &total) in totals.iter().enumerate() {
        register.store_part(total, &mut sum[j * R::WIDTH..]);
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

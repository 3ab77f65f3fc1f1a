//! The product `a'b` of matrices that are zero but for some rows and columns.
#![allow(unsafe_code)]

use std::ops::Range;

use super::padded::{Padded, Rows, RowsMut, scalars};
use super::picks::Picks;
use super::register::Register;
use super::simd::{LANES, Lanes, Level, Simd, dispatch};

/// What becomes of the rows that a product is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    Replace,
    Subtract,
}

/// For each `i` of the picked rows that `out` has, brings `Σ a[k, i] b[k]` into it: the sum over the
/// picked rows `k` of `b`.
#[inline(always)]
pub fn picked_product(out: (RowsMut, &Picks), rule: Rule, a: &Padded, b: (Rows, &Picks)) {
    picked_product_on(Level::chosen(), out, rule, a, b);
}

/// Takes `u'u`, over the picked `terms` of `u`, from the picked rows and columns of a symmetric `p`.
#[inline]
pub fn subtract_gram((p, picks): (&mut Padded, &Picks), (u, terms): (&Padded, &Picks)) {
    const BAND: usize = 2 * LANES;
    // Each band of columns down to the diagonal, and the rest by symmetry.
    for first in (0..picks.end()).step_by(BAND) {
        let band = first..picks.end().min(first + BAND);
        let out = p.view_mut().rows(0..band.end).columns(band.clone());
        picked_product((out, picks), Rule::Subtract, u, (u.view().columns(band), terms));
    }
    p.mirror_corner(picks.end());
}

#[inline(always)]
pub(super) fn picked_product_on(
    level: Level,
    (out, rows): (RowsMut, &Picks),
    rule: Rule,
    a: &Padded,
    (b, terms): (Rows, &Picks),
) {
    let rows = match rows.last() {
        Some(&last) if last >= out.rows => &rows[..rows.partition_point(|&i| i < out.rows)],
        _ => rows,
    };
    let holds = |length: usize, stride: usize, row: usize| row * stride + out.vectors <= length;
    assert!(b.vectors == out.vectors);
    assert!(rows.last().is_none_or(|&i| i < a.shape().1 && holds(out.data.len(), out.stride, i)));
    assert!(terms.last().is_none_or(|&k| k < a.shape().0 && holds(b.data.len(), b.stride, k)));
    let operands = Operands {
        columns: out.columns.min(b.columns),
        out: (out.data.as_mut_ptr(), out.stride),
        a: (scalars(&a.data).as_ptr(), a.stride * LANES),
        b: (b.data.as_ptr(), b.stride),
        rows,
        terms: terms.runs(),
        rule,
    };
    // Safety: the assertions above cover every element that the tiles touch.
    unsafe { operands.multiply(level) }
}

/// Whether a tile stays in registers, beside its shorter side and one more.
const fn fits<R: Register>(height: usize, width: usize) -> bool {
    height * width + (if height < width { height } else { width }) < R::COUNT
}

#[inline(always)]
fn step<R: Register, const SUBTRACT: bool>(
    register: R,
    a: R::Value,
    b: R::Value,
    sum: R::Value,
) -> R::Value {
    let sum = if SUBTRACT { register.mul_sub(a, b, sum) } else { register.mul_add(a, b, sum) };
    register.settle(sum);
    sum
}

/// Each matrix comes with its stride.
struct Operands<'a> {
    out: (*mut Lanes, usize),
    a: (*const f64, usize),
    b: (*const Lanes, usize),
    rows: &'a [usize],
    terms: &'a [Range<usize>],
    columns: usize,
    rule: Rule,
}

impl Operands<'_> {
    #[inline(never)]
    unsafe fn multiply(&self, level: Level) {
        dispatch!(level, |simd| match self.rule {
            Rule::Replace => unsafe { self.all_columns::<_, false>(simd.register()) },
            Rule::Subtract => unsafe { self.all_columns::<_, true>(simd.register()) },
        })
    }

    #[inline(always)]
    unsafe fn all_columns<R: Register, const SUBTRACT: bool>(&self, register: R) {
        let (mut first, count) = (0, self.columns.div_ceil(R::WIDTH));
        while first < count {
            first += unsafe {
                match count - first {
                    4 | 6.. if const { fits::<R>(3, 4) && !fits::<R>(8, 2) } => {
                        self.all_rows::<R, SUBTRACT, 3, 4>(register, first)
                    }
                    3 | 5.. if const { fits::<R>(4, 3) } => {
                        self.all_rows::<R, SUBTRACT, 4, 3>(register, first)
                    }
                    2.. if const { fits::<R>(8, 2) } => {
                        self.all_rows::<R, SUBTRACT, 8, 2>(register, first)
                    }
                    2.. if const { fits::<R>(6, 2) } => {
                        self.all_rows::<R, SUBTRACT, 6, 2>(register, first)
                    }
                    _ if const { fits::<R>(8, 1) } => {
                        self.all_rows::<R, SUBTRACT, 8, 1>(register, first)
                    }
                    _ => self.all_rows::<R, SUBTRACT, 4, 1>(register, first),
                }
            };
        }
    }

    /// Returns its width.
    #[inline(always)]
    unsafe fn all_rows<
        R: Register,
        const SUBTRACT: bool,
        const HEIGHT: usize,
        const WIDTH: usize,
    >(
        &self,
        register: R,
        first: usize,
    ) -> usize {
        let (whole, rest) = self.rows.as_chunks::<HEIGHT>();
        for rows in whole {
            unsafe { self.tile::<R, SUBTRACT, HEIGHT, WIDTH>(register, *rows, first) };
        }
        // A short last tile repeats its last row, and writes the same to it each time.
        let row = |i: usize| rest[i.min(rest.len() - 1)];
        match rest.len() {
            0 => {}
            1 | 2 => unsafe {
                self.tile::<R, SUBTRACT, 2, WIDTH>(register, std::array::from_fn(row), first)
            },
            3 | 4 if const { HEIGHT > 4 } => unsafe {
                self.tile::<R, SUBTRACT, 4, WIDTH>(register, std::array::from_fn(row), first)
            },
            _ => unsafe {
                self.tile::<R, SUBTRACT, HEIGHT, WIDTH>(register, std::array::from_fn(row), first)
            },
        }
        WIDTH
    }

    #[inline(always)]
    unsafe fn tile<R: Register, const SUBTRACT: bool, const HEIGHT: usize, const WIDTH: usize>(
        &self,
        register: R,
        rows: [usize; HEIGHT],
        first: usize,
    ) {
        let at = |(all, stride): (*const Lanes, usize), row: usize| {
            let row = all.wrapping_add(row * stride).cast::<R::Value>();
            row.wrapping_add(first).cast::<[R::Value; WIDTH]>()
        };
        let mut sums = [[register.splat(0.0); WIDTH]; HEIGHT];
        let out = (self.out.0.cast_const(), self.out.1);
        if SUBTRACT {
            for (sums, &i) in sums.iter_mut().zip(&rows) {
                *sums = unsafe { *at(out, i) };
            }
        }
        for Range { start, end } in self.terms {
            let (mut a, mut b) = (self.a.0.wrapping_add(start * self.a.1), at(self.b, *start));
            let last = self.a.0.wrapping_add(end * self.a.1);
            while a != last {
                // The shorter side stays in registers, while the longer passes through one.
                if HEIGHT < WIDTH {
                    let mut weights = [register.splat(0.0); HEIGHT];
                    for (weight, &i) in weights.iter_mut().zip(&rows) {
                        *weight = register.splat(unsafe { *a.add(i) });
                    }
                    for j in 0..WIDTH {
                        let b = unsafe { (*b)[j] };
                        for (sums, &a) in sums.iter_mut().zip(&weights) {
                            sums[j] = step::<R, SUBTRACT>(register, a, b, sums[j]);
                        }
                    }
                } else {
                    let b = unsafe { *b };
                    for (sums, &i) in sums.iter_mut().zip(&rows) {
                        let a = register.splat(unsafe { *a.add(i) });
                        for (sum, &b) in sums.iter_mut().zip(&b) {
                            *sum = step::<R, SUBTRACT>(register, a, b, *sum);
                        }
                    }
                }
                (a, b) =
                    (a.wrapping_add(self.a.1), b.wrapping_byte_add(self.b.1 * size_of::<Lanes>()));
            }
        }
        for (&sums, &i) in sums.iter().zip(&rows) {
            unsafe { *at(out, i).cast_mut() = sums };
        }
    }
}

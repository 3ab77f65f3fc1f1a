//! The matrix product, in tiles that stay in registers.
#![allow(unsafe_code)]

use super::padded::{Factor, Rows, RowsMut};
use super::register::{Register, fits};
use super::simd::{Lanes, Level, Simd, dispatch};

/// What a product is added to or taken from.
#[derive(Clone, Copy, Debug)]
pub enum Start<'a> {
    /// `out = a b`
    Zero,
    /// `out = start + a b`
    AddTo(Rows<'a>),
    /// `out = start - a b`
    SubtractFrom(Rows<'a>),
    /// `out = out + a b`
    Increase,
    /// `out = out - a b`
    Decrease,
}

/// Writes `a b`, alone or combined with a start, into `out`.
///
/// Every element is summed in the same order, so `w' w` is symmetric to the last bit.
#[inline(always)]
pub fn product(out: RowsMut, start: Start, a: Factor, b: Rows) {
    product_on(Level::chosen(), out, start, a, b, Part::Whole);
}

/// The same from the diagonal rightwards. What lies left of it may or may not be written.
#[inline(always)]
pub fn upper_product(out: RowsMut, start: Start, a: Factor, b: Rows) {
    product_on(Level::chosen(), out, start, a, b, Part::Upper);
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Whole,
    Upper,
}

#[inline(always)]
pub(super) fn product_on(level: Level, out: RowsMut, start: Start, a: Factor, b: Rows, part: Part) {
    let (rows, depth, vectors) = (out.rows, a.columns, out.vectors);
    let columns = out.columns.max(b.columns);
    let (out_length, out_stride, out) = (out.data.len(), out.stride, out.data.as_mut_ptr());
    let parts = |start: Rows| (start.data.as_ptr(), start.stride, start.data.len());
    let (sign, start) = match start {
        Start::Zero => (1.0, None),
        Start::AddTo(start) => (1.0, Some(parts(start))),
        Start::SubtractFrom(start) => (-1.0, Some(parts(start))),
        Start::Increase => (1.0, Some((out.cast_const(), out_stride, out_length))),
        Start::Decrease => (-1.0, Some((out.cast_const(), out_stride, out_length))),
    };
    if rows == 0 || vectors == 0 {
        return;
    }
    let holds = |length: usize, rows: usize, stride: usize| (rows - 1) * stride + vectors <= length;
    assert!(a.rows == rows && b.rows == depth && b.vectors == vectors);
    assert!(holds(out_length, rows, out_stride));
    assert!(start.is_none_or(|(_, stride, length)| holds(length, rows, stride)));
    assert!(
        depth == 0
            || holds(b.data.len(), depth, b.stride)
                && (rows - 1) * a.row_step + (depth - 1) * a.column_step < a.data.len()
    );
    let operands = Operands {
        out,
        out_stride,
        start: start.map(|(start, stride, _)| (start, stride)),
        sign,
        a: a.data.as_ptr(),
        a_steps: (a.row_step, a.column_step),
        b: b.data.as_ptr(),
        b_stride: b.stride,
        rows,
        depth,
        columns,
        part,
    };
    // Safety: the assertions above cover every element that the tiles touch.
    unsafe { operands.multiply(level) }
}

struct Operands {
    out: *mut Lanes,
    out_stride: usize,
    start: Option<(*const Lanes, usize)>,
    sign: f64,
    a: *const f64,
    a_steps: (usize, usize),
    b: *const Lanes,
    b_stride: usize,
    rows: usize,
    depth: usize,
    columns: usize,
    part: Part,
}

impl Operands {
    #[inline(never)]
    unsafe fn multiply(&self, level: Level) {
        dispatch!(level, |simd| unsafe { self.all_columns(simd.register()) })
    }

    #[inline(always)]
    unsafe fn all_columns<R: Register>(&self, register: R) {
        let (mut first, count) = (0, self.columns.div_ceil(R::WIDTH));
        while first < count {
            first += unsafe {
                match count - first {
                    4.. if const { fits::<R>(4, 4) } => self.all_rows::<R, 4>(register, first),
                    3 | 5.. if const { fits::<R>(4, 3) } => self.all_rows::<R, 3>(register, first),
                    2.. if const { fits::<R>(4, 2) } => self.all_rows::<R, 2>(register, first),
                    _ => self.all_rows::<R, 1>(register, first),
                }
            };
        }
    }

    /// Returns its width.
    #[inline(always)]
    unsafe fn all_rows<R: Register, const WIDTH: usize>(&self, register: R, first: usize) -> usize {
        let (mut row, mut rows) = (0, self.rows);
        if self.part == Part::Upper {
            rows = rows.min((first + WIDTH) * R::WIDTH);
        }
        // Taller tiles load less for each multiply-add, and a short last one waits for its sums.
        macro_rules! tallest {
            ($($left:pat => $height:literal),+) => {
                match rows - row {
                    $($left if const { fits::<R>($height, WIDTH) && $height * WIDTH <= 24 } => {
                        unsafe { self.tile::<R, $height, WIDTH>(register, row, first) }
                    })+
                    _ => unsafe { self.tile::<R, 1, WIDTH>(register, row, first) },
                }
            };
        }
        while row < rows {
            row += tallest!(8 | 13.. => 8, 6 | 11.. => 6, 5 | 9.. => 5, 4.. => 4, 3 => 3, 2 => 2);
        }
        WIDTH
    }

    /// Returns its height.
    #[inline(always)]
    unsafe fn tile<R: Register, const HEIGHT: usize, const WIDTH: usize>(
        &self,
        register: R,
        row: usize,
        first: usize,
    ) -> usize {
        let at = |row: *const Lanes| {
            row.cast::<[R::Value; WIDTH]>().wrapping_byte_add(first * size_of::<R::Value>())
        };
        let (row_step, column_step) = self.a_steps;
        let mut sums = [[register.splat(0.0); WIDTH]; HEIGHT];
        let (mut a, mut b) = (self.a.wrapping_add(row * row_step), self.b);
        for _ in 0..self.depth {
            let b_row = unsafe { *at(b) };
            for (i, sums) in sums.iter_mut().enumerate() {
                let a = register.splat(unsafe { *a.add(i * row_step) });
                for (sum, &b) in sums.iter_mut().zip(&b_row) {
                    *sum = register.mul_add(a, b, *sum);
                    register.settle(*sum);
                }
            }
            (a, b) = (a.wrapping_add(column_step), b.wrapping_add(self.b_stride));
        }
        if let Some((start, stride)) = self.start {
            let (sign, mut start) = (register.splat(self.sign), start.wrapping_add(row * stride));
            for sums in &mut sums {
                for (sum, &start) in sums.iter_mut().zip(unsafe { &*at(start) }) {
                    *sum = register.mul_add(sign, *sum, start);
                }
                start = start.wrapping_add(stride);
            }
        }
        let stride = self.out_stride;
        let mut out = self.out.wrapping_add(row * stride);
        for &sums in &sums {
            unsafe { *at(out).cast_mut() = sums };
            out = out.wrapping_add(stride);
        }
        HEIGHT
    }
}

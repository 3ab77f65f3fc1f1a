//! Transposes, one square of registers at a time.
#![allow(unsafe_code)]

use super::padded::Padded;
use super::register::Register;
use super::simd::{LANES, Lanes, Level, Simd, dispatch};

/// Only as many rows count as a register has lanes.
type Square<R> = [<R as Register>::Value; LANES];

impl Padded {
    /// Copies the transpose of a matrix.
    #[inline]
    pub fn copy_from_transposed(&mut self, source: &Self) {
        self.copy_from_transposed_on(Level::chosen(), source);
    }

    pub(super) fn copy_from_transposed_on(&mut self, level: Level, source: &Self) {
        assert!(self.shape() == (source.shape().1, source.shape().0));
        dispatch!(level, |simd| self.transpose_squares(simd.register(), source))
    }

    #[inline(always)]
    fn transpose_squares<R: Register>(&mut self, register: R, source: &Self) {
        let (rows, columns) = source.shape();
        let from = Place::new(register, source.data.as_ptr().cast_mut(), source.stride);
        let to = Place::new(register, self.data.as_mut_ptr(), self.stride);
        for i in 0..rows.div_ceil(R::WIDTH) {
            let height = R::WIDTH.min(rows - i * R::WIDTH);
            // Safety: the shapes are each other's transposes, and `from` is only read.
            unsafe { from.moved(i, 0).transpose_strip((height, columns), to.moved(0, i)) };
        }
    }

    /// Copies the first `count` rows, from the diagonal on, into the columns of the same number.
    /// The rest must be symmetric already.
    #[inline]
    pub fn mirror_rows(&mut self, count: usize) {
        self.mirror_on(Level::chosen(), count, self.shape().1);
    }

    /// Makes the top left square of this size symmetric. The rest must be symmetric already.
    #[inline]
    pub fn mirror_corner(&mut self, size: usize) {
        self.mirror_on(Level::chosen(), size, size);
    }

    pub(super) fn mirror_on(&mut self, level: Level, count: usize, size: usize) {
        assert!(count <= size && size <= self.shape().0 && self.shape().0 == self.shape().1);
        dispatch!(level, |simd| self.mirror_squares(simd.register(), count, size))
    }

    #[inline(always)]
    fn mirror_squares<R: Register>(&mut self, register: R, count: usize, size: usize) {
        let mut corner = Place::new(register, self.data.as_mut_ptr(), self.stride);
        let mut left = size;
        for _ in 0..count.div_ceil(R::WIDTH) {
            // Safety: `left` rows and columns start at `corner`.
            unsafe {
                if left < R::WIDTH {
                    return corner.mirror(left);
                }
                corner.mirror(R::WIDTH);
                left -= R::WIDTH;
                corner.moved(0, 1).transpose_strip((R::WIDTH, left), corner.moved(1, 0));
            }
            corner = corner.moved(1, 1);
        }
    }
}

/// The top of a square within a matrix. Its unsafe methods need the rows that they are told of.
#[derive(Clone, Copy)]
struct Place<R: Register> {
    register: R,
    top: *mut R::Value,
    stride: usize,
}

impl<R: Register> Place<R> {
    #[inline(always)]
    fn new(register: R, top: *mut Lanes, vectors: usize) -> Self {
        Self { register, top: top.cast(), stride: vectors * R::PARTS }
    }

    /// So many squares on.
    #[inline(always)]
    fn moved(self, down: usize, across: usize) -> Self {
        Self { top: self.top.wrapping_add(down * R::WIDTH * self.stride + across), ..self }
    }

    /// Writes the transpose of a row of squares down a column of them.
    #[inline(always)]
    unsafe fn transpose_strip(mut self, (height, mut length): (usize, usize), mut to: Self) {
        // Whole squares go apart, since they need no test for each row.
        while height == R::WIDTH && length >= R::WIDTH {
            unsafe { to.write(R::WIDTH, self.register.transposed(self.read(R::WIDTH))) };
            (self, to, length) = (self.moved(0, 1), to.moved(1, 0), length - R::WIDTH);
        }
        while length > 0 {
            unsafe { to.write(length, self.register.transposed(self.read(height))) };
            (self, to, length) =
                (self.moved(0, 1), to.moved(1, 0), length.saturating_sub(R::WIDTH));
        }
    }

    /// Makes a square on the diagonal symmetric.
    #[inline(always)]
    unsafe fn mirror(self, height: usize) {
        let mut square = unsafe { self.read(height) };
        let mirrored = self.register.transposed(square);
        for k in 1..R::WIDTH {
            square[k] = self.register.splice(k, mirrored[k], square[k]);
        }
        unsafe { self.write(height, square) };
    }

    /// Rows past the last are zeros.
    #[inline(always)]
    unsafe fn read(self, height: usize) -> Square<R> {
        let mut square = [self.register.splat(0.0); LANES];
        for (k, row) in square[..R::WIDTH].iter_mut().enumerate() {
            if k < height {
                *row = unsafe { *self.top.add(k * self.stride) };
            }
        }
        square
    }

    #[inline(always)]
    unsafe fn write(self, height: usize, square: Square<R>) {
        for (k, &row) in square[..R::WIDTH].iter().enumerate() {
            if k < height {
                unsafe { *self.top.add(k * self.stride) = row };
            }
        }
    }
}

//! The matrix that the kernels work on, and views of it.
#![allow(unsafe_code)]

use std::ops::{Index, IndexMut, Range};

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::Table;
use super::simd::{LANES, Lanes, Level, Simd, dispatch, with_width};

/// A row-major matrix whose rows are padded with zeros to whole, aligned vectors.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Table", try_from = "Table")]
pub struct Padded {
    pub(super) data: Vec<Lanes>,
    rows: usize,
    columns: usize,
    /// Vectors in a row.
    pub(super) stride: usize,
}

/// Whole vectors of some rows: the right-hand side of a product.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a> {
    pub(super) data: &'a [Lanes],
    pub(super) rows: usize,
    pub(super) vectors: usize,
    /// The columns of those vectors that are not padding.
    pub(super) columns: usize,
    pub(super) stride: usize,
}

/// Whole vectors of some rows, to be written.
#[derive(Debug)]
pub struct RowsMut<'a> {
    pub(super) data: &'a mut [Lanes],
    pub(super) rows: usize,
    pub(super) vectors: usize,
    /// The columns of those vectors that are not padding.
    pub(super) columns: usize,
    pub(super) stride: usize,
}

/// A matrix read one number at a time, so in any layout: the left-hand side of a product.
#[derive(Clone, Copy, Debug)]
pub struct Factor<'a> {
    pub(super) data: &'a [f64],
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) row_step: usize,
    pub(super) column_step: usize,
}

impl Padded {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        // Choosing reads the environment, which allocates: it must not wait for the first step.
        Level::chosen();
        let stride = columns.div_ceil(LANES);
        Self { data: vec![Lanes::default(); rows * stride], rows, columns, stride }
    }

    /// The matrix with these elements.
    pub fn from_fn(rows: usize, columns: usize, element: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        matrix.fill_with(element);
        matrix
    }

    /// The identity.
    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    /// The number of rows and of columns.
    #[inline]
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// Sets every element.
    #[inline]
    pub fn fill_with(&mut self, element: impl Fn(usize, usize) -> f64) {
        for i in 0..self.rows {
            self.row_mut(i).iter_mut().enumerate().for_each(|(j, slot)| *slot = element(i, j));
        }
    }

    /// Copies rows that lie end to end. A `DMatrix`'s slice gives its transpose.
    #[inline]
    pub fn copy_from_slice(&mut self, values: &[f64]) {
        let columns = self.columns;
        self.copy_rows(|i| &values[i * columns..][..columns]);
    }

    /// Copies as much of a matrix's bottom right corner as this one holds.
    #[inline]
    pub fn copy_corner(&mut self, source: &Self) {
        let (top, left) = (source.rows - self.rows, source.columns - self.columns);
        if left.is_multiple_of(LANES) {
            let corner = source.view().rows(top..source.rows).columns(left..source.columns);
            return self.view_mut().copy_from(corner);
        }
        self.copy_rows(|i| &source.row(top + i)[left..]);
    }

    /// Column by column, or each short row would become a call to `memcpy`.
    #[inline(always)]
    fn copy_rows<'a>(&mut self, row: impl Fn(usize) -> &'a [f64]) {
        dispatch!(Level::chosen(), |simd| {
            for j in 0..self.stride {
                for i in 0..self.rows {
                    self.data[i * self.stride + j] =
                        simd.store(simd.load_part(&row(i)[j * LANES..]));
                }
            }
        })
    }

    /// One row, without its padding.
    #[inline]
    pub fn row(&self, i: usize) -> &[f64] {
        &scalars(self.vectors(i))[..self.columns]
    }

    /// One row, without its padding, to be written.
    #[inline]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let columns = self.columns;
        &mut scalars_mut(self.vectors_mut(i))[..columns]
    }

    #[inline]
    pub(crate) fn vectors(&self, i: usize) -> &[Lanes] {
        &self.data[i * self.stride..][..self.stride]
    }

    #[inline]
    pub(crate) fn vectors_mut(&mut self, i: usize) -> &mut [Lanes] {
        &mut self.data[i * self.stride..][..self.stride]
    }

    /// Every vector, row after row.
    #[inline]
    pub(crate) fn lanes(&self) -> &[Lanes] {
        &self.data
    }

    #[inline]
    pub(crate) fn lanes_mut(&mut self) -> &mut [Lanes] {
        &mut self.data
    }

    /// Row `i` and the row after it.
    #[inline]
    pub(crate) fn neighbours_mut(&mut self, i: usize) -> (&mut [Lanes], &mut [Lanes]) {
        self.data[i * self.stride..][..2 * self.stride].split_at_mut(self.stride)
    }

    /// Adds `scale` times a matrix of the same shape.
    #[inline]
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        assert!(self.shape() == other.shape());
        dispatch!(Level::chosen(), |simd| {
            for (sum, term) in self.data.iter_mut().zip(&other.data) {
                *sum = simd.store(simd.mul_add(simd.splat(scale), simd.load(term), simd.load(sum)));
            }
        })
    }

    /// Adds `t A + t² B + t³ C` to the top left corner.
    #[inline]
    pub fn add_series(&mut self, [a, b, c]: &[Self; 3], t: f64) {
        assert!(a.rows <= self.rows && a.columns <= self.columns);
        let terms = a
            .data
            .chunks_exact(a.stride)
            .zip(b.data.chunks_exact(a.stride))
            .zip(c.data.chunks_exact(a.stride));
        let rows = self.data.chunks_exact_mut(self.stride).zip(terms);
        dispatch!(Level::chosen(), |simd| for (row, ((a, b), c)) in rows {
            let t = simd.splat(t);
            for (((sum, a), b), c) in row.iter_mut().zip(a).zip(b).zip(c) {
                let slope =
                    simd.mul_add(t, simd.mul_add(t, simd.load(c), simd.load(b)), simd.load(a));
                *sum = simd.store(simd.mul_add(t, slope, simd.load(sum)));
            }
        })
    }

    /// All rows end to end, padding included, and the length of one. The padding must stay zero.
    #[inline]
    pub fn flat_mut(&mut self) -> (&mut [f64], usize) {
        (scalars_mut(&mut self.data), self.stride * LANES)
    }

    /// The rows, padding included, if that makes them this long.
    #[inline]
    pub fn arrays<const LENGTH: usize>(&self) -> &[[f64; LENGTH]] {
        assert!(self.stride * LANES == LENGTH);
        scalars(&self.data).as_chunks().0
    }

    /// Sets every element to zero.
    #[inline]
    pub fn clear(&mut self) {
        self.data.fill(Lanes::default());
    }

    /// The whole matrix as a right-hand side.
    #[inline]
    pub fn view(&self) -> Rows<'_> {
        let Self { rows, columns, stride, .. } = *self;
        Rows { data: &self.data, rows, vectors: stride, columns, stride }
    }

    /// The whole matrix as a result.
    #[inline]
    pub fn view_mut(&mut self) -> RowsMut<'_> {
        let Self { rows, columns, stride, .. } = *self;
        RowsMut { data: &mut self.data, rows, vectors: stride, columns, stride }
    }

    /// The whole matrix as a left-hand side.
    #[inline]
    pub fn factor(&self) -> Factor<'_> {
        self.view().factor(self.columns)
    }

    /// The transpose, as a matrix of its own.
    pub fn transposed(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |i, j| self[(j, i)])
    }

    /// A copy for nalgebra.
    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.rows, self.columns, |i, j| self[(i, j)])
    }
}

impl<'a> Rows<'a> {
    /// Only these rows.
    #[inline]
    pub fn rows(self, range: Range<usize>) -> Self {
        let start = (range.start * self.stride).min(self.data.len());
        Self { data: &self.data[start..], rows: range.len(), ..self }
    }

    /// Only the vectors that hold these columns, the first of which must begin a vector.
    #[inline]
    pub fn columns(self, range: Range<usize>) -> Self {
        let (vectors, columns) = covering(&range, self.columns);
        let start = (range.start / LANES).min(self.data.len());
        Self { data: &self.data[start..], vectors, columns, ..self }
    }

    /// The first `columns` columns as a left-hand side.
    #[inline]
    pub fn factor(self, columns: usize) -> Factor<'a> {
        let row_step = self.stride * LANES;
        Factor { data: scalars(self.data), rows: self.rows, columns, row_step, column_step: 1 }
    }
}

impl RowsMut<'_> {
    /// Copies rows of the same shape.
    #[inline]
    pub fn copy_from(self, source: Rows) {
        let Self { data, rows, vectors, stride, .. } = self;
        let holds = |length: usize, stride: usize| {
            rows == 0 || vectors == 0 || (rows - 1) * stride + vectors <= length
        };
        assert!(holds(data.len(), stride) && holds(source.data.len(), source.stride));
        let (to, from, from_stride) = (data.as_mut_ptr(), source.data.as_ptr(), source.stride);
        // In panels of a fixed width, or each short row would become a call to `memcpy`.
        dispatch!(Level::chosen(), |_simd| {
            let (to, from, stride, from_stride, rows) = (to, from, stride, from_stride, rows);
            for j in (0..vectors).step_by(4) {
                with_width!((vectors - j).min(4), |WIDTH| for i in 0..rows {
                    // Safety: the assertion above.
                    unsafe {
                        let part: [Lanes; WIDTH] = *from.add(i * from_stride + j).cast();
                        *to.add(i * stride + j).cast() = part;
                    }
                })
            }
        })
    }

    /// Only these rows.
    #[inline]
    pub fn rows(self, range: Range<usize>) -> Self {
        let start = (range.start * self.stride).min(self.data.len());
        Self { data: &mut self.data[start..], rows: range.len(), ..self }
    }

    /// Only the vectors that hold these columns, the first of which must begin a vector.
    #[inline]
    pub fn columns(self, range: Range<usize>) -> Self {
        let (vectors, columns) = covering(&range, self.columns);
        let start = (range.start / LANES).min(self.data.len());
        Self { data: &mut self.data[start..], vectors, columns, ..self }
    }
}

impl<'a> Factor<'a> {
    /// The transpose.
    #[inline]
    pub fn t(self) -> Self {
        let Self { data, rows, columns, row_step, column_step } = self;
        Self { data, rows: columns, columns: rows, row_step: column_step, column_step: row_step }
    }

    /// Only these rows.
    #[inline]
    pub fn rows(self, range: Range<usize>) -> Self {
        let start = (range.start * self.row_step).min(self.data.len());
        Self { data: &self.data[start..], rows: range.len(), ..self }
    }
}

/// The vectors that hold a range of a row's `columns`, and all the columns that they hold.
#[inline]
fn covering(range: &Range<usize>, columns: usize) -> (usize, usize) {
    debug_assert!(range.start.is_multiple_of(LANES));
    let vectors = range.len().div_ceil(LANES);
    (vectors, columns.saturating_sub(range.start).min(vectors * LANES))
}

#[inline]
pub(super) fn scalars(vectors: &[Lanes]) -> &[f64] {
    // Safety: `Lanes` is exactly `LANES` doubles.
    unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * LANES) }
}

#[inline]
pub(super) fn scalars_mut(vectors: &mut [Lanes]) -> &mut [f64] {
    // Safety: `Lanes` is exactly `LANES` doubles.
    unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), vectors.len() * LANES) }
}

impl Clone for Padded {
    fn clone(&self) -> Self {
        Self { data: self.data.clone(), ..*self }
    }

    /// Allocates nothing when the shapes agree.
    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.data.clone_from(&source.data);
        (self.rows, self.columns, self.stride) = (source.rows, source.columns, source.stride);
    }
}

impl Index<(usize, usize)> for Padded {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &scalars(&self.data)[i * self.stride * LANES + j]
    }
}

impl IndexMut<(usize, usize)> for Padded {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut scalars_mut(&mut self.data)[i * self.stride * LANES + j]
    }
}

impl From<&DMatrix<f64>> for Padded {
    fn from(matrix: &DMatrix<f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }
}

impl From<Padded> for Table {
    fn from(matrix: Padded) -> Self {
        (0..matrix.rows).map(|i| matrix.row(i).to_vec()).collect()
    }
}

impl TryFrom<Table> for Padded {
    type Error = &'static str;

    fn try_from(table: Table) -> Result<Self, Self::Error> {
        let columns = table.first().map_or(0, Vec::len);
        if table.iter().any(|row| row.len() != columns) {
            return Err("a matrix has rows of different lengths");
        }
        Ok(Self::from_fn(table.len(), columns, |i, j| table[i][j]))
    }
}

//! Reading and changing the diagonal of a matrix.
#![allow(unsafe_code)]

use std::ops::Range;

use super::padded::{Padded, scalars, scalars_mut};
use super::simd::{LANES, Lanes, Level, Simd, dispatch, each_vector};

impl Padded {
    /// The diagonal.
    #[inline]
    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        let (all, step) = (scalars(&self.data), self.stride * LANES + 1);
        // Safety: element `(i, i)` exists for each `i` below both sizes.
        (0..self.diagonal_length()).map(move |i| unsafe { *all.get_unchecked(i * step) })
    }

    /// The diagonal, if the matrix is zero off it.
    pub fn only_diagonal(&self) -> Option<Vec<f64>> {
        let is_bare = |i| self.row(i).iter().enumerate().all(|(j, &value)| i == j || value == 0.0);
        (0..self.shape().0).all(is_bare).then(|| self.diagonal().collect())
    }

    /// Adds `scale` times these values to the diagonal.
    #[inline]
    pub fn add_to_diagonal(&mut self, scale: f64, values: &[f64]) {
        let (length, step) = (self.diagonal_length(), self.stride * LANES + 1);
        let all = scalars_mut(&mut self.data);
        for (i, value) in values[..length].iter().enumerate() {
            // Safety: as for `diagonal`.
            unsafe { *all.get_unchecked_mut(i * step) += scale * value };
        }
    }

    /// Writes the root of each element of the diagonal.
    #[inline]
    pub fn write_diagonal_roots(&self, roots: &mut [f64]) {
        self.write_diagonal_roots_on(Level::chosen(), roots);
    }

    #[inline]
    pub(super) fn write_diagonal_roots_on(&self, level: Level, roots: &mut [f64]) {
        dispatch!(level, |simd| self.each_vector_of_diagonal(
            simd,
            #[inline(always)]
            |part, squares| simd.store_part(simd.sqrt(squares), &mut roots[part])
        ))
    }

    /// Hands `work` each part of the diagonal, and its elements with zeros for the spare lanes.
    #[inline(always)]
    pub(super) fn each_vector_of_diagonal<S: Simd>(
        &self,
        simd: S,
        mut work: impl FnMut(Range<usize>, S::Vector),
    ) {
        let (all, step) = (scalars(&self.data), self.stride * LANES + 1);
        each_vector(
            self.diagonal_length(),
            #[inline(always)]
            |part| {
                let mut elements = Lanes::default();
                for (lane, element) in elements.0.iter_mut().enumerate() {
                    if lane < part.len() {
                        // Safety: as for `diagonal`.
                        *element = unsafe { *all.get_unchecked((part.start + lane) * step) };
                    }
                }
                work(part, simd.load(&elements));
            },
        );
    }

    #[inline]
    fn diagonal_length(&self) -> usize {
        self.shape().0.min(self.shape().1)
    }
}

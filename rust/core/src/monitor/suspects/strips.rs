//! A matrix with a column for each element of each suspect's size.
//!
//! The four suspects of a cause have their columns for one element side by side, as one *place*.
//! The whole is too large for the fastest cache, so it is kept in strips of columns, each of which
//! goes through all the arithmetic of a step at once.

use std::ops::{Index, IndexMut, Range};

use super::ONSETS;
use crate::linalg::{Four, LANES, Padded};

/// The columns in a strip, and the places.
pub const STRIP: usize = 2 * LANES;
pub const PLACES: usize = STRIP / ONSETS;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Strips(pub Vec<Padded>);

impl Strips {
    pub fn zeros(rows: usize, places: usize) -> Self {
        Self(vec![Padded::zeros(rows, STRIP); places.div_ceil(PLACES)])
    }

    pub fn rows(&self) -> usize {
        self.0.first().map_or(0, |strip| strip.shape().0)
    }

    /// One place of one row.
    #[inline(always)]
    pub fn get(&self, row: usize, place: usize) -> Four {
        let row = &self.0[place / PLACES].arrays::<STRIP>()[row];
        Four(row.as_chunks().0[place % PLACES])
    }

    pub fn write_column(&self, column: usize, values: &mut [f64]) {
        let rows = self.0[column / STRIP].arrays::<STRIP>();
        values.iter_mut().zip(rows).for_each(|(value, row)| *value = row[column % STRIP]);
    }

    pub fn set_column(&mut self, column: usize, values: &[f64]) {
        let rows = self.0[column / STRIP].flat_mut().0.as_chunks_mut::<STRIP>().0;
        rows.iter_mut().zip(values).for_each(|(row, value)| row[column % STRIP] = *value);
    }

    /// Makes a column a unit jump of one quantity. It must be zero already but for these `rows`.
    #[inline]
    pub fn set_jump(&mut self, (column, index): (usize, usize), rows: &[Range<usize>]) {
        let all = self.0[column / STRIP].flat_mut().0.as_chunks_mut::<STRIP>().0;
        let clear = |row: &mut [f64; STRIP]| row[column % STRIP] = 0.0;
        for rows in rows.iter().filter(|rows| !rows.is_empty()) {
            // A loop over single rows would spend most of its time on looping.
            let (groups, rest) = all[rows.clone()].as_chunks_mut::<6>();
            groups.iter_mut().for_each(|rows| rows.iter_mut().for_each(clear));
            rest.iter_mut().for_each(clear);
        }
        all[index][column % STRIP] = 1.0;
    }

    pub fn scale_row(&mut self, row: usize, factor: f64) {
        for strip in &mut self.0 {
            strip.row_mut(row).iter_mut().for_each(|value| *value *= factor);
        }
    }
}

impl Index<(usize, usize)> for Strips {
    type Output = f64;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.0[column / STRIP][(row, column % STRIP)]
    }
}

impl IndexMut<(usize, usize)> for Strips {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.0[column / STRIP][(row, column % STRIP)]
    }
}

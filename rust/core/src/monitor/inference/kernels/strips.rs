//! A matrix with a column for each element of each hypothesis's size.
//!
//! The four hypotheses of a cause have their columns for one element side by side, as one *group*.
//! The whole is too large for the fastest cache, so it is kept in strips of columns, each of which
//! goes through all the arithmetic of a step at once.

use crate::linalg::{Four, LANES, Padded};
use crate::monitor::inference::jump::ONSETS;

/// The columns in a strip, and the groups.
pub const STRIP: usize = 2 * LANES;
pub const GROUPS: usize = STRIP / ONSETS;

pub struct Strips(pub Vec<Padded>);

impl Strips {
    pub fn zeros(rows: usize, count: usize) -> Self {
        Self(vec![Padded::zeros(rows, STRIP); count])
    }

    pub fn rows(&self) -> usize {
        self.0.first().map_or(0, |strip| strip.shape().0)
    }

    /// One group of one row.
    #[inline(always)]
    pub fn get(&self, row: usize, group: usize) -> Four {
        let row = &self.0[group / GROUPS].arrays::<STRIP>()[row];
        Four(row.as_chunks().0[group % GROUPS])
    }

    pub fn write_column(&self, column: usize, values: &mut [f64]) {
        let rows = self.0[column / STRIP].arrays::<STRIP>();
        values.iter_mut().zip(rows).for_each(|(value, row)| *value = row[column % STRIP]);
    }

    pub fn set_column(&mut self, column: usize, values: &[f64]) {
        let rows = self.0[column / STRIP].flat_mut().0.as_chunks_mut::<STRIP>().0;
        rows.iter_mut().zip(values).for_each(|(row, value)| row[column % STRIP] = *value);
    }

    pub fn scale_row(&mut self, row: usize, factor: f64) {
        for strip in &mut self.0 {
            strip.row_mut(row).iter_mut().for_each(|value| *value *= factor);
        }
    }
}

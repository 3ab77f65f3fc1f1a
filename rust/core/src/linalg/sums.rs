//! Sums down the columns of a matrix, and along a long slice.
#![allow(unsafe_code)]

use super::padded::{Rows, scalars};
use super::picks::Picks;
use super::simd::{LANES, Lanes, Level, Simd, dispatch};

/// For each column `g` of a matrix, the sums that a regression of `r` on it needs.
#[derive(Clone, Debug)]
pub struct ColumnSums {
    score: Vec<Lanes>,
    square: Vec<Lanes>,
}

impl ColumnSums {
    pub fn new(columns: usize) -> Self {
        let zeros = vec![Lanes::default(); columns.div_ceil(LANES)];
        Self { score: zeros.clone(), square: zeros }
    }

    /// Sums over these `rows`.
    #[inline]
    pub fn gather(&mut self, columns: Rows, rows: &Picks, r: &[f64]) {
        self.gather_on(Level::chosen(), columns, rows, r);
    }

    pub(super) fn gather_on(&mut self, level: Level, columns: Rows, rows: &Picks, r: &[f64]) {
        let Rows { data, vectors, stride, .. } = columns;
        assert!(rows.last().is_none_or(|&i| i < r.len() && i * stride + vectors <= data.len()));
        dispatch!(level, |simd| for k in 0..vectors {
            let (data, stride, r) = (data, stride, r);
            let [mut score, mut square] = [simd.splat(0.0); 2];
            for run in rows.runs() {
                for i in run.clone() {
                    // Safety: the assertion above.
                    let (lanes, r) =
                        unsafe { (data.get_unchecked(i * stride + k), r.get_unchecked(i)) };
                    let g = simd.load(lanes);
                    score = simd.mul_add(g, simd.splat(*r), score);
                    square = simd.mul_add(g, g, square);
                }
            }
            self.score[k] = simd.store(score);
            self.square[k] = simd.store(square);
        })
    }

    /// `g'r`
    #[inline]
    pub fn score(&self) -> &[f64] {
        scalars(&self.score)
    }

    /// `g'g`
    #[inline]
    pub fn square(&self) -> &[f64] {
        scalars(&self.square)
    }
}

/// The sum.
#[inline(always)]
pub fn total(values: &[f64]) -> f64 {
    fold(values, 0.0, |a, b| a + b)
}

/// The largest of the values and `floor`. NaN does not count.
#[inline(always)]
pub fn largest(values: &[f64], floor: f64) -> f64 {
    fold(values, floor, |a, b| if b > a { b } else { a })
}

/// In eight chains, since one would wait for each operation in turn.
#[inline(always)]
fn fold(values: &[f64], neutral: f64, combine: impl Fn(f64, f64) -> f64 + Copy) -> f64 {
    let (vectors, rest) = values.as_chunks::<LANES>();
    let mut chains = [neutral; LANES];
    for vector in vectors {
        chains = std::array::from_fn(|i| combine(chains[i], vector[i]));
    }
    rest.iter().copied().fold(Lanes(chains).fold(combine), combine)
}

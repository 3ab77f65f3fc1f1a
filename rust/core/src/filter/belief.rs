//! A Gaussian.

use serde::{Deserialize, Serialize};

use crate::linalg::Padded;

/// A mean and its covariance, which is always symmetric to the last bit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Belief {
    /// The mean.
    pub x: Vec<f64>,
    /// The covariance.
    pub p: Padded,
}

impl Belief {
    /// Copies a belief of the same size, without allocating.
    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.p.clone_from(&other.p);
    }

    /// Writes the standard deviations.
    #[inline]
    pub fn write_sd(&self, sd: &mut [f64]) {
        self.p.write_diagonal_roots(sd);
    }

    /// The standard deviation of one variable.
    #[inline]
    pub fn sd(&self, index: usize) -> f64 {
        self.p[(index, index)].max(0.0).sqrt()
    }

    /// The mean of one variable's square.
    #[inline]
    pub fn mean_square(&self, index: usize) -> f64 {
        self.x[index].powi(2) + self.p[(index, index)]
    }

    /// The sizes, to check a restored belief against.
    pub fn shape(&self) -> (usize, (usize, usize)) {
        (self.x.len(), self.p.shape())
    }
}

//! What a hypothesis says has happened.

use nalgebra::{DMatrix, DVector};

/// The most onsets of one jump that are followed at a time.
pub const ONSETS: usize = 4;

/// A sudden change of some quantities, with the Gaussian prior of its size.
#[derive(Clone, Debug)]
pub struct Jump {
    pub indices: Vec<usize>,
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    /// How many onsets of it are followed: up to [`ONSETS`].
    pub onsets: usize,
}

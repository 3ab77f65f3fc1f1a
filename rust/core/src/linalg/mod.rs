//! Small dense matrices for the hot loops, with the vector width chosen at run time.
//!
//! nalgebra does the set-up. What runs at every step is a few kernels, chiefly [`product`],
//! [`Elimination`] and [`downdate`], over rows that are padded with zeros to whole vectors.

pub mod check;
mod combination;
mod downdate;
mod elimination;
mod padded;
mod product;
pub(crate) mod simd;
mod symmetric;
#[cfg(test)]
mod tests;
mod transpose;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use downdate::{Independent, MAX_DOWNDATE, downdate};
pub use elimination::{Elimination, Pivots};
pub use padded::{Factor, Padded, RowOperation, Rows, RowsMut};
pub use product::{Start, product};
pub use simd::{LANES, instruction_set, peak_multiply_adds};
pub(crate) use symmetric::{Symmetric, TILE};

/// A matrix as descriptions hold it: a list of rows.
pub type Table = Vec<Vec<f64>>;

/// Writes `a - b`, as far as `out` goes.
#[inline]
pub fn write_difference(out: &mut [f64], a: &[f64], b: &[f64]) {
    out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out = a - b);
}

/// The scalar product.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

//! Small dense matrices for the hot loops, with the vector width chosen at run time.
//!
//! nalgebra does the set-up. What runs at every step is a few kernels, chiefly [`product`],
//! [`Elimination`] and [`downdate`], over rows that are padded with zeros to whole vectors.
//! Those that fill the registers count in single ones (`register`), the rest in vectors (`simd`).
//! Vector instructions appear nowhere else: other modules at most hand a token on to a kernel.

pub mod check;
mod combination;
mod diagonal;
mod downdate;
mod elementary;
mod elimination;
mod four;
mod lanewise;
mod padded;
mod picked;
mod picks;
mod portable;
mod prefetch;
mod product;
mod register;
mod residuals;
pub(crate) mod scans;
mod simd;
mod sums;
mod symmetric;
#[cfg(test)]
mod tests;
mod transfer;
mod transpose;
mod working_factor;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use downdate::{GROUP, Independent, MAX_DOWNDATE, downdate};
pub(crate) use elementary::{exponentials, logarithms};
pub use elimination::{Elimination, Pivots};
pub(crate) use four::Four;
pub(crate) use lanewise::{Lanewise, LanewiseReadings};
pub use padded::{Factor, Padded, Rows, RowsMut};
pub(crate) use picked::{Rule, picked_product, subtract_gram};
pub(crate) use picks::Picks;
pub use prefetch::prefetch;
pub use product::{Start, product, upper_product};
pub(crate) use residuals::residuals;
pub use simd::{LANES, instruction_set, peak_multiply_adds};
pub(crate) use simd::{Lanes, Simd, Tiled, run_tiled, vectorised};
pub(crate) use sums::{ColumnSums, largest, total};
pub(crate) use symmetric::TILE;
pub(crate) use transfer::transfer;
pub(crate) use working_factor::{WorkingFactor, advance};

/// A matrix as descriptions hold it: a list of rows.
pub type Table = Vec<Vec<f64>>;

/// Writes `a - b`, as far as `out` goes.
#[inline]
pub fn write_difference(out: &mut [f64], a: &[f64], b: &[f64]) {
    out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out = a - b);
}

/// Whether all are finite. Without an early exit, so that it is vectorised.
#[inline]
pub fn are_finite(values: &[f64]) -> bool {
    values.iter().fold(true, |all, value| all & value.is_finite())
}

/// The scalar product.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

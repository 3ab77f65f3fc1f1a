//! The curves that wear follows over a life, as the failed engines show them.
//!
//! At the share `s` of its life an engine's wear is `Σ f_p(s) c_p`. The first curve falls from 1 to
//! 0 and the second rises from 0 to 1, so `c_0` is the engine when new and `c_1` at its end. The
//! others vanish at both ends, and say how its way between them differs from the usual.

use super::Example;
use super::track::Bin;
use crate::Result;
use crate::forecast::statistics::{Matrix, Vector, cholesky, mean, principal_axes};

const POLYNOMIALS: usize = 7;
/// The steps of a life at which the curves are tabulated.
const STEPS: usize = 400;

/// Legendre's polynomials of unit size, a column for each share of life. They are stretched to
/// resolve the end of life, where wear is fastest.
pub fn polynomials(shares: impl ExactSizeIterator<Item = f64>, count: usize) -> Matrix {
    let mut values = Matrix::zeros(count, shares.len());
    for (mut column, share) in values.column_iter_mut().zip(shares) {
        let x = 2.0 * share.powf(1.5) - 1.0;
        let (mut before, mut now) = (0.0, 1.0);
        for (k, value) in column.iter_mut().enumerate() {
            let k = k as f64;
            *value = now * (2.0 * k + 1.0).sqrt();
            (before, now) = (now, ((2.0 * k + 1.0) * x * now - k * before) / (k + 1.0));
        }
    }
    values
}

/// What a track says of the coefficients: `-2 ln likelihood = c'Jc - 2h'c + squares`.
pub struct Information {
    pub j: Matrix,
    pub h: Vector,
    pub squares: f64,
}

impl Information {
    /// The coefficients by least squares, and their covariance. What the track leaves open is zero.
    pub fn solve(&self) -> Result<(Vector, Matrix)> {
        let size = self.h.len();
        let vague = Matrix::identity(size, size) * (1e-7 * self.j.trace() / size as f64);
        let factor = cholesky(&self.j + vague)?;
        Ok((factor.solve(&self.h), factor.inverse()))
    }
}

/// A row for each curve, and a column for each step of a life.
pub struct Shape(Matrix);

impl Shape {
    /// The principal curves of the examples' paths.
    pub fn learn(examples: &[Example], curves: usize) -> Result<Self> {
        let steps = (0..STEPS + 1).map(|step| step as f64 / STEPS as f64);
        let any = Self(polynomials(steps, POLYNOMIALS));
        let mut moments = Matrix::zeros(POLYNOMIALS - 1, POLYNOMIALS - 1);
        for example in examples.iter().filter(|example| example.is_whole()) {
            let (c, _) = any.information(&example.bins, 0.0, example.life).solve()?;
            let c = Matrix::from_vec(c.len() / POLYNOMIALS, POLYNOMIALS, c.data.into());
            let changes = c.columns(1, POLYNOMIALS - 1);
            moments += changes.transpose() * changes;
        }
        let (_, axes) = principal_axes(moments)?;
        let principal = axes.columns(0, curves - 1).transpose() * any.0.rows(1, POLYNOMIALS - 1);
        let ends = |p: usize| (principal[(p, 0)], principal[(p, STEPS)]);
        // Wear that ends where it began has no way from new to worn; a straight one stands in.
        let rise = |step: usize| match ends(0) {
            (new, worn) if (worn - new).abs() > 0.5 => (principal[(0, step)] - new) / (worn - new),
            _ => step as f64 / STEPS as f64,
        };
        Ok(Self(Matrix::from_fn(curves, STEPS + 1, |p, step| match (p, rise(step)) {
            (0, rise) => 1.0 - rise,
            (1, rise) => rise,
            (_, rise) => {
                principal[(p - 1, step)] - (1.0 - rise) * ends(p - 1).0 - rise * ends(p - 1).1
            }
        })))
    }

    /// For an engine that lasts `life` flights, and is `setback` flights younger than its age.
    pub fn information(&self, bins: &[Bin], setback: f64, life: f64) -> Information {
        let (curves, k) = (self.0.nrows(), bins.first().map_or(0, |bin| bin.wear.len()));
        let size = curves * k;
        let (mut blocks, mut h) = (vec![0.0; size * size], Vector::zeros(size));
        let (mut f, mut squares) = (vec![0.0; curves], 0.0);
        for bin in bins {
            let at = ((bin.age - setback) / life).clamp(0.0, 1.0) * STEPS as f64;
            let step = (at as usize).min(STEPS - 1);
            let (before, after) = self.0.as_slice()[step * curves..].split_at(curves);
            (0..curves)
                .for_each(|p| f[p] = before[p] + (at - step as f64) * (after[p] - before[p]));
            let (precision, wear) = (bin.precision.as_slice(), bin.wear.as_slice());
            for (i, row) in precision.chunks_exact(k).enumerate() {
                let weighted = crate::linalg::dot(row, wear);
                squares += weighted * wear[i];
                (0..curves).for_each(|p| h[p * k + i] += f[p] * weighted);
            }
            for (p, q) in (0..curves).flat_map(|p| (0..=p).map(move |q| (p, q))) {
                let (block, weight) = (&mut blocks[(p * curves + q) * k * k..], f[p] * f[q]);
                block.iter_mut().zip(precision).for_each(|(sum, x)| *sum += weight * x);
            }
        }
        let mut j = Matrix::zeros(size, size);
        for (p, q) in (0..curves).flat_map(|p| (0..curves).map(move |q| (p, q))) {
            let block = &blocks[(p.max(q) * curves + p.min(q)) * k * k..][..k * k];
            j.view_mut((p * k, q * k), (k, k)).copy_from_slice(block);
        }
        Information { j, h, squares }
    }
}

/// The mean wear of some bins.
pub fn level(bins: &[Bin]) -> Vector {
    Vector::from_fn(bins[0].wear.len(), |i, _| mean(bins.iter().map(|bin| bin.wear[i])))
}

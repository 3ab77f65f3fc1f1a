//! The size `θ` of a suspected event: a Bayesian regression of whitened residuals on its signature.

use nalgebra::{Matrix2, Vector2};
use serde::{Deserialize, Serialize};

use super::readings::{Readings, Role};
use crate::linalg::dot;

/// For each column `g` of the signatures, sums over the readings in use.
pub(super) struct Evidence {
    /// `g'r`
    score: Vec<f64>,
    /// `g'g`
    square: Vec<f64>,
    /// `g'` times the next column.
    overlap: Vec<f64>,
}

impl Evidence {
    pub fn new(columns: usize) -> Self {
        let zeros = vec![0.0; columns];
        Self { score: zeros.clone(), square: zeros.clone(), overlap: zeros }
    }

    pub fn gather(&mut self, readings: &Readings) {
        let Self { score, square, overlap } = self;
        [&mut *score, square, overlap].into_iter().for_each(|sums| sums.fill(0.0));
        for j in readings.with_role(Role::Used) {
            let (g, r) = (readings.signatures(j), readings.white(j));
            score.iter_mut().zip(g).for_each(|(sum, g)| *sum += g * r);
            square.iter_mut().zip(g).for_each(|(sum, g)| *sum += g * g);
            overlap.iter_mut().zip(g).zip(&g[1..]).for_each(|((sum, g), next)| *sum += g * next);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Size {
    /// The first of its columns among the signatures.
    pub column: usize,
    pub mean: Vec<f64>,
    pub covariance: Vec<f64>,
}

impl Size {
    /// Learns from the readings in use. Returns the log of their likelihood, over that if `θ = 0`.
    pub fn learn(&mut self, readings: &Readings, evidence: &Evidence, scratch: &mut [f64]) -> f64 {
        let (Evidence { score, square, overlap }, c) = (evidence, self.column);
        // Nearly all sizes have one element or two, and learn from all readings at once.
        match (&mut self.mean[..], &mut self.covariance[..]) {
            ([mean], [variance]) => {
                let (left, shrink) = (score[c] - square[c] * *mean, 1.0 + square[c] * *variance);
                *variance /= shrink;
                let gain = *mean * (score[c] + left) + left * left * *variance;
                *mean += *variance * left;
                0.5 * (gain - shrink.ln())
            }
            (mean @ [_, _], covariance) => {
                let information = Matrix2::new(square[c], overlap[c], overlap[c], square[c + 1]);
                let (score, theta) =
                    (Vector2::new(score[c], score[c + 1]), Vector2::new(mean[0], mean[1]));
                let prior =
                    Matrix2::new(covariance[0], covariance[1], covariance[1], covariance[3]);
                // (I + P J)⁻¹ P, by Cayley and Hamilton.
                let area = prior.determinant().max(0.0);
                let shrink = 1.0
                    + prior.dot(&information).max(0.0)
                    + area * information.determinant().max(0.0);
                let adjugate = Matrix2::new(square[c + 1], -overlap[c], -overlap[c], square[c]);
                let posterior = (prior + adjugate * area) / shrink;
                let left = score - information * theta;
                let step = posterior * left;
                mean.copy_from_slice((theta + step).as_slice());
                covariance.copy_from_slice(posterior.as_slice());
                0.5 * (theta.dot(&(score + left)) + left.dot(&step) - shrink.ln())
            }
            _ => {
                let one = |j: usize| {
                    let (error, variance) = self.predict(readings, j, scratch);
                    self.absorb(error, variance, scratch);
                    0.5 * (readings.white(j).powi(2) - error * error / variance - variance.ln())
                };
                readings.with_role(Role::Used).map(one).sum()
            }
        }
    }

    /// What is left of one sensor's whitened residual, and the variance of that. `cross` receives
    /// its covariance with `θ`.
    pub fn predict(&self, readings: &Readings, sensor: usize, cross: &mut [f64]) -> (f64, f64) {
        let signature = &readings.signatures(sensor)[self.column..][..self.mean.len()];
        for (cross, row) in cross.iter_mut().zip(self.covariance.chunks_exact(signature.len())) {
            *cross = dot(row, signature);
        }
        (readings.white(sensor) - dot(signature, &self.mean), 1.0 + dot(signature, cross).max(0.0))
    }

    /// Learns from the reading last predicted.
    pub fn absorb(&mut self, error: f64, variance: f64, cross: &[f64]) {
        let rows = self.covariance.chunks_exact_mut(self.mean.len());
        for ((mean, row), gain) in self.mean.iter_mut().zip(rows).zip(cross) {
            let gain = gain / variance;
            *mean += gain * error;
            row.iter_mut().zip(cross).for_each(|(value, cross)| *value -= gain * cross);
        }
    }
}

//! The size `θ` of each hypothesis: a Bayesian regression of whitened residuals on its signature.

use std::ops::Range;

use super::signatures::Signatures;
use super::strips::GROUPS;
use crate::linalg::Four;
use crate::monitor::inference::innovation::Innovation;
use crate::monitor::inference::jump::{Jump, ONSETS};

/// A product of variances beyond this is in danger of overflowing.
const LARGEST_SHRINK: f64 = 1e200;

/// The sizes of one cause's hypotheses.
pub struct Sizes {
    /// The group of their first element, among the errors and the signatures.
    first: usize,
    pub mean: Vec<Four>,
    pub covariance: Vec<Four>,
}

/// A log-likelihood ratio `(gain - ln shrink) / 2`. The logarithms are best taken all together.
#[derive(Clone, Copy)]
pub struct Evidence {
    pub gain: Four,
    pub shrink: Four,
}

impl Sizes {
    /// Those of each jump, side by side.
    pub fn of_all(jumps: &[Jump]) -> Vec<Self> {
        let (mut next, mut onsets) = (0_usize, 0);
        let sizes = |jump: &Jump| {
            // A jump with fewer onsets is seldom raised, and strips of its own can be skipped.
            let first = if jump.onsets == onsets { next } else { next.next_multiple_of(GROUPS) };
            let (length, zeros) = (jump.indices.len(), |count| vec![Four::ZERO; count]);
            (next, onsets) = (first + length, jump.onsets);
            Self { first, mean: zeros(length), covariance: zeros(length * length) }
        };
        jumps.iter().map(sizes).collect()
    }

    /// Where one hypothesis has the column of element `a`.
    #[inline]
    pub fn column(&self, onset: usize, a: usize) -> usize {
        (self.first + a) * ONSETS + onset
    }

    #[inline(always)]
    pub fn groups(&self) -> Range<usize> {
        self.first..self.first + self.mean.len()
    }

    /// Whether they learn from all readings at once, through the sums of their signatures. Nearly
    /// all do, since they have one element or two.
    #[inline(always)]
    pub fn is_short(&self) -> bool {
        self.mean.len() == 1 || self.mean.len() == 2 && self.first.is_multiple_of(2)
    }

    /// Sets those of one hypothesis.
    #[inline]
    pub fn set(&mut self, onset: usize, mean: &[f64], covariance: impl Iterator<Item = f64>) {
        self.mean.iter_mut().zip(mean).for_each(|(to, mean)| to.0[onset] = *mean);
        self.covariance.iter_mut().zip(covariance).for_each(|(to, value)| to.0[onset] = value);
    }

    /// Learns from the readings in use. Returns their likelihood, over that if `θ = 0`.
    #[inline(always)]
    pub fn learn(
        &mut self,
        signatures: &Signatures,
        innovation: &Innovation,
        regressor: &mut Regressor,
    ) -> Evidence {
        let is_short = self.is_short();
        match (&mut self.mean[..], &mut self.covariance[..]) {
            ([mean], [variance]) => {
                let (score, square) = signatures.sums(self.first);
                let (left, shrink) = (score - square * *mean, square * *variance + 1.0);
                *variance = *variance / shrink;
                let gain = *mean * (score + left) + left * left * *variance;
                *mean = *mean + *variance * left;
                Evidence { gain, shrink }
            }
            ([mean0, mean1], [p00, p01, p10, p11]) if is_short => {
                // The score `G'r`, and the information `J = G'G`.
                let ((s0, j00), (s1, j11)) =
                    (signatures.sums(self.first), signatures.sums(self.first + 1));
                let j01 = signatures.overlap(self.first);
                // (I + P J)⁻¹ P, by Cayley and Hamilton.
                let area = (*p00 * *p11 - *p01 * *p01).positive();
                let trace = (*p00 * j00 + *p01 * j01 * 2.0 + *p11 * j11).positive();
                let shrink = trace + area * (j00 * j11 - j01 * j01).positive() + 1.0;
                let share = Four::ONE / shrink;
                (*p00, *p11) = (share * (*p00 + area * j11), share * (*p11 + area * j00));
                *p01 = share * (*p01 - area * j01);
                *p10 = *p01;

                let left = (s0 - j00 * *mean0 - j01 * *mean1, s1 - j01 * *mean0 - j11 * *mean1);
                let step = (*p00 * left.0 + *p01 * left.1, *p10 * left.0 + *p11 * left.1);
                let gain = *mean0 * (s0 + left.0)
                    + *mean1 * (s1 + left.1)
                    + left.0 * step.0
                    + left.1 * step.1;
                (*mean0, *mean1) = (*mean0 + step.0, *mean1 + step.1);
                Evidence { gain, shrink }
            }
            _ => {
                let (mut gain, mut shrink) = (Four::ZERO, Four::ONE);
                for &j in innovation.in_use.iter() {
                    let (error, variance) = self.predict(signatures, innovation, j, regressor);
                    let weight = Four::ONE / variance;
                    self.absorb(error, weight, regressor);
                    (gain, shrink) = (
                        gain - error * error * weight + innovation.white[j].powi(2),
                        shrink * variance,
                    );
                    if shrink.0.iter().any(|shrink| *shrink > LARGEST_SHRINK) {
                        (gain, shrink) = (gain - Four(shrink.0.map(f64::ln)), Four::ONE);
                    }
                }
                Evidence { gain, shrink }
            }
        }
    }

    /// What is left of one reading's whitened residual, and the variance of that.
    #[inline(always)]
    pub fn predict(
        &self,
        signatures: &Signatures,
        innovation: &Innovation,
        reading: usize,
        Regressor { signature, cross }: &mut Regressor,
    ) -> (Four, Four) {
        let signature = &mut signature[..self.mean.len()];
        for (g, group) in signature.iter_mut().zip(self.groups()) {
            *g = signatures.kept.get(reading, group);
        }
        for (cross, row) in cross.iter_mut().zip(self.covariance.chunks_exact(signature.len())) {
            *cross = dot(row, signature);
        }
        let white = Four([innovation.white[reading]; 4]);
        (white - dot(signature, &self.mean), dot(signature, cross).positive() + 1.0)
    }

    /// Learns from the reading last predicted, whose `weight` is one over its variance, or zero.
    #[inline(always)]
    pub fn absorb(&mut self, error: Four, weight: Four, Regressor { cross, .. }: &Regressor) {
        let rows = self.covariance.chunks_exact_mut(self.mean.len());
        for ((mean, row), &own) in self.mean.iter_mut().zip(rows).zip(cross) {
            let gain = own * weight;
            *mean = *mean + gain * error;
            for (value, &cross) in row.iter_mut().zip(cross) {
                *value = *value - gain * cross;
            }
        }
    }
}

/// One reading's signature, and its covariance with `θ`.
pub struct Regressor {
    signature: Vec<Four>,
    cross: Vec<Four>,
}

impl Regressor {
    /// For sizes of up to so many elements.
    pub fn new(longest: usize) -> Self {
        Self { signature: vec![Four::ZERO; longest], cross: vec![Four::ZERO; longest] }
    }

    pub fn longest(&self) -> usize {
        self.cross.len()
    }
}

#[inline(always)]
fn dot(a: &[Four], b: &[Four]) -> Four {
    let mut sum = Four::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum = sum + a * b;
    }
    sum
}

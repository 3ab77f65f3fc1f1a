//! One sample's readings against the filter: which to believe, and what they say.
//!
//! The readings in use are whitened one after another. A reading that is held out is whitened given
//! all those in use, so it can still weigh the hypotheses without touching the filter.

use std::f64::consts::{PI, TAU};

use super::support::{Structure, Support};
use crate::filter::{Belief, CANCELLATION};
use crate::linalg::{
    ColumnSums, Elimination, Padded, Picks, Pivots, Rule, Start, dot, picked_product, product,
    write_difference,
};

/// Residuals beyond this many standard deviations are all equally absurd.
const ABSURD: f64 = 1e6;
/// The scale of a spike's Cauchy distribution, in standard deviations of the residual.
const SPIKE_SCALE: f64 = 10.0;

/// A linear observation: `values = H (x - origin) + noise`.
pub struct Readings {
    /// NaN for one that is absent.
    pub values: Vec<f64>,
    pub origin: Vec<f64>,
    /// `H'`: the state by the readings.
    pub h_t: Padded,
    /// The covariance of the noise.
    pub r: Padded,
    /// Which of the model's loadings `h_t` holds below its head, to save copying them again.
    pub loading: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Used,
    HeldOut,
    Absent,
}

/// A workspace; nothing in it outlives a step.
pub struct Innovation {
    pub readings: Readings,
    roles: Vec<Role>,
    /// Those in use, and those that are not absent.
    pub(super) in_use: Picks,
    pub(super) present: Picks,
    /// `H P`, and `S = H P H' + R`.
    pub(super) cross: Padded,
    covariance: Padded,
    /// `origin - x`, and the readings less what `x` predicts: all, then NaN for those not in use.
    shift: Vec<f64>,
    residual: Vec<f64>,
    pub(super) used: Vec<f64>,
    elimination: Elimination,
    pub(super) pivots: Pivots,
    identity: Padded,
    /// The whitener `W`, and `W'`.
    whitener: Padded,
    pub(super) whitener_t: Padded,
    /// Of the columns of `W`, with the whitened residuals: `S⁻¹r` and the diagonal of `S⁻¹`.
    sums: ColumnSums,
    /// `W r` and `(W H)'`
    pub(super) white: Vec<f64>,
    pub(super) white_h_t: Padded,
}

impl Innovation {
    pub fn new(size: usize, count: usize) -> Self {
        let (vector, square) = (|| vec![0.0; count], || Padded::zeros(count, count));
        let (origin, h_t) = (vec![0.0; size], Padded::zeros(size, count));
        Self {
            readings: Readings { values: vector(), origin, h_t, r: square(), loading: None },
            roles: vec![Role::Absent; count],
            in_use: Picks::all(count),
            present: Picks::all(count),
            cross: Padded::zeros(count, size),
            covariance: square(),
            shift: vec![0.0; size],
            residual: vector(),
            used: vector(),
            elimination: Elimination::new(count, count),
            pivots: Pivots::Sound,
            identity: Padded::identity(count),
            whitener: square(),
            whitener_t: square(),
            sums: ColumnSums::new(count),
            white: vector(),
            white_h_t: Padded::zeros(size, count),
        }
    }

    pub fn role(&self, reading: usize) -> Role {
        self.roles[reading]
    }

    pub fn is_empty(&self) -> bool {
        self.present.is_empty()
    }

    /// The readings that are held out.
    pub fn held_out(&self) -> impl Iterator<Item = usize> {
        let any = if self.present.len() > self.in_use.len() { &self.present[..] } else { &[] };
        any.iter().copied().filter(|&j| self.roles[j] == Role::HeldOut)
    }

    /// The furthest that a held-out reading is from the filter, in standard deviations.
    pub fn largest_outlier(&self) -> Option<f64> {
        self.held_out().map(|j| self.white[j].abs()).reduce(f64::max)
    }

    /// A used reading's distance from what the others say, and the variance of that distance.
    pub fn surprise(&self, reading: usize) -> (f64, f64) {
        let (score, precision) = (self.sums.score()[reading], self.sums.square()[reading]);
        if precision > 0.0 { (score / precision, 1.0 / precision) } else { (0.0, f64::MAX) }
    }

    /// Leaves out the whole row, after it has been screened.
    pub fn hold_out_all(&mut self) {
        self.in_use.iter().for_each(|&j| self.roles[j] = Role::HeldOut);
        self.in_use.choose(std::iter::empty());
    }

    /// The log of the readings' density if nothing has happened.
    pub fn log_density(&self, spike_rate: impl Fn(usize) -> f64) -> f64 {
        let density = |j: usize| match self.roles[j] {
            Role::HeldOut => Outlier::new(self.white[j], spike_rate(j)).density().ln(),
            _ => -0.5 * (self.white[j].powi(2) + TAU.ln()),
        };
        self.present.iter().map(|&j| density(j) + self.whitener[(j, j)].ln()).sum()
    }

    /// Holds out the reading that disagrees most with the others and the `reference` state, until
    /// none is beyond the threshold. Then whitens them all against the filter.
    pub(super) fn screen(
        &mut self,
        (filter, support, structure): (&Belief, &Support, &Structure),
        reference: &[f64],
        threshold: f64,
    ) {
        let count = self.roles.len();
        for (role, value) in self.roles.iter_mut().zip(&self.readings.values) {
            *role = if value.is_nan() { Role::Absent } else { Role::Used };
        }
        self.present.choose((0..count).filter(|&j| self.roles[j] == Role::Used));
        self.predict_covariance(&filter.p, support);
        self.compare(reference);
        // Each pass but the last holds out one more reading.
        for _ in 0..=count {
            self.pivots =
                self.elimination.run(&self.covariance, &self.identity, &self.used, CANCELLATION);
            self.whitener.view_mut().copy_from(self.elimination.w());
            self.sums.gather(self.whitener.view(), &self.present, self.elimination.r());
            match self.most_surprising() {
                Some((j, square)) if square > threshold * threshold => {
                    (self.roles[j], self.used[j]) = (Role::HeldOut, f64::NAN);
                }
                _ => break,
            }
        }
        self.in_use.choose((0..count).filter(|&j| self.roles[j] == Role::Used));
        if reference != filter.x {
            self.compare(&filter.x);
        }
        self.whiten(structure);
    }

    fn predict_covariance(&mut self, p: &Padded, Support { all, observed, .. }: &Support) {
        let Self { readings: Readings { h_t, r, .. }, cross, covariance, present, .. } = self;
        let (out, p) = (cross.view_mut().columns(0..all.end()), p.view().columns(0..all.end()));
        picked_product((out, present), Rule::Replace, h_t, (p, observed));
        let mut start = Start::AddTo(r.view());
        for run in observed.runs() {
            let columns = cross.factor().t().rows(run.clone()).t();
            product(covariance.view_mut(), start, columns, h_t.view().rows(run.clone()));
            start = Start::Increase;
        }
    }

    /// Sets the residuals to those of the state `x`.
    fn compare(&mut self, x: &[f64]) {
        let Readings { values, origin, h_t, .. } = &self.readings;
        write_difference(&mut self.shift, origin, x);
        h_t.write_product(values, &self.shift, &mut self.residual);
        for (j, (residual, used)) in self.residual.iter_mut().zip(&mut self.used).enumerate() {
            let limit = ABSURD * ABSURD * self.covariance[(j, j)];
            if self.roles[j] == Role::Absent {
                *residual = 0.0;
            } else if *residual * *residual > limit {
                *residual = limit.sqrt().copysign(*residual);
            }
            *used = if self.roles[j] == Role::Used { *residual } else { f64::NAN };
        }
    }

    /// The used reading furthest from what the others say, and that distance squared, in sd.
    fn most_surprising(&self) -> Option<(usize, f64)> {
        let (score, precision) = (self.sums.score(), self.sums.square());
        let square =
            |j: usize| if precision[j] > 0.0 { score[j].powi(2) / precision[j] } else { 0.0 };
        let used = self.present.iter().filter(|&&j| self.roles[j] == Role::Used);
        used.map(|&j| (j, square(j))).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn whiten(&mut self, Structure { direct, mixed, .. }: &Structure) {
        for j in 0..self.roles.len() {
            if self.roles[j] == Role::HeldOut {
                self.regress_on_used(j);
            }
        }
        let Self { whitener_t, white_h_t, readings, .. } = self;
        whitener_t.copy_from_transposed(&self.whitener);
        whitener_t.write_product(&[], &self.residual, &mut self.white);
        for run in mixed.runs() {
            let out = white_h_t.view_mut().rows(run.clone());
            product(out, Start::Zero, readings.h_t.factor().rows(run.clone()), whitener_t.view());
        }
        for (quantities, readings) in direct.iter().cloned() {
            white_h_t.view_mut().rows(quantities).copy_from(whitener_t.view().rows(readings));
        }
    }

    /// Writes a held-out reading's row of the whitener.
    fn regress_on_used(&mut self, j: usize) {
        let (row, total) = (self.whitener.row_mut(j), self.covariance[(j, j)]);
        let mut variance = total;
        row[j] = 1.0;
        for used in self.in_use.iter().map(|&k| self.elimination.w_row(k)) {
            let slope = dot(used, self.covariance.row(j));
            row.iter_mut().zip(used).for_each(|(value, used)| *value -= slope * used);
            variance -= slope * slope;
        }
        let sd = variance.max(f64::EPSILON * total).sqrt();
        row.iter_mut().for_each(|value| *value /= sd);
    }
}

/// A held-out reading, whitened. It is a spike, at its sensor's rate, or else sound.
pub(super) struct Outlier {
    white: f64,
    rate: f64,
    /// The density of its being a spike.
    pub spike: f64,
}

impl Outlier {
    pub fn new(white: f64, rate: f64) -> Self {
        let spike = rate / (PI * SPIKE_SCALE * (1.0 + (white / SPIKE_SCALE).powi(2)));
        Self { white, rate, spike }
    }

    /// The density of its being sound, under a hypothesis that leaves this error and variance.
    pub fn sound(&self, error: f64, variance: f64) -> f64 {
        (1.0 - self.rate) * (-0.5 * error * error / variance).exp() / (TAU * variance).sqrt()
    }

    /// Its density if nothing has happened.
    pub fn density(&self) -> f64 {
        self.spike + self.sound(self.white, 1.0)
    }
}

//! One sample's readings: which to believe, and what they say.
//!
//! The readings in use are whitened one after another. A reading that is held out is whitened given
//! all those in use, so it can still weigh the suspects without touching the filter.

use super::discrepancy::View;
use super::sensors::Watches;
use super::slopes::Slopes;
use super::state::Layout;
use crate::Result;
use crate::filter::{Belief, Observation, Update};
use crate::linalg::{Elimination, Padded, Start, dot, product};

/// Residuals beyond this many standard deviations are all equally absurd.
const ABSURD: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Used,
    HeldOut,
    Absent,
}

/// Scratch space; nothing in it outlives a step. The readings are the sensors', then the sisters'.
pub(super) struct Readings {
    layout: Layout,
    roles: Vec<Role>,
    /// `H'`: the state by readings. But for health it is that of this phase.
    sensitivity: Padded,
    phase: Option<usize>,
    /// The covariance of the noise, and of the residuals.
    noise: Padded,
    covariance: Padded,
    /// Each reading less what the model gave for it.
    innovation: Vec<f64>,
    /// Each reading less the filter's prediction, and less the one by which it is judged.
    residual: Vec<f64>,
    judged: Vec<f64>,
    /// Each used reading's distance from what the others say, and the variance of that distance.
    surprise: Vec<(f64, f64)>,
    /// The residuals, whitened.
    white: Vec<f64>,
    /// What each error that was last carried adds to the readings: as it is, and whitened.
    plain_signatures: Padded,
    signatures: Padded,
    /// `H P`
    cross: Padded,
    /// The residuals of the readings in use; NaN for the others.
    used: Vec<f64>,
    update: Update,
    elimination: Elimination,
    identity: Padded,
    whitener: Padded,
}

impl Readings {
    pub fn new(layout: Layout, readings: usize, errors: usize) -> Self {
        let (m, size) = (readings, layout.size());
        Self {
            layout,
            roles: vec![Role::Absent; m],
            sensitivity: Padded::zeros(size, m),
            phase: None,
            noise: Padded::zeros(m, m),
            covariance: Padded::zeros(m, m),
            innovation: vec![0.0; m],
            residual: vec![0.0; m],
            judged: vec![0.0; m],
            surprise: vec![(0.0, 0.0); m],
            white: vec![0.0; m],
            plain_signatures: Padded::zeros(m, errors),
            signatures: Padded::zeros(m, errors),
            cross: Padded::zeros(m, size),
            used: vec![0.0; m],
            update: Update::new(size, m),
            elimination: Elimination::new(m, m),
            identity: Padded::identity(m),
            whitener: Padded::zeros(m, m),
        }
    }

    pub fn role(&self, reading: usize) -> Role {
        self.roles[reading]
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(move |&j| self.roles[j] == role)
    }

    pub fn white(&self, reading: usize) -> f64 {
        self.white[reading]
    }

    pub fn signatures(&self, reading: usize) -> &[f64] {
        self.signatures.row(reading)
    }

    pub fn surprise(&self, reading: usize) -> (f64, f64) {
        self.surprise[reading]
    }

    /// Takes a sample as it compared with the model, and what the sensors' histories say of it.
    pub fn take(
        &mut self,
        view: &View,
        observed: &Observation,
        sisters: &[f64],
        watches: &Watches,
    ) {
        let m = self.layout.sensors;
        if self.phase != Some(observed.answer.phase) {
            self.phase = Some(observed.answer.phase);
            self.sensitivity.clone_from(&view.loading);
        }
        for i in 0..self.layout.health {
            self.sensitivity.row_mut(i)[..m].copy_from_slice(observed.c_t().row(i));
        }
        self.noise.clone_from(&view.noise);
        let arrived = observed.innovation.iter().chain(sisters).chain(std::iter::repeat(&f64::NAN));
        for (j, &innovation) in arrived.take(self.roles.len()).enumerate() {
            let is_absent = innovation.is_nan() || !view.is_read[j % m] || watches.is_stuck(j);
            self.roles[j] = if is_absent { Role::Absent } else { Role::Used };
            self.innovation[j] = innovation;
            let row = self.noise.row_mut(j)[j - j % m..].iter_mut();
            row.zip(observed.r.row(j % m)).for_each(|(sum, noise)| *sum += noise);
            self.noise[(j, j)] += watches.extra_noise(j);
        }
    }

    /// Lets `slopes` choose the Jacobian, given the conditions and their noise.
    pub fn steady_slopes(
        &mut self,
        slopes: &mut Slopes,
        inputs: (&[f64], &[f64]),
        latest: &Padded,
    ) {
        slopes.choose(inputs, latest, &mut self.sensitivity);
    }

    /// Adds to the noise what an error in each health parameter would, given its `variance`.
    pub fn doubt_model(&mut self, variance: impl Fn(usize) -> f64) {
        for i in 0..self.layout.health {
            let (slopes, variance) = (self.sensitivity.row(i), variance(i));
            for (j, slope) in slopes.iter().enumerate() {
                let row = self.noise.row_mut(j).iter_mut().zip(slopes);
                row.for_each(|(noise, other)| *noise += slope * other * variance);
            }
        }
    }

    /// Compares the readings with the filter, and with the state by which they are judged. The
    /// model was asked at the health `point`. `scratch` is as long as the state.
    pub fn compare(&mut self, filter: &[f64], judge: &[f64], point: &[f64], scratch: &mut [f64]) {
        for (state, residual) in [(filter, &mut self.residual), (judge, &mut self.judged)] {
            scratch.iter_mut().zip(state).for_each(|(minus, x)| *minus = -x);
            scratch.iter_mut().zip(point).for_each(|(minus, point)| *minus += point);
            self.sensitivity.write_product(&self.innovation, scratch, residual);
        }
    }

    /// Holds out the reading that disagrees most with the others, until none is beyond the threshold.
    pub fn screen(&mut self, belief: &Belief, threshold: f64) {
        let count = self.roles.len();
        observe(self.layout, &self.sensitivity, &belief.p, &mut self.cross);
        let noise = Start::AddTo(self.noise.view());
        product(self.covariance.view_mut(), noise, self.cross.factor(), self.sensitivity.view());

        // Each pass but the last holds out one more reading.
        for _ in 0..=count {
            for j in 0..count {
                let residual = self.bounded(j, self.judged[j]);
                self.used[j] = if self.roles[j] == Role::Used { residual } else { f64::NAN };
            }
            self.elimination.run(&self.covariance, &self.identity, &self.used, 0.0);
            match self.most_surprising() {
                Some((j, square)) if square > threshold * threshold => {
                    self.roles[j] = Role::HeldOut
                }
                _ => break,
            }
        }
        self.complete_whitener();
        for j in 0..count {
            let present = self.roles[j] != Role::Absent;
            self.residual[j] = if present { self.bounded(j, self.residual[j]) } else { 0.0 };
            self.used[j] = if self.roles[j] == Role::Used { self.residual[j] } else { f64::NAN };
        }
        for (j, white) in self.white.iter_mut().enumerate() {
            *white = dot(self.whitener.row(j), &self.residual);
        }
    }

    pub fn hold_out_all(&mut self) {
        for role in self.roles.iter_mut().filter(|role| **role == Role::Used) {
            *role = Role::HeldOut;
        }
        self.used.fill(f64::NAN);
    }

    fn bounded(&self, sensor: usize, residual: f64) -> f64 {
        let limit = ABSURD * self.covariance[(sensor, sensor)].sqrt();
        residual.max(-limit).min(limit)
    }

    /// The used reading furthest from what the others say, and that distance squared, in sd.
    fn most_surprising(&mut self) -> Option<(usize, f64)> {
        self.surprise.fill((0.0, 0.0));
        for (k, white) in self.elimination.r().iter().enumerate() {
            for ((score, precision), t) in self.surprise.iter_mut().zip(self.elimination.w_row(k)) {
                (*score, *precision) = (*score + t * white, *precision + t * t);
            }
        }
        for surprise in &mut self.surprise {
            let (score, precision) = *surprise;
            *surprise = if precision > 0.0 {
                (score / precision, 1.0 / precision)
            } else {
                (0.0, f64::MAX)
            };
        }
        let square = |j: usize| (j, self.surprise[j].0.powi(2) / self.surprise[j].1);
        self.with_role(Role::Used).map(square).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Copies the rows of the readings in use, and regresses each held-out reading on them.
    fn complete_whitener(&mut self) {
        let m = self.roles.len();
        for j in 0..m {
            let row = self.whitener.row_mut(j);
            row.copy_from_slice(&self.elimination.w_row(j)[..m]);
            if self.roles[j] == Role::HeldOut {
                let total = self.covariance[(j, j)];
                let mut variance = total;
                row[j] = 1.0;
                for used in (0..m).map(|k| self.elimination.w_row(k)) {
                    let slope = dot(used, self.covariance.row(j));
                    row.iter_mut().zip(used).for_each(|(value, used)| *value -= slope * used);
                    variance -= slope * slope;
                }
                let sd = variance.max(f64::EPSILON * total).sqrt();
                row.iter_mut().for_each(|value| *value /= sd);
            }
        }
    }

    /// The Kalman update with the readings in use.
    pub fn update(&mut self, belief: &mut Belief) -> Result<()> {
        self.update.apply(belief, &self.sensitivity, &self.noise, &self.used)
    }

    /// Takes errors of the filter through its last update, and sets their `signatures`.
    pub fn carry(&mut self, belief: &Belief, errors: &mut Padded) {
        observe(self.layout, &self.sensitivity, errors, &mut self.plain_signatures);
        let plain = self.plain_signatures.view();
        product(self.signatures.view_mut(), Start::Zero, self.whitener.factor(), plain);
        let gain = self.update.elimination().w().factor(self.layout.size()).t();
        // A sound sensor's offset and slope have no variance, and so no gain.
        let wear = self.layout.offset(0);
        let faulty = (wear..self.layout.size()).filter(|&i| belief.p[(i, i)] > 0.0);
        for rows in std::iter::once(0..wear).chain(faulty.map(|i| i..i + 1)) {
            let errors = errors.view_mut().rows(rows.clone());
            product(errors, Start::Decrease, gain.rows(rows), self.signatures.view());
        }
    }
}

/// `H states`, of which only the levels, the wanders and the offsets count.
fn observe(layout: Layout, sensitivity: &Padded, states: &Padded, readings: &mut Padded) {
    let (own, sisters) = (0..layout.sensors, layout.sensors..readings.shape().0);
    let slopes = sensitivity.factor().rows(0..layout.rate(0)).t();
    let seen = states.view().rows(0..layout.rate(0));
    let offsets = Start::AddTo(states.view().rows(layout.offset(0)..layout.slope(0)));
    product(readings.view_mut().rows(own.clone()), offsets, slopes.rows(own), seen);
    if !sisters.is_empty() {
        product(readings.view_mut().rows(sisters.clone()), Start::Zero, slopes.rows(sisters), seen);
    }
}

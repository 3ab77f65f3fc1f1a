//! One sample's readings: which to believe, and what they say.
//!
//! The readings in use are whitened one after another. A reading that is held out is whitened given
//! all those in use, so it can still weigh the suspects without touching the filter.

use super::discrepancy::View;
use super::live::Live;
use super::sensors::Watches;
use super::slopes::Slopes;
use super::state::Layout;
use crate::filter::{Belief, CANCELLATION, Observation};
use crate::linalg::{
    ColumnSums, Elimination, Padded, Picks, Pivots, Rule, Start, dot, picked_product, product,
};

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
    /// Those in use, and those that are not absent, once they have been screened.
    in_use: Picks,
    present: Picks,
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
    /// The residuals, whitened.
    white: Vec<f64>,
    /// `H P`
    cross: Padded,
    /// The residuals of the readings in use; NaN for the others.
    used: Vec<f64>,
    elimination: Elimination,
    pivots: Pivots,
    identity: Padded,
    /// The whitener `W`, and `W'`.
    whitener: Padded,
    whitener_t: Padded,
    /// Of the columns of `W`, with the whitened residuals: `S⁻¹r` and the diagonal of `S⁻¹`.
    sums: ColumnSums,
    /// `(W H)'`
    whitened_sensitivity: Padded,
}

impl Readings {
    pub fn new(layout: Layout, readings: usize) -> Self {
        let (m, size) = (readings, layout.size());
        Self {
            layout,
            roles: vec![Role::Absent; m],
            in_use: Picks::all(m),
            present: Picks::all(m),
            sensitivity: Padded::zeros(size, m),
            phase: None,
            noise: Padded::zeros(m, m),
            covariance: Padded::zeros(m, m),
            innovation: vec![0.0; m],
            residual: vec![0.0; m],
            judged: vec![0.0; m],
            white: vec![0.0; m],
            cross: Padded::zeros(m, size),
            used: vec![0.0; m],
            elimination: Elimination::new(m, m),
            pivots: Pivots::Sound,
            identity: Padded::identity(m),
            whitener: Padded::zeros(m, m),
            whitener_t: Padded::zeros(m, m),
            sums: ColumnSums::new(m),
            whitened_sensitivity: Padded::zeros(size, m),
        }
    }

    pub fn role(&self, reading: usize) -> Role {
        self.roles[reading]
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(move |&j| self.roles[j] == role)
    }

    pub fn in_use(&self) -> &Picks {
        &self.in_use
    }

    pub fn present(&self) -> &Picks {
        &self.present
    }

    pub fn white(&self) -> &[f64] {
        &self.white
    }

    /// A used reading's distance from what the others say, and the variance of that distance.
    pub fn surprise(&self, reading: usize) -> (f64, f64) {
        let (score, precision) = (self.sums.score()[reading], self.sums.square()[reading]);
        if precision > 0.0 { (score / precision, 1.0 / precision) } else { (0.0, f64::MAX) }
    }

    /// `(W H)'`: the state by the readings.
    pub fn whitened_sensitivity(&self) -> &Padded {
        &self.whitened_sensitivity
    }

    /// `W'`
    pub fn whitener_t(&self) -> &Padded {
        &self.whitener_t
    }

    /// `H P`
    pub fn cross(&self) -> &Padded {
        &self.cross
    }

    /// Whether `W` has kept its digits.
    pub fn is_well_conditioned(&self) -> bool {
        self.pivots == Pivots::Sound
    }

    /// `H'`, `R`, and the residuals with NaN for the readings that are not in use.
    pub fn unwhitened(&self) -> (&Padded, &Padded, &[f64]) {
        (&self.sensitivity, &self.noise, &self.used)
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
        self.innovation.fill(f64::NAN);
        for (first, arrived) in
            (0..self.roles.len()).step_by(m).zip([&observed.innovation, sisters])
        {
            let innovations = self.innovation[first..][..m].iter_mut();
            innovations.zip(arrived).for_each(|(to, from)| *to = *from);
            for (j, &is_read) in (first..).zip(&view.is_read) {
                let is_absent = self.innovation[j].is_nan() || !is_read || watches.is_stuck(j);
                self.roles[j] = if is_absent { Role::Absent } else { Role::Used };
            }
        }
        self.set_noise(&view.noise, &observed.r, watches);
    }

    /// The phase's noise, the `stated` noise for the sensors and again for the sisters, and what
    /// each has shown beyond that.
    fn set_noise(&mut self, of_phase: &Padded, stated: &Padded, watches: &Watches) {
        let m = self.layout.sensors;
        self.noise.clone_from(of_phase);
        if self.roles.len() == m {
            self.noise.add_scaled(1.0, stated);
        } else {
            for j in 0..self.roles.len() {
                let row = self.noise.row_mut(j)[j - j % m..].iter_mut();
                row.zip(stated.row(j % m)).for_each(|(sum, noise)| *sum += noise);
            }
        }
        (0..self.roles.len()).for_each(|j| self.noise[(j, j)] += watches.extra_noise(j));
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
    pub fn screen(&mut self, belief: &Belief, live: &Live, threshold: f64) {
        let count = self.roles.len();
        let present = (0..count).filter(|&j| self.roles[j] != Role::Absent);
        self.present.choose(0, present);
        self.predict_covariance(&belief.p, live);
        // Each pass but the last holds out one more reading.
        for _ in 0..=count {
            for j in 0..count {
                let residual = self.bounded(j, self.judged[j]);
                self.used[j] = if self.roles[j] == Role::Used { residual } else { f64::NAN };
            }
            self.pivots =
                self.elimination.run(&self.covariance, &self.identity, &self.used, CANCELLATION);
            self.whitener.view_mut().copy_from(self.elimination.w());
            self.sums.gather(self.whitener.view(), &self.present, self.elimination.r());
            match self.most_surprising() {
                Some((j, square)) if square > threshold * threshold => {
                    self.roles[j] = Role::HeldOut
                }
                _ => break,
            }
        }
        self.whiten();
    }

    /// Whitens the filter's residuals, and `H`.
    fn whiten(&mut self) {
        let count = self.roles.len();
        self.complete_whitener();
        for j in 0..count {
            let present = self.roles[j] != Role::Absent;
            self.residual[j] = if present { self.bounded(j, self.residual[j]) } else { 0.0 };
            self.used[j] = if self.roles[j] == Role::Used { self.residual[j] } else { f64::NAN };
        }
        self.whitener_t.copy_from_transposed(&self.whitener);
        self.whitener_t.write_product(&[], &self.residual, &mut self.white);
        self.in_use.choose(0, (0..count).filter(|&j| self.roles[j] == Role::Used));
        let (layout, whitener) = (self.layout, self.whitener_t.view());
        let (seen, slopes) = (0..layout.rate(0), self.sensitivity.factor().rows(0..layout.rate(0)));
        product(self.whitened_sensitivity.view_mut().rows(seen), Start::Zero, slopes, whitener);
        let offsets = self.whitened_sensitivity.view_mut().rows(layout.offset(0)..layout.slope(0));
        offsets.copy_from(whitener.rows(0..layout.sensors));
    }

    /// `H P` and `S = H P H' + R`. Only the levels, the wanders and the offsets are in `H`.
    fn predict_covariance(&mut self, p: &Padded, live: &Live) {
        let Self { layout, sensitivity, cross, covariance, noise, present, .. } = self;
        let (out, p) = (cross.view_mut().columns(0..live.end()), p.view().columns(0..live.end()));
        picked_product((out, present), Rule::Replace, sensitivity, (p, live.seen()));
        let (levels, offsets) = live.seen().split_at(layout.rate(0));
        let (seen, slopes) =
            (cross.view().factor(levels.len()), sensitivity.view().rows(0..levels.len()));
        product(covariance.view_mut(), Start::AddTo(noise.view()), seen, slopes);
        for &i in present.iter().filter(|_| !offsets.is_empty()) {
            let (sums, cross) = (covariance.row_mut(i), cross.row(i));
            offsets.iter().for_each(|&offset| sums[offset - layout.offset(0)] += cross[offset]);
        }
    }

    pub fn hold_out_all(&mut self) {
        for role in self.roles.iter_mut().filter(|role| **role == Role::Used) {
            *role = Role::HeldOut;
        }
        self.in_use.choose(0, std::iter::empty());
    }

    fn bounded(&self, sensor: usize, residual: f64) -> f64 {
        let square = ABSURD * ABSURD * self.covariance[(sensor, sensor)];
        if residual * residual <= square { residual } else { square.sqrt().copysign(residual) }
    }

    /// The used reading furthest from what the others say, and that distance squared, in sd.
    fn most_surprising(&self) -> Option<(usize, f64)> {
        let (score, precision) = (self.sums.score(), self.sums.square());
        let square =
            |j: usize| if precision[j] > 0.0 { score[j].powi(2) / precision[j] } else { 0.0 };
        self.with_role(Role::Used).map(|j| (j, square(j))).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Regresses each held-out reading on those in use.
    fn complete_whitener(&mut self) {
        let m = self.roles.len();
        for j in 0..m {
            if self.roles[j] == Role::HeldOut {
                let (row, total) = (self.whitener.row_mut(j), self.covariance[(j, j)]);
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
}

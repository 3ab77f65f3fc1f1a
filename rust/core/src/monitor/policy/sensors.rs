//! What each sensor's own history says of it: spikes, scatter, a frozen value, silence.

use serde::{Deserialize, Serialize};

use crate::estimator::SensorStatus;
use crate::monitor::inference::{Innovation, Readings, Role};

/// The spike rate expected of a sensor, and the readings that this guess is worth.
const SPIKE_PRIOR: (f64, f64) = (0.01, 30.0);
/// The readings over which a sensor's habits are averaged.
const MEMORY: f64 = 200.0;
/// Scatter counts as noise once its variance exceeds the stated one by this share.
const NOISE_MARGIN: f64 = 0.5;
/// A run of equal readings is a stuck sensor once it is this improbable.
const IMPROBABLE_RUN: f64 = 1e-7;
/// The unusable readings that make a sensor dead.
const DEAD_AFTER: u32 = 8;
/// The equal readings, all held out, that make it stuck whatever its habit.
const STUCK_AFTER: u32 = 3;
/// A sensor whose scatter has this many times the stated variance disagrees with the model.
const WILD_SCATTER: f64 = 4.0;

/// A watch on each reading: the sensors', then the sisters'.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Watches(Vec<Watch>);

impl Watches {
    pub fn new(readings: usize) -> Self {
        Self(vec![Watch::default(); readings])
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Notes the sensors' values, whose `noise` has these variances. A row that repeats the last in
    /// all says nothing about any one.
    pub fn note_values(&mut self, y: &[f64], noise: &[f64]) {
        let is_new = |(y, watch): (&f64, &Watch)| !y.is_nan() && watch.last != Some(*y);
        if y.iter().zip(&self.0).any(is_new) {
            for (j, &y) in y.iter().enumerate().filter(|(_, y)| !y.is_nan()) {
                self.0[j].note_value(y, noise[j]);
            }
        }
    }

    /// Notes what became of the readings that were due, and if the variance of each sensor's `noise`
    /// is given, how they scatter.
    pub fn note_outcome(
        &mut self,
        innovation: &Innovation,
        is_read: &[bool],
        noise: Option<&[f64]>,
    ) {
        if (0..is_read.len()).all(|j| innovation.role(j) == Role::Absent) {
            return;
        }
        for (j, watch) in self.0.iter_mut().enumerate() {
            let (sensor, role) = (j % is_read.len(), innovation.role(j));
            if is_read[sensor] {
                watch.note_role(role);
            }
            if let (Some(noise), Role::Used) = (noise, role) {
                watch.note_scatter(innovation.surprise(j), noise[sensor]);
            }
        }
    }

    pub fn spike_rate(&self, reading: usize) -> f64 {
        let ((rate, weight), watch) = (SPIKE_PRIOR, &self.0[reading]);
        (watch.spikes + rate * weight) / (watch.readings + weight)
    }

    /// Leaves out the readings that are stuck, and adds the noise that each has shown.
    pub fn amend(&self, Readings { values, r, .. }: &mut Readings) {
        for (j, watch) in self.0.iter().enumerate() {
            r[(j, j)] += watch.extra_noise;
            if watch.is_stuck() {
                values[j] = f64::NAN;
            }
        }
    }

    /// How many times running a reading has been held out.
    pub fn held_out(&self, reading: usize) -> u32 {
        self.0[reading].held_out
    }

    /// `Bias` or `Drift` if the sensor has an accepted fault.
    pub fn fault(&self, sensor: usize) -> SensorStatus {
        self.0[sensor].fault
    }

    pub fn set_fault(&mut self, sensor: usize, fault: SensorStatus) {
        self.0[sensor].fault = fault;
    }

    pub fn forget(&mut self, sensor: usize) {
        self.0[sensor] = Watch::default();
    }

    /// Whether a sensor whose noise has this variance disagrees with the model for good: it has an
    /// offset, is no longer believed, or scatters twice as much as it should.
    pub fn disagrees(&self, sensor: usize, noise: f64) -> bool {
        let watch = &self.0[sensor];
        watch.fault != SensorStatus::Ok
            || watch.held_out >= DEAD_AFTER
            || noise + watch.excess > WILD_SCATTER * noise
    }

    /// A sensor's status, given what its reading was on arrival and its lasting fault.
    pub fn status(
        &self,
        sensor: usize,
        role: Role,
        arrived: SensorStatus,
        fault: SensorStatus,
    ) -> SensorStatus {
        let watch = &self.0[sensor];
        match role {
            Role::Used => fault,
            Role::Absent if arrived == SensorStatus::Ok && watch.is_stuck() => SensorStatus::Stuck,
            Role::HeldOut if watch.run.min(watch.held_out) >= STUCK_AFTER => SensorStatus::Stuck,
            _ if watch.unusable >= DEAD_AFTER => SensorStatus::Dead,
            Role::Absent if arrived == SensorStatus::Ok => SensorStatus::Missing,
            Role::Absent => arrived,
            Role::HeldOut if fault == SensorStatus::Ok => SensorStatus::Spike,
            Role::HeldOut => fault,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Watch {
    fault: SensorStatus,
    /// Readings held out in a row.
    held_out: u32,
    /// Unusable readings of late; a usable one halves the count.
    unusable: u32,
    readings: f64,
    spikes: f64,
    /// The variance by which the readings scatter more than they should.
    excess: f64,
    /// The part of `excess` that is added to the noise.
    extra_noise: f64,
    last: Option<f64>,
    finest_step: Option<f64>,
    /// How often a reading has differed from the one before, and how often not.
    changes: f64,
    repeats: f64,
    /// The length of the present run of repeats, and minus the log of its probability.
    run: u32,
    run_surprise: f64,
}

impl Watch {
    /// Notes a reading. Repeats are judged by the sensor's habit, and say nothing of one that
    /// is rounded more coarsely than its noise.
    fn note_value(&mut self, reading: f64, noise: f64) {
        if self.last != Some(reading) {
            if let Some(step) = self.last.map(|last| (reading - last).abs()) {
                self.finest_step = Some(self.finest_step.map_or(step, |finest| finest.min(step)));
            }
            self.changes += 1.0;
            (self.last, self.run, self.run_surprise) = (Some(reading), 0, 0.0);
        } else if !self.is_stuck() {
            if self.finest_step.is_none_or(|step| step * step < noise) {
                let chance = (self.repeats + 1.0) / (self.repeats + self.changes + 1.0);
                self.run_surprise -= chance.ln();
            }
            self.repeats += 1.0;
            self.run = self.run.saturating_add(1);
        }
    }

    fn is_stuck(&self) -> bool {
        self.run_surprise > -IMPROBABLE_RUN.ln()
    }

    /// Notes what became of a reading.
    fn note_role(&mut self, role: Role) {
        if role == Role::Used {
            self.unusable /= 2;
        } else {
            self.unusable = (self.unusable + 1).min(2 * DEAD_AFTER);
        }
        if role == Role::Absent {
            return;
        }
        // A run of held-out readings is one spike at most: it may be the start of a fault.
        let fading = 1.0 - 1.0 / MEMORY;
        self.held_out = if role == Role::HeldOut { self.held_out.saturating_add(1) } else { 0 };
        self.readings = fading * self.readings + 1.0;
        self.spikes = fading * self.spikes + f64::from(self.held_out == 1);
    }

    /// Notes a used reading's distance from what the others say, and the variance it should have.
    fn note_scatter(&mut self, (distance, variance): (f64, f64), noise: f64) {
        let excess = distance * distance - (variance - self.extra_noise);
        // While the state is vague, a distance says little about the noise.
        let relevance = ((noise + self.extra_noise) / variance).min(1.0).powi(2);
        self.excess += relevance * (excess - self.excess) / (self.readings + SPIKE_PRIOR.1);
        self.extra_noise = (self.excess - NOISE_MARGIN * noise).max(0.0);
    }
}

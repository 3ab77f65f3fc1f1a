//! Smoothing: a second pass that knows each event from its onset, then a pass backwards.
//!
//! The pass backwards needs matrices from every step. To bound their memory, the second pass only
//! leaves checkpoints, and is repeated for one stretch at a time, from the last to the first.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

use super::beliefs::{sum_along, variance_along};
use super::extras;
use super::maintenance::Work;
use super::memory::{Decision, Memory};
use super::prior::Prior;
use super::tracker::Tracker;
use crate::Result;
use crate::estimator::{Estimate, Sample, SensorStatus};
use crate::filter::smoother::Smoother;
use crate::model::{Jacobians, Measurement, Model};

struct Step {
    y: Vec<f64>,
    u: Vec<f64>,
    sisters: Vec<f64>,
    dt: f64,
    /// The event columns stay as they were reported.
    extras: Vec<f64>,
}

/// The first pass, with maintenance and decisions filed under the step at which they take effect.
pub(super) struct Recording {
    start: Memory,
    steps: Vec<Step>,
    work: BTreeMap<usize, Vec<Work>>,
    decisions: Decisions,
}

type Decisions = BTreeMap<usize, Vec<Decision>>;
/// The tracker's memory and the model's.
type Checkpoint = (Memory, Vec<f64>);

impl Recording {
    pub fn new(tracker: &mut Tracker) -> Self {
        tracker.take_decisions();
        let start = tracker.memory().clone().without_suspects();
        Self { start, steps: Vec::new(), work: BTreeMap::new(), decisions: BTreeMap::new() }
    }

    pub fn note_step(&mut self, sample: &Sample, estimate: &Estimate, tracker: &mut Tracker) {
        let Sample { y, u, sisters, dt, .. } = *sample;
        let extras = estimate.extras.clone();
        self.steps.push(Step { y: y.into(), u: u.into(), sisters: sisters.into(), dt, extras });
        file(&mut self.decisions, tracker, self.steps.len());
    }

    pub fn note_work(&mut self, work: Work, tracker: &mut Tracker) {
        self.work.entry(self.steps.len()).or_default().push(work);
        file(&mut self.decisions, tracker, self.steps.len());
    }

    /// Each step's estimate, given all steps, in the shape of `blank`. The tracker and the model are
    /// left as they were.
    pub fn smooth(
        &self,
        tracker: &mut Tracker,
        model: &mut dyn Model,
        blank: &Estimate,
        constrain: &mut dyn FnMut(&mut Estimate) -> Result<()>,
    ) -> Result<Vec<Estimate>> {
        let now = (tracker.memory().clone(), model.memory().to_vec());
        let mut decisions = self.decisions.clone();
        tracker.accept_open_event();
        file(&mut decisions, tracker, self.steps.len());
        tracker.restore(self.start.clone())?;
        let fresh_starts = decisions.iter().filter(|(_, due)| due.contains(&Decision::FreshStart));
        let fresh_start = fresh_starts.map(|(step, _)| *step).max().unwrap_or(0);
        let mut replay = Replay { recording: self, decisions, fresh_start, tracker, model };
        let estimates = replay.smooth(blank, constrain);
        replay.rewind(now)?;
        estimates
    }
}

/// Files the tracker's latest decisions under the step of their onset.
fn file(decisions: &mut Decisions, tracker: &mut Tracker, steps_taken: usize) {
    for decision in tracker.take_decisions() {
        let steps = match decision {
            Decision::Jump { steps, .. } | Decision::Recovery { steps, .. } => steps,
            Decision::FreshStart | Decision::Unwinding => 0,
        };
        let onset = steps_taken.saturating_sub(steps.saturating_add(1));
        decisions.entry(onset).or_default().push(decision);
    }
}

struct Replay<'a> {
    recording: &'a Recording,
    decisions: Decisions,
    /// The step before which all samples were dropped.
    fresh_start: usize,
    tracker: &'a mut Tracker,
    model: &'a mut dyn Model,
}

impl Replay<'_> {
    fn smooth(
        &mut self,
        blank: &Estimate,
        constrain: &mut dyn FnMut(&mut Estimate) -> Result<()>,
    ) -> Result<Vec<Estimate>> {
        let steps = &self.recording.steps;
        // This length makes the checkpoints and one stretch take about the same memory.
        let length = steps.len().isqrt().max(1000);
        let mut checkpoints = Vec::new();
        for first in (0..steps.len()).step_by(length) {
            for k in first.saturating_sub(length)..first {
                self.step(k, None)?;
            }
            checkpoints
                .push((first, (self.tracker.memory().clone(), self.model.memory().to_vec())));
        }

        let mut estimates = vec![blank.clone(); steps.len()];
        let (mut answer, mut later) = (Measurement::new(self.model.signature()), None);
        for (first, checkpoint) in checkpoints.into_iter().rev() {
            // A stretch ends with the first step of the next, which is smoothed already.
            let stretch = first..steps.len().min(first + length + 1);
            let mut smoother = Smoother::default();
            self.rewind(checkpoint)?;
            for k in stretch.clone() {
                self.step(k, Some(&mut smoother))?;
                self.tracker.report(&mut estimates[k]);
            }
            for (k, (x, p)) in stretch.rev().zip(smoother.backwards(later.take())) {
                let (prior, estimate) = (self.tracker.prior(), &mut estimates[k]);
                estimate.extras.clone_from(&steps[k].extras);
                write_state(prior, &x, &p, estimate);
                constrain(estimate)?;
                self.model.measure(&estimate.x, &steps[k].u, Jacobians::State, &mut answer)?;
                estimate.z.copy_from_slice(&answer.z);
                answer.write_output_sd(|i, k| p[(i, k)], &mut estimate.z_sd);
                let own = &prior.error.views[answer.phase].own;
                for (j, level) in estimate.findings.levels.iter_mut().enumerate() {
                    *level = answer.y[j] + sum_along(&own[j], x.as_slice());
                }
                later = Some((x, p));
            }
        }
        Ok(estimates)
    }

    fn step(&mut self, k: usize, smoother: Option<&mut Smoother>) -> Result<()> {
        let Step { y, u, sisters, dt, .. } = &self.recording.steps[k];
        let is_dropped = k < self.fresh_start;
        let missing = vec![f64::NAN; y.len()];
        let (y, sisters) = if is_dropped { (&missing, &missing) } else { (y, sisters) };
        let sample = Sample { sisters, ..Sample::new(y, u, *dt) };
        let work = self.recording.work.get(&k).map_or(&[][..], Vec::as_slice);
        let decisions = self.decisions.get(&k).into_iter().flatten();
        let map = self.tracker.predict_knowing(self.model, &sample, work, decisions)?;
        let Some(smoother) = smoother else { return self.tracker.update_knowing(&sample) };
        let predicted = self.tracker.memory().beliefs.filter.clone();
        self.tracker.update_knowing(&sample)?;
        let updated = &self.tracker.memory().beliefs.filter;
        smoother.push(
            &map.to_matrix(),
            (&predicted.x, &predicted.p.to_matrix()),
            (&updated.x, &updated.p.to_matrix()),
        );
        Ok(())
    }

    fn rewind(&mut self, (memory, model_memory): Checkpoint) -> Result<()> {
        self.model.memory_mut().copy_from_slice(&model_memory);
        self.tracker.restore(memory)
    }
}

/// Writes what follows from the smoothed state alone.
fn write_state(prior: &Prior, x: &DVector<f64>, p: &DMatrix<f64>, estimate: &mut Estimate) {
    let (x, sd) = (x.as_slice(), |variance: f64| variance.max(0.0).sqrt());
    for i in 0..prior.layout.health {
        (estimate.x[i], estimate.sd[i]) = (x[i], sd(p[(i, i)]));
    }
    for (j, status) in estimate.status.iter().enumerate() {
        if matches!(status, SensorStatus::Bias | SensorStatus::Drift) {
            estimate.fault[j] = x[prior.layout.offset(j)];
        }
    }
    extras::write_rates(prior, x, &mut estimate.extras);
    let gauge = &prior.gauge;
    estimate.findings.gauge = [sum_along(gauge, x), sd(variance_along(gauge, |i, k| p[(i, k)]))];
}

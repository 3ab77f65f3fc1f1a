//! Smoothing: a second pass that knows each event from its onset, then a pass backwards.
//!
//! The pass backwards needs matrices from every step. To bound their memory, the second pass only
//! leaves checkpoints, and is repeated for one stretch at a time, from the last to the first.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

use super::inference::{SavedPosterior, sum_along, variance_along};
use super::model::StateModel;
use super::model::maintenance::Work;
use super::policy::{Decision, Footing, Inquiry, Journal, Memory};
use super::tracker::Tracker;
use super::{estimates, extras};
use crate::Result;
use crate::estimator::{Estimate, Sample, SensorStatus};
use crate::filter::smoother::Smoother;
use crate::linalg::{Padded, Picks};
use crate::model::{Jacobians, Measurement, Model};

/// The fewest steps between two checkpoints.
const SHORTEST_STRETCH: usize = 1000;

struct Step {
    y: Vec<f64>,
    u: Vec<f64>,
    sisters: Vec<f64>,
    dt: f64,
    /// The event columns stay as they were reported.
    extras: Vec<f64>,
}

/// The first pass, with maintenance filed under the step at which it takes effect.
pub struct Recording {
    start: Memory<SavedPosterior>,
    steps: Vec<Step>,
    work: BTreeMap<usize, Vec<Work>>,
}

/// The monitor's memory and the engine's.
type Checkpoint = (Memory<SavedPosterior>, Vec<f64>);

impl Recording {
    pub fn new(tracker: &mut Tracker) -> Self {
        tracker.journal = Journal(Some(Vec::new()));
        Self { start: tracker.memory.save(), steps: Vec::new(), work: BTreeMap::new() }
    }

    pub fn note_step(&mut self, sample: &Sample, estimate: &Estimate) {
        let Sample { y, u, sisters, dt, .. } = *sample;
        let extras = estimate.extras.clone();
        self.steps.push(Step { y: y.into(), u: u.into(), sisters: sisters.into(), dt, extras });
    }

    pub fn note_work(&mut self, work: Work) {
        self.work.entry(self.steps.len()).or_default().push(work);
    }

    /// Each step's estimate, given all steps, in the shape of `blank`. The tracker and the engine are
    /// left as they were.
    pub fn smooth(
        &self,
        tracker: &mut Tracker,
        engine: &mut dyn Model,
        blank: &Estimate,
        constrain: &mut dyn FnMut(&mut Estimate) -> Result<()>,
    ) -> Result<Vec<Estimate>> {
        let mut replay =
            Replay { recording: self, decisions: BTreeMap::new(), fresh_start: 0, tracker, engine };
        let now = replay.checkpoint();
        replay.begin();
        let estimates = replay.smooth(blank, constrain);
        replay.rewind(&now);
        estimates
    }
}

struct Replay<'a> {
    recording: &'a Recording,
    /// Those of the first pass, under the step at which they take effect.
    decisions: BTreeMap<usize, Vec<Decision>>,
    /// The step before which all samples were dropped.
    fresh_start: usize,
    tracker: &'a mut Tracker,
    engine: &'a mut dyn Model,
}

impl Replay<'_> {
    /// Collects the decisions, with the event that is still open, and goes back to the start.
    fn begin(&mut self) {
        let (Tracker { model, memory, journal, .. }, start) =
            (&mut *self.tracker, &self.recording.start);
        let mut journal = Journal(journal.0.clone());
        memory.accept_open_event(model, &mut journal);
        for (step, decision) in journal.0.into_iter().flatten() {
            // A jump from before the recording is put at its start.
            let k = usize::try_from(step - start.step - 1).unwrap_or(0);
            if decision == Decision::FreshStart {
                self.fresh_start = k;
            }
            self.decisions.entry(k).or_default().push(decision);
        }
        memory.restore(start);
        memory.posterior.bank.clear();
        (memory.inquiry, memory.footing) = (Inquiry::CLOSED, Footing::Firm);
    }

    fn smooth(
        &mut self,
        blank: &Estimate,
        constrain: &mut dyn FnMut(&mut Estimate) -> Result<()>,
    ) -> Result<Vec<Estimate>> {
        let steps = &self.recording.steps;
        // This length makes the checkpoints and one stretch take about the same memory.
        let length = steps.len().isqrt().max(SHORTEST_STRETCH);
        let mut checkpoints = Vec::new();
        for first in (0..steps.len()).step_by(length) {
            for k in first.saturating_sub(length)..first {
                self.step(k, None)?;
            }
            checkpoints.push((first, self.checkpoint()));
        }

        let mut all = vec![blank.clone(); steps.len()];
        let (mut answer, mut later) = (Measurement::new(self.engine.signature()), None);
        for (first, checkpoint) in checkpoints.into_iter().rev() {
            // A stretch ends with the first step of the next, which is smoothed already.
            let stretch = first..steps.len().min(first + length + 1);
            let mut smoother = Smoother::default();
            self.rewind(&checkpoint);
            for k in stretch.clone() {
                self.step(k, Some(&mut smoother))?;
                estimates::write_sensors(self.tracker, &mut all[k]);
            }
            for (k, (x, p)) in stretch.rev().zip(smoother.backwards(later.take())) {
                let (model, estimate) = (&self.tracker.model, &mut all[k]);
                estimate.extras.clone_from(&steps[k].extras);
                write_state(model, &x, &p, estimate);
                constrain(estimate)?;
                self.engine.measure(&estimate.x, &steps[k].u, Jacobians::State, &mut answer)?;
                estimate.z.copy_from_slice(&answer.z);
                answer.write_output_sd(|i, k| p[(i, k)], &mut estimate.z_sd);
                let own = &model.phases[answer.phase].own;
                for (j, level) in estimate.findings.levels.iter_mut().enumerate() {
                    *level = answer.y[j] + sum_along(&own[j], x.as_slice());
                }
                later = Some((x, p));
            }
        }
        Ok(all)
    }

    /// A step that looks for no event, since it is told the work and the decisions.
    fn step(&mut self, k: usize, smoother: Option<&mut Smoother>) -> Result<()> {
        let decisions = self.decisions.get(&k).map_or(&[][..], Vec::as_slice);
        let Step { y, u, sisters, dt, .. } = &self.recording.steps[k];
        let missing = vec![f64::NAN; y.len()];
        let (y, sisters) = if k < self.fresh_start { (&missing, &missing) } else { (y, sisters) };
        let sample = Sample { sisters, ..Sample::new(y, u, *dt) };

        let tracker = &mut *self.tracker;
        let Tracker { model, memory, workspace, .. } = tracker;
        memory.posterior.take_scaling();
        for work in self.recording.work.get(&k).into_iter().flatten() {
            memory.maintain(model, *work, workspace);
        }
        for decision in decisions {
            match decision {
                Decision::Recovery(sensor) => memory.recover(model, *sensor),
                Decision::Unwinding => memory.unwind(model),
                Decision::Jump(_) | Decision::FreshStart => {}
            }
        }
        let scaling = memory.posterior.take_scaling();
        memory.posterior.mix();
        tracker.predict(self.engine, &sample)?;
        for decision in decisions {
            if let Decision::Jump(priors) = decision {
                tracker.impose(priors);
            }
        }
        let predicted = smoother.is_some().then(|| tracker.memory.posterior.filter.clone());
        tracker.screen(&sample);
        tracker.update(false)?;
        tracker.memory.posterior.mix();

        if let (Some(smoother), Some(predicted)) = (smoother, predicted) {
            let (size, updated) = (scaling.len(), &tracker.memory.posterior.filter);
            let mut map = Padded::from_fn(size, size, |i, j| f64::from(i == j) * scaling[i]);
            tracker.transition.apply_to_columns(&mut map, &Picks::all(size));
            let before = (&predicted.x[..], &predicted.p.to_matrix());
            smoother.push(&map.to_matrix(), before, (&updated.x, &updated.p.to_matrix()));
        }
        Ok(())
    }

    fn checkpoint(&self) -> Checkpoint {
        (self.tracker.memory.save(), self.engine.memory().to_vec())
    }

    fn rewind(&mut self, (memory, engine_memory): &Checkpoint) {
        self.engine.memory_mut().copy_from_slice(engine_memory);
        self.tracker.memory.restore(memory);
    }
}

/// Writes what follows from the smoothed state alone.
fn write_state(model: &StateModel, x: &DVector<f64>, p: &DMatrix<f64>, estimate: &mut Estimate) {
    let (x, sd) = (x.as_slice(), |variance: f64| variance.max(0.0).sqrt());
    for i in 0..model.health() {
        (estimate.x[i], estimate.sd[i]) = (x[i], sd(p[(i, i)]));
    }
    for (j, status) in estimate.status.iter().enumerate() {
        if matches!(status, SensorStatus::Bias | SensorStatus::Drift) {
            estimate.fault[j] = x[model.blocks.offsets.offset(j)];
        }
    }
    extras::write_rates(model, x, &mut estimate.extras);
    let weights = &model.standard_reading;
    estimate.findings.standard_reading =
        [sum_along(weights, x), sd(variance_along(weights, |i, k| p[(i, k)]))];
}

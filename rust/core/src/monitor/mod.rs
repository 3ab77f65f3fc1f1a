//! Wear, sudden damage, failing sensors, maintenance and the model's own error, estimated together.
//!
//! There are three layers, and each imports only those before it: `inference`, a multiple-hypothesis
//! filter that knows no engine; `model`, the state and the ways in which it may jump; and `policy`,
//! the decisions. `tracker` takes a sample through them. docs/methods.md is the specification.

mod estimates;
mod extras;
pub(crate) mod inference;
pub(crate) mod model;
pub(crate) mod policy;
mod settings;
mod smoother;
mod tracker;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

pub use model::wear::Wear;
pub use settings::Settings;

use crate::estimator::{Estimate, Estimator, Maintenance, Sample};
use crate::events::{EventLog, SavedLog};
use crate::filter::{Observation, Previous, Projector, Tuning};
use crate::linalg::Padded;
use crate::model::Model;
use crate::{Result, State, Variable, ensure};
use extras::Assessment;
use inference::SavedPosterior;
use model::StateModel;
use model::maintenance::Work;
use policy::{Memory, Reporting};
use smoother::Recording;
use tracker::Tracker;

struct Monitor {
    engine: Box<dyn Model>,
    tracker: Tracker,
    assessment: Assessment,
    reporting: Reporting,
    log: EventLog,
    projector: Option<Projector>,
    estimate: Estimate,
    recording: Option<Recording>,
    previous_health: Vec<f64>,
    /// The engine's warm start before the step.
    previous_model_memory: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedMonitor {
    pub memory: Memory<SavedPosterior>,
    pub reporting: Reporting,
    pub log: SavedLog,
    pub estimate: Estimate,
    pub model_memory: Vec<f64>,
}

impl Settings {
    /// The monitor on a model of steady snapshots. Its wear model takes the place of the tuning's
    /// process noise.
    pub fn build(&self, engine: Box<dyn Model>, tuning: &Tuning) -> Result<Box<dyn Estimator>> {
        ensure!(
            !engine.is_dynamic(),
            "the monitor needs a model of steady snapshots, with health parameters only; \
             for a dynamic model choose another filter, such as \"kalman\""
        );
        let (signature, observation) = (engine.signature(), Observation::new(&*engine, tuning)?);
        let model = StateModel::new(self, signature, tuning, &observation.sigma)?;
        let (assessment, health) = (Assessment::new(&model), model.health());
        let mut estimate = Estimate::new(signature);
        estimate.extras = vec![0.0; assessment.variables(&model.causes).len()];
        estimate.findings.levels = vec![0.0; model.sensors()];
        let mut tracker = Tracker::new(model, observation, estimate.clone());
        estimates::write_health(&mut tracker, &mut estimate);
        let constraints = tuning.constraints.as_ref();
        Ok(Box::new(Monitor {
            log: EventLog::new(&signature.sensors),
            projector: constraints.map(|given| Projector::new(given, health)).transpose()?,
            reporting: Reporting::default(),
            recording: None,
            previous_health: vec![0.0; health],
            previous_model_memory: engine.memory().to_vec(),
            engine,
            tracker,
            assessment,
            estimate,
        }))
    }
}

impl Monitor {
    fn report(&mut self, sample: &Sample) {
        let Self { tracker, assessment, estimate, .. } = self;
        self.previous_health.copy_from_slice(&estimate.x);
        estimates::write_health(tracker, estimate);
        estimates::write_sensors(tracker, estimate);
        let Tracker { model, memory, .. } = tracker;
        self.reporting.follow(&memory.inquiry);
        assessment.update(model, memory);
        assessment.write(model, memory, &self.reporting, &mut estimate.extras);
        self.log.note(
            sample,
            (&estimate.status, &estimate.fault),
            assessment.diagnosis(&model.causes),
        );
        self.constrain(sample.dt);
        estimates::write_outputs(&self.tracker, &mut self.estimate);
        self.reporting.is_maintained = false;
    }

    /// Moves the reported health onto the constraints. Rate limits give way to the others.
    fn constrain(&mut self, dt: f64) {
        let Some(projector) = &mut self.projector else { return };
        let (x, p) = (&mut self.estimate.x, &self.tracker.memory.posterior.mixture().p);
        let previous =
            Previous { x: &self.previous_health, periods: dt / self.engine.sample_period() };
        let limited =
            !self.reporting.lifts_rate_limits() && projector.project(x, p, Some(previous)).is_ok();
        if !limited && projector.project(x, p, None).is_err() {
            x.copy_from_slice(previous.x);
        }
    }

    /// Tells the log of an event that has been accepted: at a sample's time, or between samples.
    fn follow_decisions(&mut self, time: Option<f64>) {
        if self.reporting.follow_decisions(&self.tracker.memory.inquiry) {
            self.log.accept(time);
        }
    }
}

impl Estimator for Monitor {
    fn model(&mut self) -> &mut dyn Model {
        &mut *self.engine
    }

    fn step(&mut self, sample: &Sample) -> Result<()> {
        ensure!(sample.varying.is_empty(), "the monitor takes no time-varying matrices");
        let time = self.log.time_of(sample);
        self.previous_model_memory.copy_from_slice(self.engine.memory());
        let stepped = self.tracker.step(&mut *self.engine, sample, time);
        self.estimate.log_likelihood = stepped.inspect_err(|_| {
            self.engine.memory_mut().copy_from_slice(&self.previous_model_memory)
        })?;
        self.report(sample);
        self.tracker.settle();
        self.follow_decisions(Some(time));
        if let Some(recording) = &mut self.recording {
            recording.note_step(sample, &self.estimate);
        }
        Ok(())
    }

    fn estimate(&self) -> &Estimate {
        &self.estimate
    }

    fn covariance(&self) -> DMatrix<f64> {
        self.tracker.memory.posterior.mixture().p.to_matrix()
    }

    fn state(&self) -> State {
        State::of(&SavedMonitor {
            memory: self.tracker.memory.save(),
            reporting: self.reporting,
            log: self.log.save(),
            estimate: self.estimate.clone(),
            model_memory: self.engine.memory().to_vec(),
        })
    }

    fn restore(&mut self, state: &State) -> Result<()> {
        let SavedMonitor { memory, reporting, log, estimate, model_memory } = state.read()?;
        ensure!(
            self.tracker.memory.fits(&memory)
                && self.log.fits(&log)
                && estimate.shape() == self.estimate.shape()
                && model_memory.len() == self.engine.memory().len(),
            "the saved state is of a monitor of other sizes"
        );
        self.tracker.memory.restore(&memory);
        self.log.restore(log);
        self.engine.memory_mut().copy_from_slice(&model_memory);
        (self.reporting, self.estimate) = (reporting, estimate);
        if self.recording.is_some() { self.record() } else { Ok(()) }
    }

    fn extras(&self) -> Vec<Variable> {
        self.assessment.variables(&self.tracker.model.causes)
    }

    fn events(&self) -> Option<&EventLog> {
        Some(&self.log)
    }

    fn maintain(&mut self, maintenance: Maintenance) -> Result<()> {
        let work = Work::identify(&self.tracker.model, maintenance)?;
        self.tracker.maintain(work);
        self.follow_decisions(None);
        self.reporting.is_maintained |= !matches!(work, Work::Sensor(_));
        if let Some(recording) = &mut self.recording {
            recording.note_work(work);
        }
        Ok(())
    }

    fn record(&mut self) -> Result<()> {
        self.recording = Some(Recording::new(&mut self.tracker));
        Ok(())
    }

    fn smoothed(&mut self) -> Result<Vec<Estimate>> {
        let Some(recording) = &self.recording else { return Ok(Vec::new()) };
        let (tracker, engine) = (&mut self.tracker, &mut *self.engine);
        recording.smooth(tracker, engine, &self.estimate, &mut |Estimate { x, sd, .. }| {
            let Some(projector) = &mut self.projector else { return Ok(()) };
            let spread =
                Padded::from_fn(x.len(), x.len(), |i, k| f64::from(i == k) * sd[i] * sd[i]);
            projector.project(x, &spread, None)
        })
    }
}

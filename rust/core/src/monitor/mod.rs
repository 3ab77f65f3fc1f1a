//! Wear, sudden damage, failing sensors, maintenance and the model's own error, estimated together.
//!
//! One Kalman filter follows the wear (`wear`) and the model's error (`discrepancy`) with the
//! readings that it believes (`readings`, `sensors`, `gain`). Beside it run suspected events (`causes`,
//! `suspects`). The estimate is the mixture of them all (`beliefs`), and an event joins the
//! filter once its cause is settled (`verdict`, `memory`). `tracker` takes a sample through them.

mod beliefs;
mod causes;
mod discrepancy;
mod extras;
mod gain;
mod hindsight;
mod live;
mod maintenance;
mod memory;
mod packed;
mod prior;
mod readings;
mod sensors;
mod settings;
mod slopes;
mod state;
mod suspects;
mod tracker;
mod transition;
mod verdict;
mod wear;

use nalgebra::DMatrix;

pub use settings::Settings;

use crate::estimator::{Estimate, Estimator, Maintenance, Sample};
use crate::filter::{Observation, Previous, Projector, Tuning};
use crate::linalg::Padded;
use crate::model::Model;
use crate::{Result, State, Variable, ensure};
use hindsight::Recording;
use memory::Memory;
use prior::Prior;
use settings::Parameter;
use tracker::Tracker;

struct Monitor {
    model: Box<dyn Model>,
    tracker: Tracker,
    projector: Option<Projector>,
    estimate: Estimate,
    recording: Option<Recording>,
    previous_health: Vec<f64>,
    previous_model_memory: Vec<f64>,
}

impl Monitor {
    fn new(
        settings: &Settings,
        parameters: Vec<Parameter>,
        model: Box<dyn Model>,
        tuning: &Tuning,
    ) -> Result<Self> {
        let size = parameters.len();
        let (signature, observation) = (model.signature(), Observation::new(&*model, tuning)?);
        let prior = Prior::new(settings, parameters, signature, tuning, &observation.sigma)?;
        let mut estimate = Estimate::new(signature);
        estimate.extras = vec![0.0; extras::variables(&prior).len()];
        estimate.findings.levels = vec![0.0; signature.sensors.len()];
        let mut tracker = Tracker::new(prior, observation, estimate.clone());
        tracker.report_health(&mut estimate);
        let constraints = tuning.constraints.as_ref();
        Ok(Self {
            projector: constraints.map(|given| Projector::new(given, size)).transpose()?,
            recording: None,
            previous_health: vec![0.0; size],
            previous_model_memory: model.memory().to_vec(),
            model,
            tracker,
            estimate,
        })
    }

    /// Moves the reported health onto the constraints. Rate limits are those of wear: they give way
    /// to an event, to maintenance, and to the other constraints.
    fn constrain(&mut self, dt: f64) {
        let Some(projector) = &mut self.projector else { return };
        let Memory { beliefs, event, .. } = self.tracker.memory();
        let mixture = beliefs.mixture();
        let previous =
            Previous { x: &self.previous_health, periods: dt / self.model.sample_period() };
        let x = &mut self.estimate.x;
        let limited =
            !event.lifts_rate_limits() && projector.project(x, &mixture.p, Some(previous)).is_ok();
        if !limited && projector.project(x, &mixture.p, None).is_err() {
            x.copy_from_slice(previous.x);
        }
    }
}

impl Estimator for Monitor {
    fn model(&mut self) -> &mut dyn Model {
        &mut *self.model
    }

    fn step(&mut self, sample: &Sample) -> Result<()> {
        ensure!(sample.varying.is_empty(), "the monitor takes no time-varying matrices");
        self.previous_model_memory.copy_from_slice(self.model.memory());
        if let Err(error) = self.tracker.step(&mut *self.model, sample) {
            self.model.memory_mut().copy_from_slice(&self.previous_model_memory);
            return Err(error);
        }
        self.previous_health.copy_from_slice(&self.estimate.x);
        self.tracker.report(&mut self.estimate);
        extras::write(self.tracker.prior(), self.tracker.memory(), &mut self.estimate.extras);
        self.constrain(sample.dt);
        self.tracker.write_outputs(&mut self.estimate);

        self.tracker.settle();
        if let Some(recording) = &mut self.recording {
            recording.note_step(sample, &self.estimate, &mut self.tracker);
        }
        Ok(())
    }

    fn estimate(&self) -> &Estimate {
        &self.estimate
    }

    fn covariance(&self) -> DMatrix<f64> {
        self.tracker.memory().beliefs.mixture().p.to_matrix()
    }

    fn state(&self) -> State {
        State::of(&(self.tracker.memory(), &self.estimate, self.model.memory()))
    }

    fn restore(&mut self, state: &State) -> Result<()> {
        let (memory, mut estimate, model_memory): (Memory, Estimate, Vec<f64>) = state.read()?;
        // A state of an earlier release lacks the outputs that have been added since.
        estimate.z_sd.resize(estimate.z.len(), f64::NAN);
        estimate.extras.resize(self.estimate.extras.len(), 0.0);
        estimate.findings.levels.resize(self.estimate.findings.levels.len(), f64::NAN);
        ensure!(
            estimate.shape() == self.estimate.shape()
                && model_memory.len() == self.model.memory().len(),
            "the saved state is of a monitor of other sizes"
        );
        self.tracker.restore(memory)?;
        self.model.memory_mut().copy_from_slice(&model_memory);
        self.estimate = estimate;
        if self.recording.is_some() { self.record() } else { Ok(()) }
    }

    fn extras(&self) -> Vec<Variable> {
        extras::variables(self.tracker.prior())
    }

    fn maintain(&mut self, maintenance: Maintenance) -> Result<()> {
        let work = self.tracker.prior().identify(maintenance)?;
        self.tracker.maintain(work);
        if let Some(recording) = &mut self.recording {
            recording.note_work(work, &mut self.tracker);
        }
        Ok(())
    }

    fn record(&mut self) -> Result<()> {
        self.recording = Some(Recording::new(&mut self.tracker));
        Ok(())
    }

    fn smoothed(&mut self) -> Result<Vec<Estimate>> {
        let Some(recording) = &self.recording else { return Ok(Vec::new()) };
        let (tracker, model) = (&mut self.tracker, &mut *self.model);
        recording.smooth(tracker, model, &self.estimate, &mut |Estimate { x, sd, .. }| {
            let Some(projector) = &mut self.projector else { return Ok(()) };
            let spread =
                Padded::from_fn(x.len(), x.len(), |i, k| f64::from(i == k) * sd[i] * sd[i]);
            projector.project(x, &spread, None)
        })
    }
}

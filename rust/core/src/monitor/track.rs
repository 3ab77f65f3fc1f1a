//! The way of one sample through model, inference and policy.

use super::inference::{Gain, Innovation, Prior, Transition};
use super::model::{FADING_TIME, Phase, StateModel};
use super::policy::Memory;
use crate::estimator::{Estimate, Sample};
use crate::filter::Observation;
use crate::linalg::{Padded, are_finite};
use crate::model::{Measurement, Model};
use crate::{Error, Result, ensure};

/// A memory, and the step that it is taking: `linearise`, `predict`, `screen`, then `update` or `pass`.
pub struct Track {
    pub memory: Memory,
    /// The length of the step, in lives.
    time: f64,
    pub transition: Transition,
    /// The predicted state at which the engine was linearised, and by which readings are screened.
    pub reference: Vec<f64>,
    /// The readings as they compared with that.
    pub observation: Observation,
    pub arrived: Estimate,
    pub innovation: Innovation,
}

impl Track {
    pub fn new(model: &StateModel, observation: &Observation, arrived: &Estimate) -> Self {
        Self {
            memory: Memory::new(model),
            time: 0.0,
            transition: Transition::new(model.size()),
            reference: vec![0.0; model.size()],
            observation: observation.clone(),
            arrived: arrived.clone(),
            innovation: Innovation::new(model.size(), model.error.readings()),
        }
    }

    pub fn phase<'a>(&self, model: &'a StateModel) -> &'a Phase {
        &model.phases[self.observation.answer.phase]
    }

    /// Compares the sample with the engine at the predicted health. The memory does not change.
    pub fn linearise(
        &mut self,
        model: &StateModel,
        engine: &mut dyn Model,
        sample: &Sample,
    ) -> Result<()> {
        let Self { memory: Memory { posterior, ages, inquiry, .. }, transition, reference, .. } =
            self;
        // A gap as long as the fading leaves the health unknown, and none counts as longer.
        self.time = (sample.dt / (engine.sample_period() * model.settings.life)).min(FADING_TIME);
        model.blocks.write_transition(&posterior.filter, ages, self.time, transition);
        // Once an event is beyond doubt, readings that it explains are no outliers.
        let belief = if inquiry.is_certain() { posterior.mixture() } else { &posterior.filter };
        reference.copy_from_slice(&belief.x);
        transition.apply(reference);

        self.observation.linearise(engine, &reference[..model.health()], sample)?;
        let Measurement { dy_dx, dy_du, phase, .. } = &self.observation.answer;
        if !(are_finite(dy_dx.as_slice()) && are_finite(dy_du.as_slice())) {
            return Err(Error::Model("the model's Jacobian is not finite".into()));
        }
        ensure!(*phase < model.phases.len(), "the model's error is not given for each phase");
        self.observation.compare(sample.y, &posterior.mixture().p, &mut self.arrived)
    }

    pub fn predict(&mut self, model: &StateModel) {
        let Memory { posterior, ages, uncovered, step, .. } = &mut self.memory;
        model.blocks.predict(posterior, ages, self.time, &self.transition);
        uncovered.add(self.time);
        *step += 1;
    }

    /// Sorts the readings into those to use and those to hold out.
    pub fn screen(&mut self, model: &StateModel, sample: &Sample) {
        let phase = self.phase(model);
        let Self { observation, reference, innovation, memory, .. } = self;
        let mut write = |slopes: &Padded| {
            let linearised = (&reference[..model.health()], slopes);
            let fault_size = model.settings.fault_size;
            phase.write_readings(
                (observation, sample.sisters),
                linearised,
                fault_size,
                &mut innovation.readings,
            );
        };
        match &mut memory.mean_jacobian {
            Some(mean) => mean.choose((sample.u, &model.input_noise), observation.c_t(), write),
            None => write(observation.c_t()),
        }
        memory.watches.note_values(sample.y, &model.noise);
        memory.watches.amend(&mut innovation.readings);
        memory.posterior.screen(innovation, reference, model.settings.spike_threshold);
    }

    /// Raises the hypotheses that begin at this sample, whose caller gave it this `time`.
    pub fn raise(&mut self, model: &StateModel, time: f64) {
        let now = self.memory.now(time);
        let priors =
            model.causes.priors(&mut self.memory.uncovered, self.innovation.largest_outlier());
        self.memory.posterior.bank.raise(now, priors);
    }

    /// Updates the filter and the hypotheses. Returns the readings' log-likelihood, if it is `wanted`.
    pub fn update(&mut self, model: &StateModel, gain: &mut Gain, wanted: bool) -> Result<f64> {
        let is_read = &self.phase(model).is_read;
        let Self { memory, transition, innovation, .. } = self;
        let Memory { posterior, watches, inquiry, has_readings, .. } = memory;
        watches.note_outcome(
            innovation,
            is_read,
            model.settings.adapt_noise.then_some(&model.noise),
        );
        *has_readings |= !innovation.is_empty();

        let spike_rate = |reading| watches.spike_rate(reading);
        let before = wanted.then(|| posterior.bank.log_total());
        posterior.update(transition, (innovation, gain), spike_rate)?;
        let log_likelihood = before.filter(|_| !innovation.is_empty()).map_or(0.0, |before| {
            innovation.log_density(spike_rate) + posterior.bank.log_total() - before
        });
        if inquiry.is_open() {
            model.blocks.favour_onward_wear(&model.wear, posterior, self.time);
        }
        self.judge(model);
        Ok(log_likelihood)
    }

    /// Ends the step as if the sample had no readings.
    pub fn pass(&mut self, model: &StateModel) {
        self.memory.posterior.pass(&self.transition);
        self.judge(model);
    }

    /// Adds a jump that is known to happen in this step, between `predict` and `screen`.
    pub fn impose(&mut self, model: &StateModel, priors: &[Option<Prior>]) {
        let (now, posterior) = (self.memory.now(f64::NAN), &mut self.memory.posterior);
        posterior.bank.raise(now, priors.iter().copied());
        posterior.pass(&self.transition);
        posterior.bank.condition_on(|_| true);
        self.memory.fold(model);
        self.memory.posterior.find_support(&self.transition);
    }

    /// Becomes `other`, which is in the middle of a step.
    pub fn copy_from(&mut self, other: &Self) {
        self.memory.copy_from(&other.memory);
        self.transition.copy_from(&other.transition);
        self.time = other.time;
    }

    fn judge(&mut self, model: &StateModel) {
        let Memory { posterior, inquiry, .. } = &mut self.memory;
        inquiry.judge(&mut posterior.bank, &model.causes, self.time, model.settings.confidence);
        posterior.mix();
    }
}

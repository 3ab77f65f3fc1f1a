//! The way of one sample through model, inference and policy.

use super::inference::{Gain, Innovation, Prior, Transition};
use super::model::maintenance::Work;
use super::model::{FADING_TIME, StateModel};
use super::policy::{Journal, Memory, Ruling};
use crate::estimator::{Estimate, Sample};
use crate::filter::Observation;
use crate::linalg::{Padded, are_finite};
use crate::model::{Measurement, Model};
use crate::{Error, Result, ensure};

pub struct Tracker {
    pub model: StateModel,
    pub memory: Memory,
    pub journal: Journal,
    /// The length of the step, in lives. Nothing from here on outlives a step.
    time: f64,
    pub transition: Transition,
    /// The predicted state at which the engine was linearised.
    pub reference: Vec<f64>,
    /// The readings as they compared with that.
    pub observation: Observation,
    pub arrived: Estimate,
    pub innovation: Innovation,
    gain: Gain,
    /// As long as the state.
    pub workspace: Vec<f64>,
}

impl Tracker {
    pub fn new(model: StateModel, observation: Observation, arrived: Estimate) -> Self {
        let (size, readings) = (model.size(), model.error.readings());
        Self {
            memory: Memory::new(&model),
            journal: Journal::default(),
            time: 0.0,
            transition: Transition::new(size),
            reference: vec![0.0; size],
            observation,
            arrived,
            innovation: Innovation::new(size, readings),
            gain: Gain::new(size, readings),
            workspace: vec![0.0; size],
            model,
        }
    }

    /// Takes one sample, at this time of the caller's, and returns its log-likelihood if that is
    /// wanted. If the engine has no answer, nothing has changed.
    pub fn step(&mut self, engine: &mut dyn Model, sample: &Sample, time: f64) -> Result<f64> {
        self.predict(engine, sample)?;
        self.screen(sample);
        let Memory { footing, inquiry, watches, .. } = &mut self.memory;
        let ruling = footing.rule(&self.innovation, inquiry, watches);
        if ruling == Ruling::StartAgain {
            self.memory.start_again(&self.model, &mut self.journal);
            self.predict(engine, sample)?;
            self.screen(sample);
        } else if ruling == Ruling::Confirms {
            self.linearise_at_mixture(engine, sample)?;
            self.screen(sample);
        }
        self.memory.step += 1;
        let log_likelihood = match ruling {
            Ruling::HoldOut => self.leave_out(sample.wants_likelihood),
            _ => self.weigh(time, sample.wants_likelihood)?,
        };
        let Memory { posterior, inquiry, .. } = &mut self.memory;
        let nothing = posterior.bank.normalise(ruling.most_odds());
        inquiry.judge(nothing, &posterior.bank, &self.model, self.time);
        posterior.mix();
        Ok(log_likelihood)
    }

    /// Raises the hypotheses that begin at this `time`, and takes them all through the update.
    fn weigh(&mut self, time: f64, wants_likelihood: bool) -> Result<f64> {
        let (now, Memory { posterior, uncovered, .. }) = (self.memory.now(time), &mut self.memory);
        posterior.bank.raise(
            now,
            self.model.causes.priors(uncovered, self.time, self.innovation.largest_outlier()),
        );
        let log_likelihood = self.update(wants_likelihood)?;
        if self.memory.inquiry.is_open() {
            let StateModel { blocks, wear, .. } = &self.model;
            blocks.favour_onward_wear(wear, &mut self.memory.posterior, self.time);
        }
        Ok(log_likelihood)
    }

    /// Ends the step without the row. Its likelihood is the filter's alone.
    fn leave_out(&mut self, wants_likelihood: bool) -> f64 {
        let spike_rate = |reading| self.memory.watches.spike_rate(reading);
        let log_likelihood =
            if wants_likelihood { self.innovation.log_density(spike_rate) } else { 0.0 };
        self.innovation.hold_out_all();
        self.watch_sensors();
        self.memory.posterior.pass(&self.transition);
        log_likelihood
    }

    /// Makes the decisions that are due once a step has been reported.
    pub fn settle(&mut self) {
        self.memory.settle(&self.model, &mut self.journal);
    }

    pub fn maintain(&mut self, work: Work) {
        self.memory.accept_open_event(&self.model, &mut self.journal);
        self.memory.maintain(&self.model, work, &mut self.workspace);
    }

    /// Compares the sample with the engine at the predicted health; then, if it has answered, predicts.
    pub fn predict(&mut self, engine: &mut dyn Model, sample: &Sample) -> Result<()> {
        let Self { model, memory, transition, reference, .. } = self;
        // A gap as long as the fading leaves the health unknown, and none counts as longer.
        self.time = (sample.dt / (engine.sample_period() * model.settings.life)).min(FADING_TIME);
        let posterior = &memory.posterior;
        model.blocks.write_transition(&posterior.filter, &memory.ages, self.time, transition);
        // One bad row can throw the mixture to where the engine's slopes are no guide.
        let belief =
            if memory.believes_mixture() { posterior.mixture() } else { &posterior.filter };
        reference.copy_from_slice(&belief.x);
        transition.apply(reference);
        self.linearise(engine, sample)?;

        let Memory { posterior, ages, .. } = &mut self.memory;
        self.model.blocks.predict(posterior, ages, self.time, &self.transition);
        Ok(())
    }

    /// Compares the sample with the engine at the reference.
    fn linearise(&mut self, engine: &mut dyn Model, sample: &Sample) -> Result<()> {
        let Self { model, memory, reference, observation, .. } = self;
        observation.linearise(engine, &reference[..model.health()], sample)?;
        let Measurement { dy_dx, dy_du, phase, .. } = &observation.answer;
        if !(are_finite(dy_dx.as_slice()) && are_finite(dy_du.as_slice())) {
            return Err(Error::Model("the model's Jacobian is not finite".into()));
        }
        ensure!(*phase < model.phases.len(), "the model's error is not given for each phase");
        observation.compare(sample.y, &memory.posterior.mixture().p, &mut self.arrived)
    }

    /// After `predict`. If the engine has no answer there, the filter's health has to do.
    fn linearise_at_mixture(&mut self, engine: &mut dyn Model, sample: &Sample) -> Result<()> {
        self.reference.copy_from_slice(&self.memory.posterior.mixture().x);
        self.transition.apply(&mut self.reference);
        self.linearise(engine, sample).or_else(|_| {
            self.reference.copy_from_slice(&self.memory.posterior.filter.x);
            self.linearise(engine, sample)
        })
    }

    /// Adds a jump that is known to happen in this step, between `predict` and `screen`.
    pub fn impose(&mut self, priors: &[Option<Prior>]) {
        let (now, posterior) = (self.memory.now(f64::NAN), &mut self.memory.posterior);
        posterior.bank.raise(now, priors.iter().copied());
        posterior.pass(&self.transition);
        posterior.bank.condition_on(|_| true);
        self.memory.fold(&self.model);
        self.memory.posterior.find_support(&self.transition);
    }

    /// Sorts the readings into those to use and those to hold out.
    pub fn screen(&mut self, sample: &Sample) {
        let Self { model, observation, reference, innovation, memory, .. } = self;
        let mut write = |slopes: &Padded| {
            model.phases[observation.answer.phase].write_readings(
                (observation, sample.sisters),
                (&reference[..model.health()], slopes),
                model.settings.fault_size,
                &mut innovation.readings,
            );
        };
        match &mut memory.mean_jacobian {
            Some(mean) => mean.choose((sample.u, &model.input_noise), observation.c_t(), write),
            None => write(observation.c_t()),
        }
        memory.watches.note_values(sample.y, &model.noise);
        memory.watches.amend(&mut innovation.readings);
        let judge = if memory.believes_mixture() { reference } else { &memory.posterior.filter.x };
        memory.posterior.screen(innovation, judge, model.settings.spike_threshold);
    }

    /// Updates the filter and the hypotheses. Returns the readings' log-likelihood, if it is `wanted`.
    pub fn update(&mut self, wanted: bool) -> Result<f64> {
        self.watch_sensors();
        let Self { memory: Memory { posterior, watches, .. }, innovation, .. } = self;
        let spike_rate = |reading| watches.spike_rate(reading);
        let before = (wanted && !innovation.is_empty()).then(|| posterior.bank.log_total());
        posterior.update(&self.transition, (innovation, &mut self.gain), spike_rate)?;
        let in_mixture =
            |before| innovation.log_density(spike_rate) + posterior.bank.log_total() - before;
        Ok(before.map_or(0.0, in_mixture))
    }

    fn watch_sensors(&mut self) {
        let StateModel { phases, settings, noise, .. } = &self.model;
        let is_read = &phases[self.observation.answer.phase].is_read;
        self.memory.watches.note_outcome(
            &self.innovation,
            is_read,
            settings.adapt_noise.then_some(noise),
        );
    }
}

//! The way of one sample through the monitor.

use super::beliefs::{Scratch, sum_along};
use super::gain::Gain;
use super::maintenance::Work;
use super::memory::{Decision, Memory};
use super::prior::Prior;
use super::readings::{Readings, Role};
use super::transition::{FADING_TIME, Transition};
use crate::estimator::{Estimate, Sample, SensorStatus};
use crate::filter::Observation;
use crate::linalg::{Padded, are_finite, write_difference};
use crate::model::{Measurement, Model};
use crate::{Error, Result, ensure};

/// Where the model extrapolates, its error looks like a change of health: this share of a fault.
const EXTRAPOLATION: f64 = 0.2;

pub(super) struct Tracker {
    prior: Prior,
    memory: Memory,
    transition: Transition,
    /// The state at which the model was linearised, and the readings as they compared with it.
    point: Vec<f64>,
    observation: Observation,
    arrived: Estimate,
    readings: Readings,
    gain: Gain,
    scratch: Scratch,
}

impl Tracker {
    pub fn new(prior: Prior, observation: Observation, arrived: Estimate) -> Self {
        let (layout, memory) = (prior.layout, Memory::new(&prior));
        Self {
            transition: Transition::new(layout),
            point: vec![0.0; layout.size()],
            observation,
            arrived,
            readings: Readings::new(layout, prior.error.readings()),
            gain: Gain::new(layout.size(), prior.error.readings()),
            scratch: Scratch::new(&prior, &memory.beliefs),
            memory,
            prior,
        }
    }

    pub fn prior(&self) -> &Prior {
        &self.prior
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// Continues from this memory, unless it is another monitor's.
    pub fn restore(&mut self, memory: Memory) -> Result<()> {
        let memory = memory.fitted_to(&self.prior, &mut self.scratch);
        self.memory = memory.ok_or_else(|| {
            Error::Invalid("the saved state is of a monitor of other sizes".into())
        })?;
        Ok(())
    }

    /// Takes one sample. If the model has no answer, nothing has changed.
    pub fn step(&mut self, model: &mut dyn Model, sample: &Sample) -> Result<()> {
        self.predict(model, sample)?;
        self.screen(sample);
        if self.memory.start_again_if_contradicted(&self.prior, &self.readings) {
            self.predict(model, sample)?;
            self.screen(sample);
        }
        // Odds that are already high cannot undo a wild sample, so the next has to confirm it.
        let Memory { event, watches, .. } = &self.memory;
        let is_far = event.is_open() && self.readings.with_role(Role::HeldOut).count() > 1;
        let is_wild = is_far && watches.held_out().filter(|run| *run > 0).count() <= 1;
        if is_wild {
            self.readings.hold_out_all();
        } else if is_far && !event.is_certain() {
            // A confirmed change is better judged by the model's slopes after it, if it has any.
            if self.linearise_at_mixture(model, sample).is_err() {
                self.point.copy_from_slice(&self.memory.beliefs.filter.x);
                self.linearise(model, sample)?;
            }
            self.screen(sample);
        }
        self.update()?;
        if is_wild {
            self.memory.beliefs.suspects.advance(&self.transition);
        } else {
            self.weigh_suspects();
        }
        let Memory { beliefs, event, .. } = &mut self.memory;
        let Prior { causes, settings, .. } = &self.prior;
        event.judge(&mut beliefs.suspects, causes, self.transition.time, settings.confidence);
        self.memory.beliefs.mix(&mut self.scratch);
        Ok(())
    }

    /// Makes the decisions that are due once a step has been reported.
    pub fn settle(&mut self) {
        self.memory.settle(&self.prior, &mut self.scratch);
    }

    pub fn maintain(&mut self, work: Work) {
        self.memory.maintain(&self.prior, work, &mut self.scratch);
    }

    /// Compares the sample with the model at the predicted health, then predicts.
    fn predict(&mut self, model: &mut dyn Model, sample: &Sample) -> Result<()> {
        let Self { prior, memory, transition, point, .. } = self;
        let Memory { age, beliefs, watches, event, .. } = memory;
        // A gap as long as the fading leaves the health unknown, and none counts as longer.
        let time = (sample.dt / (model.sample_period() * prior.settings.life)).min(FADING_TIME);
        transition.start(*age, time, prior.wear.run_in(&beliefs.filter));
        prior.error.wander(transition);
        for j in 0..prior.layout.sensors {
            transition.age_fault(j, watches.offset_age(j), &beliefs.filter, prior.noise[j]);
        }
        // One wild sample can throw the mixture to where the model's slopes are no guide.
        point.copy_from_slice(if event.is_certain() {
            &beliefs.mixture().x
        } else {
            &beliefs.filter.x
        });
        transition.apply(point);

        self.linearise(model, sample)?;

        let Self {
            prior, transition, scratch, memory: Memory { age, beliefs, watches, .. }, ..
        } = self;
        let time = transition.time;
        beliefs.predict(prior, transition, scratch);
        *age += time;
        for j in 0..prior.layout.sensors {
            if beliefs.filter.square_of(prior.layout.offset(j)) > 0.0 {
                watches.set_offset_age(j, watches.offset_age(j) + time);
            }
        }
        Ok(())
    }

    /// Compares the sample with the model at `point`.
    fn linearise(&mut self, model: &mut dyn Model, sample: &Sample) -> Result<()> {
        let Self { prior, point, observation, memory: Memory { beliefs, .. }, .. } = self;
        observation.linearise(model, &point[..prior.layout.health], sample)?;
        let Measurement { dy_dx, dy_du, phase, .. } = &observation.answer;
        if !(are_finite(dy_dx.as_slice()) && are_finite(dy_du.as_slice())) {
            return Err(Error::Model("the model's Jacobian is not finite".into()));
        }
        ensure!(*phase < prior.error.views.len(), "the model's error is not given for each phase");
        observation.compare(sample.y, &beliefs.mixture().p, &mut self.arrived)
    }

    fn linearise_at_mixture(&mut self, model: &mut dyn Model, sample: &Sample) -> Result<()> {
        self.point.copy_from_slice(&self.memory.beliefs.mixture().x);
        self.transition.apply(&mut self.point);
        self.linearise(model, sample)
    }

    /// Sorts the readings into those to use and those to hold out.
    fn screen(&mut self, sample: &Sample) {
        let is_second = self.memory.rests_on_one_sample();
        let Self {
            prior, readings, observation, point, scratch: Scratch { state, live, .. }, ..
        } = self;
        let Memory { beliefs, watches, event, slopes, .. } = &mut self.memory;
        let (view, settings) = (&prior.error.views[observation.answer.phase], &prior.settings);

        watches.note_values(sample.y, &prior.noise);
        readings.take(view, observation, sample.sisters, watches);
        if let Some(slopes) = slopes {
            readings.steady_slopes(slopes, (sample.u, &prior.input_noise), observation.c_t());
        }
        let beyond = f64::from(!observation.answer.in_range) * EXTRAPOLATION * settings.fault_size;
        if beyond > 0.0 || prior.error.variation > 0.0 {
            readings.doubt_model(|i| beyond.powi(2) + (prior.error.variation * point[i]).powi(2));
        }
        // Once an event is beyond doubt, readings that it explains are no outliers.
        let judge = match (is_second, event.is_certain()) {
            (true, _) => &beliefs.mixture().x,
            (false, true) => &*point,
            (false, false) => &beliefs.filter.x,
        };
        readings.compare(&beliefs.filter.x, judge, &point[..prior.layout.health], state);
        readings.screen(&beliefs.filter, live, settings.spike_threshold);
    }

    fn update(&mut self) -> Result<()> {
        let Self { prior, readings, gain, memory, scratch, .. } = self;
        gain.update(&mut memory.beliefs.filter, readings, &scratch.live)?;
        let is_read = &prior.error.views[self.observation.answer.phase].is_read;
        let noise = prior.settings.adapt_noise.then_some(&prior.noise[..]);
        memory.watches.note_outcome(readings, is_read, noise);
        Ok(())
    }

    /// Raises new suspects, and takes all through the filter's update.
    fn weigh_suspects(&mut self) {
        let Self { prior, readings, gain, transition, scratch, .. } = self;
        let Scratch { live, suspects: room, hypotheses, .. } = scratch;
        let Memory { beliefs, watches, event, .. } = &mut self.memory;
        let (filter, suspects, time) = (&beliefs.filter, &mut beliefs.suspects, transition.time);

        suspects.raise(&prior.causes, time, event.suspect(&prior.causes, time, readings), room);
        suspects.carry(transition, live, (readings, gain), room);
        suspects.weigh(readings, |j| watches.spike_rate(j), room);
        if event.is_open() {
            prior.wear.favour_onwards(suspects, filter, time, hypotheses);
        }
    }

    /// Writes the mixture's health and its gauge.
    pub fn report_health(&mut self, estimate: &mut Estimate) {
        let beliefs = &self.memory.beliefs;
        for i in 0..self.prior.layout.health {
            (estimate.x[i], estimate.sd[i]) = (beliefs.mixture().x[i], beliefs.mixture().sd_of(i));
        }
        if !self.prior.gauge.is_empty() {
            estimate.findings.gauge = beliefs.along(&self.prior.gauge, &mut self.scratch.state);
        }
    }

    /// Writes that, and what became of the last sample's readings.
    pub fn report(&mut self, estimate: &mut Estimate) {
        self.report_health(estimate);
        let Self { prior, memory, observation, arrived, point, .. } = self;
        let (mixture, layout) = (memory.beliefs.mixture(), prior.layout);
        estimate.residual.copy_from_slice(&arrived.residual);
        estimate.in_range = arrived.in_range;
        let open = memory.open_kind(prior);
        for j in 0..layout.sensors {
            let (role, lasting) = (self.readings.role(j), memory.lasting_fault(prior, j, open));
            estimate.status[j] = memory.watches.status(j, role, arrived.status[j], lasting);
            estimate.fault[j] = match estimate.status[j] {
                SensorStatus::Bias | SensorStatus::Drift => mixture.x[layout.offset(j)],
                _ if role == Role::Used || estimate.residual[j].is_nan() => 0.0,
                _ => estimate.residual[j],
            };
        }

        let (findings, change) = (&mut estimate.findings, &mut self.scratch.state[..layout.health]);
        write_difference(change, &mixture.x, point);
        observation.c_t().write_product(&observation.answer.y, change, &mut findings.levels);
        let own = &prior.error.views[observation.answer.phase].own;
        for (level, weights) in findings.levels.iter_mut().zip(own) {
            *level += sum_along(weights, &mixture.x);
        }
        // Sensors fail one at a time. When three disagree, or most of them, it is the model that is wrong.
        let disagreeing =
            (0..layout.sensors).filter(|&j| memory.watches.disagrees(j, prior.noise[j]));
        findings.poor_fit =
            disagreeing.count() > (layout.sensors / 2).clamp(1, 2) || memory.is_implausible(prior);
    }

    /// Writes the unmeasured outputs at the estimate's health, and their spread.
    pub fn write_outputs(&self, estimate: &mut Estimate) {
        let p = &self.memory.beliefs.mixture().p;
        self.observation.write_outputs(&estimate.x, &mut estimate.z);
        self.observation.answer.write_output_sd(|i, k| p[(i, k)], &mut estimate.z_sd);
    }
}

/// What a second pass needs.
impl Tracker {
    /// The decisions since the last call; none at the first.
    pub fn take_decisions(&mut self) -> Vec<Decision> {
        self.memory.take_decisions()
    }

    pub fn accept_open_event(&mut self) {
        self.memory.accept_open_event(&self.prior, &mut self.scratch);
    }

    /// The first half of a step that looks for no event, since it is told the `work` and the
    /// `decisions` that take effect in it. Returns the linear map of the state.
    pub fn predict_knowing<'a>(
        &mut self,
        model: &mut dyn Model,
        sample: &Sample,
        work: &[Work],
        decisions: impl Iterator<Item = &'a Decision> + Clone,
    ) -> Result<Padded> {
        self.memory.beliefs.take_scaling();
        work.iter().for_each(|work| self.maintain(*work));
        for decision in decisions.clone() {
            match decision {
                Decision::Recovery { sensor, .. } => self.memory.recover(&self.prior, *sensor),
                Decision::Unwinding => self.memory.unwind(&self.prior),
                Decision::Jump { .. } | Decision::FreshStart => {}
            }
        }
        let (scaling, size) = (self.memory.beliefs.take_scaling(), self.prior.layout.size());
        let mut map = Padded::from_fn(size, size, |i, j| f64::from(i == j) * scaling[i]);
        self.memory.beliefs.mix(&mut self.scratch);
        self.predict(model, sample)?;
        self.transition.apply_to_columns(&mut map);
        for decision in decisions {
            if let Decision::Jump { causes, .. } = decision {
                self.memory.impose(&self.prior, causes, &mut self.scratch);
            }
        }
        self.scratch.live.find(&self.memory.beliefs.filter);
        Ok(map)
    }

    /// The second half of that step.
    pub fn update_knowing(&mut self, sample: &Sample) -> Result<()> {
        self.screen(sample);
        self.update()?;
        self.memory.beliefs.mix(&mut self.scratch);
        Ok(())
    }
}

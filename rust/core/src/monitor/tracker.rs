//! The way of one sample through the monitor.

use super::beliefs::{Scratch, sum_along};
use super::maintenance::Work;
use super::memory::{Decision, Memory};
use super::prior::Prior;
use super::readings::{Readings, Role};
use super::size::Evidence;
use super::state::Transition;
use crate::estimator::{Estimate, Sample, SensorStatus};
use crate::filter::Observation;
use crate::linalg::{Padded, write_difference};
use crate::model::{Measurement, Model};
use crate::{Error, Result, ensure};

/// A gap of more lives than this leaves the health unknown, and counts as no longer.
const LONGEST_STEP: f64 = 2.0;
/// Where the model extrapolates, its error looks like a change of health: this share of a fault.
const EXTRAPOLATION: f64 = 0.2;
/// No engine that still flies has changed this much in any health parameter.
const IMPLAUSIBLE: f64 = 0.12;

pub(super) struct Tracker {
    prior: Prior,
    memory: Memory,
    transition: Transition,
    /// The state at which the model was linearised, and the readings as they compared with it.
    point: Vec<f64>,
    observation: Observation,
    arrived: Estimate,
    readings: Readings,
    evidence: Evidence,
    scratch: Scratch,
}

impl Tracker {
    pub fn new(prior: Prior, observation: Observation, arrived: Estimate) -> Self {
        let (layout, memory) = (prior.layout, Memory::new(&prior));
        let (size, columns) = (layout.size(), memory.beliefs.suspects.columns());
        Self {
            transition: Transition::new(layout),
            point: vec![0.0; size],
            observation,
            arrived,
            readings: Readings::new(layout, prior.error.readings(), columns),
            evidence: Evidence::new(columns),
            scratch: [vec![0.0; size], vec![0.0; size]],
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
        self.update(sample)?;
        self.weigh_suspects();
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
        let Self { prior, memory, transition, point, observation, .. } = self;
        let Memory { age, beliefs, watches, .. } = memory;
        let time = (sample.dt / (model.sample_period() * prior.settings.life)).min(LONGEST_STEP);
        transition.start(*age, time);
        prior.error.wander(transition);
        for j in 0..prior.layout.sensors {
            transition.drift(j, watches.offset_age(j), &beliefs.filter);
        }
        point.copy_from_slice(&beliefs.mixture().x);
        transition.apply(point);

        observation.linearise(model, &point[..prior.layout.health], sample)?;
        let Measurement { dy_dx, dy_du, phase, .. } = &observation.answer;
        if !dy_dx.as_slice().iter().chain(dy_du.as_slice()).all(|slope| slope.is_finite()) {
            return Err(Error::Model("the model's Jacobian is not finite".into()));
        }
        ensure!(*phase < prior.error.views.len(), "the model's error is not given for each phase");
        observation.compare(sample.y, &beliefs.mixture().p, &mut self.arrived)?;

        beliefs.predict(prior, transition);
        *age += time;
        for j in 0..prior.layout.sensors {
            if beliefs.filter.square_of(prior.layout.offset(j)) > 0.0 {
                watches.set_offset_age(j, watches.offset_age(j) + time);
            }
        }
        Ok(())
    }

    /// Sorts the readings into those to use and those to hold out, and updates the filter.
    fn update(&mut self, sample: &Sample) -> Result<()> {
        let Self { prior, readings, observation, point, scratch: [scratch, _], .. } = self;
        let Memory { beliefs, watches, event, slopes, .. } = &mut self.memory;
        let (view, settings) = (&prior.error.views[observation.answer.phase], &prior.settings);

        watches.note_values(sample.y);
        readings.take(view, observation, sample.sisters, watches);
        if let Some(slopes) = slopes {
            readings.steady_slopes(slopes, (sample.u, &prior.input_noise), observation.c_t());
        }
        if !observation.answer.in_range {
            readings.doubt_model(EXTRAPOLATION * settings.fault_size);
        }
        // Once an event is beyond doubt, readings that it explains are no outliers.
        let judge = if event.is_certain() { &*point } else { &beliefs.filter.x };
        readings.compare(&beliefs.filter.x, judge, &point[..prior.layout.health], scratch);
        readings.screen(&beliefs.filter, settings.spike_threshold);
        readings.update(&mut beliefs.filter)?;
        watches.note_outcome(readings, &view.is_read, settings.adapt_noise.then_some(&prior.noise));
        Ok(())
    }

    /// Raises new suspects, takes all through the filter's update, and judges the event.
    fn weigh_suspects(&mut self) {
        let Self { prior, readings, evidence, scratch: [scratch, _], .. } = self;
        let Memory { beliefs, watches, event, .. } = &mut self.memory;
        let (filter, suspects, time) =
            (&beliefs.filter, &mut beliefs.suspects, self.transition.time);

        event.raise(suspects, &prior.causes, time, readings);
        suspects.weigh(filter, readings, evidence, |j| watches.spike_rate(j), scratch);
        if event.is_open() {
            let state = &mut scratch[..prior.layout.offset(0)];
            suspects.favour(&filter.x, state, |state| prior.wear.onwards(state, filter, time));
        }
        event.judge(suspects, &prior.causes, time, prior.settings.confidence);
    }

    /// Writes the mixture's health and its gauge.
    pub fn report_health(&mut self, estimate: &mut Estimate) {
        let beliefs = &self.memory.beliefs;
        for i in 0..self.prior.layout.health {
            (estimate.x[i], estimate.sd[i]) = (beliefs.mixture().x[i], beliefs.mixture().sd_of(i));
        }
        if !self.prior.gauge.is_empty() {
            estimate.findings.gauge = beliefs.along(&self.prior.gauge, &mut self.scratch[0]);
        }
    }

    /// Writes that, and what became of the last sample's readings.
    pub fn report(&mut self, estimate: &mut Estimate) {
        self.report_health(estimate);
        let Self { prior, memory, observation, arrived, point, .. } = self;
        let (mixture, layout) = (memory.beliefs.mixture(), prior.layout);
        estimate.residual.copy_from_slice(&arrived.residual);
        estimate.in_range = arrived.in_range;
        for j in 0..layout.sensors {
            let (role, lasting) = (self.readings.role(j), memory.lasting_fault(prior, j));
            estimate.status[j] = memory.watches.status(j, role, arrived.status[j], lasting);
            estimate.fault[j] = match estimate.status[j] {
                SensorStatus::Bias | SensorStatus::Drift => mixture.x[layout.offset(j)],
                _ if role == Role::Used || estimate.residual[j].is_nan() => 0.0,
                _ => estimate.residual[j],
            };
        }

        let (findings, change) = (&mut estimate.findings, &mut self.scratch[0][..layout.health]);
        write_difference(change, &mixture.x, point);
        observation.c_t().write_product(&observation.answer.y, change, &mut findings.levels);
        let own = &prior.error.views[observation.answer.phase].own;
        for (level, weights) in findings.levels.iter_mut().zip(own) {
            *level += sum_along(weights, &mixture.x);
        }
        // Sensors fail one at a time. When most of them disagree, it is the model that is wrong.
        let disagreeing =
            (0..layout.sensors).filter(|&j| memory.watches.disagrees(j, prior.noise[j]));
        findings.poor_fit = disagreeing.count() > (layout.sensors / 2).max(1)
            || estimate.x.iter().any(|health| health.abs() > IMPLAUSIBLE);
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
            if let Decision::Recovery { sensor, .. } = decision {
                self.memory.recover(&self.prior, *sensor);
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
        Ok(map)
    }

    /// The second half of that step.
    pub fn update_knowing(&mut self, sample: &Sample) -> Result<()> {
        self.update(sample)?;
        self.memory.beliefs.mix(&mut self.scratch);
        Ok(())
    }
}

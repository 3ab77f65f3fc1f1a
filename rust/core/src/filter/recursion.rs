//! What makes an arrangement of stages an estimator: its state, kept whole when a step fails.

use nalgebra::DMatrix;

use super::fixed_gain_error::Exposure;
use super::robust::SensorRecord;
use super::screen::{Screen, Verdict};
use super::stages::{FilterState, Stages, Step};
use super::{Belief, Tuning};
use crate::estimator::{Estimate, Estimator, Sample};
use crate::events::EventLog;
use crate::linalg::{Padded, check};
use crate::model::Model;
use crate::{Error, Result, State, Variable, ensure};

/// One filter's step.
pub trait Algorithm: Send + 'static {
    /// Turns `state` into this step's. It comes with the last step's mean, but with no covariance:
    /// that is in `step`, since most predictions can write their own without a copy.
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()>;

    /// See [`Estimator::extras`].
    fn extras(&self) -> Vec<Variable> {
        Vec::new()
    }

    /// See [`Estimator::record`].
    fn record(&mut self) -> Result<()> {
        Err(Error::Invalid("only the Kalman and Huber filters and the monitor can smooth".into()))
    }

    /// See [`Estimator::smoothed`].
    fn smoothed(&mut self, _stages: &mut Stages) -> Result<Vec<Estimate>> {
        Ok(Vec::new())
    }
}

pub struct Recursion<A> {
    algorithm: A,
    stages: Stages,
    trim: bool,
    hold_inputs: bool,
    /// Empty if there is none.
    wear_rate: Vec<f64>,
    prior: Belief,
    /// Room for the last covariance, with the dynamic states back at their prior.
    afresh: Padded,
    state: Box<FilterState>,
    /// Where a step builds the next state, which takes the place of `state` only on success.
    next: Box<FilterState>,
    /// Only Huber's loss finds lasting faults.
    log: Option<EventLog>,
}

impl<A: Algorithm> Recursion<A> {
    pub fn boxed(algorithm: A, stages: Stages, tuning: &Tuning) -> Result<Box<dyn Estimator>> {
        let signature = stages.model.signature();
        let belief = tuning.prior(signature.size())?;
        let mut estimate = Estimate::new(signature);
        estimate.x.copy_from_slice(&belief.x);
        belief.write_sd(&mut estimate.sd);
        estimate.extras = vec![0.0; algorithm.extras().len()];
        if let Some(rate) = &tuning.wear_rate {
            check::vector("wear_rate", rate, signature.size())?;
        }
        let records = if stages.is_robust() { signature.sensors.len() } else { 0 };
        let state = Box::new(FilterState {
            started: false,
            belief: belief.clone(),
            estimate,
            inputs: vec![0.0; signature.inputs.len()],
            drift: vec![0.0; signature.states.len()],
            sensors: vec![SensorRecord::default(); records],
            model_memory: stages.model.memory().to_vec(),
            screen: if tuning.wild_threshold.is_some() {
                Screen::at_prior()
            } else {
                Screen::default()
            },
            exposure: Exposure::default(),
            log: None,
        });
        let log = stages.is_robust().then(|| EventLog::new(&signature.sensors));
        let Tuning { trim, hold_inputs, .. } = *tuning;
        Ok(Box::new(Self {
            algorithm,
            stages,
            trim,
            hold_inputs,
            wear_rate: tuning.wear_rate.clone().unwrap_or_default(),
            afresh: belief.p.clone(),
            prior: belief,
            next: state.clone(),
            state,
            log,
        }))
    }

    /// With `is_lost`, the dynamic states are trimmed afresh instead of predicted.
    #[inline]
    fn build_next(&mut self, sample: &Sample, is_lost: bool) -> Result<()> {
        let (before, next) = (&*self.state, &mut *self.next);
        let elapsed = before.screen.skipped + sample.dt;
        let dt = if is_lost { 0.0 } else { elapsed };
        let sample = if dt == sample.dt { sample } else { &Sample { dt, ..*sample } };
        next.belief.x.copy_from_slice(&before.belief.x);
        copy(&before.sensors, &mut next.sensors);
        next.screen = before.screen;
        next.screen.skipped = 0.0;
        for (x, rate) in next.belief.x.iter_mut().zip(&self.wear_rate) {
            *x += rate * self.stages.predictor.periods(elapsed);
        }
        let mut covariance = &before.belief.p;
        if is_lost {
            let states = before.drift.len();
            self.afresh.fill_with(|i, j| match (i < states, j < states) {
                (true, true) => self.prior.p[(i, j)],
                (false, false) => covariance[(i, j)],
                _ => 0.0,
            });
            covariance = &self.afresh;
        }
        if self.trim && (is_lost || !before.started) {
            self.stages.model.trim(&mut next.belief.x, sample.u)?;
        }
        let held = self.hold_inputs && before.started;
        let acting_inputs = if held { &before.inputs } else { sample.u };
        let step = Step { sample, acting_inputs, before, covariance };
        self.algorithm.step(&mut self.stages, step, next)?;
        if !next.estimate.x.iter().sum::<f64>().is_finite() {
            return Err(Error::Numerical("the estimate overflowed: the filter diverges".into()));
        }
        next.started = true;
        copy(sample.u, &mut next.inputs);
        if next.screen.verdict != Verdict::Use {
            self.forget_sample(elapsed);
        }
        Ok(())
    }

    /// Keeps only the report of a wild sample. The next predicts from the last that was used.
    #[cold]
    fn forget_sample(&mut self, elapsed: f64) {
        let (before, next) = (&*self.state, &mut *self.next);
        next.screen.skipped = elapsed;
        next.inputs.copy_from_slice(&before.inputs);
        next.drift.copy_from_slice(&before.drift);
        self.stages.model.memory_mut().copy_from_slice(&before.model_memory);
        if next.screen.verdict == Verdict::HoldOut {
            next.started = before.started;
            next.belief.copy_from(&before.belief);
        } else {
            let states = next.drift.len();
            next.started = false;
            next.belief.copy_from(&self.prior);
            next.exposure = Exposure::default();
            next.sensors.fill(SensorRecord::default());
            next.estimate.x[states..].copy_from_slice(&self.prior.x[states..]);
            self.prior.write_sd(&mut next.estimate.sd);
        }
    }

    /// If the model gave out on the way across a gap, it would again from the same states.
    #[cold]
    fn retry(&mut self, sample: &Sample, error: Error) -> Result<()> {
        self.stages.model.memory_mut().copy_from_slice(&self.state.model_memory);
        let sample_after_gap = &Sample { dt: self.state.screen.skipped + sample.dt, ..*sample };
        let (before, covariance) = (&*self.state, &self.state.belief.p);
        let step = Step { sample: sample_after_gap, acting_inputs: sample.u, before, covariance };
        let is_lost = matches!(error, Error::Model(_))
            && self.trim
            && self.stages.model.is_dynamic()
            && self.stages.gap_periods(step).is_some();
        if is_lost { self.build_next(sample, true) } else { Err(error) }
    }
}

/// Most of these slices are empty, and then a call to `memcpy` would be all of the cost.
#[inline]
fn copy<T: Copy>(from: &[T], to: &mut [T]) {
    if !to.is_empty() {
        to.copy_from_slice(from);
    }
}

impl<A: Algorithm> Estimator for Recursion<A> {
    fn model(&mut self) -> &mut dyn Model {
        &mut *self.stages.model
    }

    fn step(&mut self, sample: &Sample) -> Result<()> {
        if !self.state.model_memory.is_empty() {
            self.state.model_memory.copy_from_slice(self.stages.model.memory());
        }
        let outcome = self.build_next(sample, false).or_else(|error| self.retry(sample, error));
        match outcome {
            Ok(()) => std::mem::swap(&mut self.state, &mut self.next),
            Err(_) => self.stages.model.memory_mut().copy_from_slice(&self.state.model_memory),
        }
        if let (Some(log), Ok(())) = (&mut self.log, &outcome) {
            log.note(sample, (&self.state.estimate.status, &self.state.estimate.fault), None);
        }
        outcome
    }

    fn estimate(&self) -> &Estimate {
        &self.state.estimate
    }

    fn covariance(&self) -> DMatrix<f64> {
        self.state.belief.p.to_matrix()
    }

    fn state(&self) -> State {
        let model_memory = self.stages.model.memory().to_vec();
        let log = self.log.as_ref().map(|log| Box::new(log.save()));
        State::of(&FilterState { model_memory, log, ..(*self.state).clone() })
    }

    fn restore(&mut self, state: &State) -> Result<()> {
        let shape = |state: &FilterState| {
            let FilterState { belief, estimate, inputs, drift, sensors, model_memory, .. } = state;
            let lengths = [inputs.len(), drift.len(), sensors.len(), model_memory.len()];
            (belief.shape(), estimate.shape(), lengths)
        };
        let mut saved: FilterState = state.read()?;
        let log = saved.log.take().unwrap_or_default();
        ensure!(
            shape(&saved) == shape(&self.state)
                && saved.screen.skipped >= 0.0
                && self.log.as_ref().is_none_or(|own| own.fits(&log)),
            "the saved state is of a filter of other sizes"
        );
        self.stages.model.memory_mut().copy_from_slice(&saved.model_memory);
        *self.state = saved;
        if let Some(own) = &mut self.log {
            own.restore(*log);
        }
        Ok(())
    }

    fn extras(&self) -> Vec<Variable> {
        self.algorithm.extras()
    }

    fn events(&self) -> Option<&EventLog> {
        self.log.as_ref()
    }

    fn record(&mut self) -> Result<()> {
        self.algorithm.record()
    }

    fn smoothed(&mut self) -> Result<Vec<Estimate>> {
        self.algorithm.smoothed(&mut self.stages)
    }
}

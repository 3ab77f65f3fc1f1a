//! The stages of a step, and the state that they work on.

use serde::{Deserialize, Serialize};

use super::constraints::{Previous, Weight};
use super::correction::Corrector;
use super::fixed_gain_error::Exposure;
use super::gap::Gap;
use super::prediction::Transition;
use super::robust::{Huber, HuberSettings, SensorRecord};
use super::screen::{Comparison, Screen, Verdict};
use super::{Belief, Observation, Predictor, Projector, Tuning};
use crate::Result;
use crate::estimator::{Estimate, Sample};
use crate::events::SavedLog;
use crate::linalg::Padded;
use crate::model::Model;

/// All that a filter remembers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FilterState {
    pub started: bool,
    pub belief: Belief,
    pub estimate: Estimate,
    /// The inputs of the last sample.
    pub inputs: Vec<f64>,
    /// How the model would move the state in one period, for a filter that asks it only once.
    pub drift: Vec<f64>,
    pub sensors: Vec<SensorRecord>,
    pub model_memory: Vec<f64>,
    #[serde(default, skip_serializing_if = "Screen::is_idle")]
    pub screen: Screen,
    /// Only a filter with a fixed gain keeps count.
    #[serde(default, skip_serializing_if = "Exposure::is_zero")]
    pub exposure: Exposure,
    /// Only in a saved state, of a filter that can find a sensor's fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<Box<SavedLog>>,
}

/// One step's view of the past.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub sample: &'a Sample<'a>,
    /// The inputs that acted since the last sample.
    pub acting_inputs: &'a [f64],
    pub before: &'a FilterState,
    /// The covariance to predict from.
    pub covariance: &'a Padded,
}

pub struct Stages {
    pub model: Box<dyn Model>,
    pub predictor: Predictor,
    pub observation: Observation,
    pub projector: Option<Projector>,
    corrector: Corrector,
    huber: Option<Huber>,
    /// Whether Huber's QP holds the constraints too, which then need no projection.
    joined: bool,
    wild_threshold: Option<f64>,
    gap: Option<Gap>,
}

impl Stages {
    pub fn new(
        mut model: Box<dyn Model>,
        tuning: &Tuning,
        huber: Option<&HuberSettings>,
    ) -> Result<Self> {
        let (size, sensors) = (model.signature().size(), model.signature().sensors.len());
        let constraints = tuning.constraints.as_ref();
        let projector = constraints.map(|given| Projector::new(given, size)).transpose()?;
        let joined = huber.is_some()
            && constraints.is_some_and(|c| c.feedback && c.weight == Weight::InverseCovariance);
        let joined_projector = projector.as_ref().filter(|_| joined);
        let (predictor, observation) =
            (Predictor::new(&*model, tuning)?, Observation::new(&*model, tuning)?);
        Ok(Self {
            corrector: Corrector::new(&mut *model, &observation)?,
            predictor,
            observation,
            huber: huber
                .map(|given| Huber::new(given, size, sensors, joined_projector))
                .transpose()?,
            projector,
            joined,
            wild_threshold: tuning.wild_threshold,
            gap: tuning.doubts_gaps.then(|| Gap::new(&*model)),
            model,
        })
    }

    pub fn is_robust(&self) -> bool {
        self.huber.is_some()
    }

    /// Whether it runs behind columns, where nobody watches each sample.
    pub fn is_guarded(&self) -> bool {
        self.wild_threshold.is_some()
    }

    /// The time update.
    #[inline(always)]
    pub fn predict(&mut self, step: Step, belief: &mut Belief) -> Result<()> {
        let Sample { dt, varying, .. } = step.sample;
        if self.predictor.periods(*dt) != 1.0 || varying.a.is_some() || varying.q.is_some() {
            return self.predict_in_substeps(step, belief, |_, _| ());
        }
        let last = (step.covariance, step.acting_inputs);
        self.predictor.pass_period(&mut *self.model, last, belief, self.corrector.room())
    }

    /// The same, where `between` sees the belief after each substep's transition, before its noise.
    pub fn predict_in_substeps(
        &mut self,
        step: Step,
        belief: &mut Belief,
        mut between: impl FnMut(&mut Belief, Option<&Transition>),
    ) -> Result<()> {
        let varying = &step.sample.varying;
        belief.p.clone_from(step.covariance);
        self.advance(step, belief, |model, predictor, belief, u, length| {
            let transition = predictor.propagate(model, belief, u, length, varying)?;
            between(belief, transition);
            predictor.add_noise(&mut belief.p, length, varying);
            Ok(())
        })
    }

    /// Carries the belief to the sample, by calling `substep` with the inputs and length of each.
    #[inline(always)]
    pub fn advance(
        &mut self,
        step: Step,
        belief: &mut Belief,
        mut substep: impl FnMut(&mut dyn Model, &mut Predictor, &mut Belief, &[f64], f64) -> Result<()>,
    ) -> Result<()> {
        let Self { model, predictor, gap, .. } = self;
        let (count, length) = predictor.substeps(step.sample.dt, &step.sample.varying)?;
        let mut gap = gap.as_mut().filter(|_| count > 1 && step.before.started);
        for k in 0..count {
            let u = match &mut gap {
                Some(gap) => gap.inputs_at(step, k as f64 / count as f64),
                None => step.acting_inputs,
            };
            substep(&mut **model, predictor, belief, u, length)?;
        }
        if let Some(gap) = gap {
            gap.assess(&mut **model, step, &belief.x, count, length);
            gap.widen(&mut belief.p);
        }
        Ok(())
    }

    /// The periods since the last sample, if they are several and this filter doubts gaps.
    #[inline]
    pub fn gap_periods(&self, step: Step) -> Option<f64> {
        let periods = self.predictor.periods(step.sample.dt);
        (self.gap.is_some() && step.before.started && periods > 1.5).then_some(periods)
    }

    /// Adds the doubt of the gap just crossed to a covariance that was not carried across it.
    pub fn widen_for_gap(&self, p: &mut Padded) {
        self.gap.iter().for_each(|gap| gap.widen(p));
    }

    /// Compares the sample with the model.
    #[inline(always)]
    pub fn observe(&mut self, step: Step, state: &mut FilterState) -> Result<()> {
        self.observation.linearise(&mut *self.model, &state.belief.x, step.sample)?;
        self.compare(step, state)
    }

    /// Finds the residuals from the model's answer, and leaves them all out if they are wild.
    #[inline(always)]
    pub fn compare(&mut self, step: Step, state: &mut FilterState) -> Result<()> {
        let FilterState { belief: Belief { p, .. }, estimate, screen, .. } = state;
        self.observation.compare(step.sample.y, p, estimate)?;
        if step.sample.wants_likelihood {
            estimate.log_likelihood = self.observation.log_density(p);
        }
        let Some(threshold) = self.wild_threshold else { return Ok(()) };
        let last_residuals = &step.before.estimate.residual;
        let comparison =
            Comparison { observation: &self.observation, p, last_residuals, threshold };
        screen.judge(comparison.count(estimate), &estimate.residual, self.is_robust());
        if screen.verdict != Verdict::Use {
            comparison.mark(estimate);
            self.observation.innovation.fill(f64::NAN);
        }
        Ok(())
    }

    /// The measurement update, by least squares or by Huber's loss.
    #[inline(always)]
    pub fn correct(&mut self, step: Step, state: &mut FilterState) -> Result<()> {
        let FilterState { belief, estimate, sensors, .. } = state;
        let previous = self.previous(step);
        let observation = &self.observation;
        match &mut self.huber {
            None => self.corrector.apply(belief, observation, &observation.innovation),
            Some(huber) => {
                let joined = self.projector.as_ref().filter(|_| self.joined).map(|p| (p, previous));
                huber.apply(belief, observation, &mut self.corrector, joined, sensors, estimate)
            }
        }
    }

    /// Writes the estimate: the belief, constrained, with its outputs.
    #[inline(always)]
    pub fn report(&mut self, step: Step, state: &mut FilterState) -> Result<()> {
        self.report_mean(step, state)?;
        let FilterState { belief, estimate, .. } = state;
        belief.write_sd(&mut estimate.sd);
        self.observation.answer.write_output_sd(|i, j| belief.p[(i, j)], &mut estimate.z_sd);
        Ok(())
    }

    /// The same without standard deviations.
    #[inline(always)]
    pub fn report_mean(&mut self, step: Step, state: &mut FilterState) -> Result<()> {
        let FilterState { belief, estimate, .. } = state;
        let previous = self.previous(step);
        estimate.x.copy_from_slice(&belief.x);
        if let Some(projector) = self.projector.as_mut().filter(|_| !self.joined) {
            projector.project(&mut estimate.x, &belief.p, Some(previous))?;
            if projector.feeds_back() {
                belief.x.copy_from_slice(&estimate.x);
            }
        }
        self.observation.write_outputs(&estimate.x, &mut estimate.z);
        Ok(())
    }

    /// Takes the constraints out of Huber's QP, for a filter that alters the update afterwards.
    pub fn separate_constraints(&mut self) -> Result<()> {
        if let Some(huber) = &mut self.huber {
            *huber = huber.without_constraints()?;
        }
        self.joined = false;
        Ok(())
    }

    #[inline]
    fn previous<'a>(&self, step: Step<'a>) -> Previous<'a> {
        Previous { x: &step.before.estimate.x, periods: self.predictor.periods(step.sample.dt) }
    }
}

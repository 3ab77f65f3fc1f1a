//! All that the monitor remembers, and the decisions that change it between samples.

use serde::{Deserialize, Serialize};

use super::beliefs::{Beliefs, Scratch};
use super::causes::{Kind, Place};
use super::maintenance::Work;
use super::prior::Prior;
use super::readings::{Readings, Role};
use super::sensors::Watches;
use super::slopes::Slopes;
use super::suspects::{Onset, Verdict};
use super::verdict::{Event, GRADUAL_SPACING};
use crate::estimator::SensorStatus;

/// An offset within this many standard deviations of zero is gone: after a step, and at any time.
const RECOVERED: (f64, f64) = (3.0, 1.0);
/// No engine that still flies has lost this much in any health parameter, or gained this much.
const IMPLAUSIBLE: (f64, f64) = (0.12, 0.02);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Memory {
    /// The time since the start, in lives.
    pub age: f64,
    #[serde(flatten)]
    pub beliefs: Beliefs,
    pub event: Event,
    pub watches: Watches,
    /// Only if the conditions are noisy.
    pub slopes: Option<Slopes>,
    #[serde(default)]
    start: Start,
    /// What has been decided since it was last taken, while a smoother wants to know.
    #[serde(skip)]
    decisions: Option<Vec<Decision>>,
}

/// How far the monitor has come from its prior, which is too wide to tell that a sample is wild.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Start {
    AtPrior,
    /// It has had one sample, after dropping this many.
    OneSample(u8),
    #[default]
    Over,
}

/// What a second pass has to know of the first.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Decision {
    /// So many steps ago there was a jump: of each cause with its probability and scale.
    Jump { steps: usize, causes: Vec<(f64, f64)> },
    /// So many steps ago this sensor became sound again.
    Recovery { steps: usize, sensor: usize },
    /// The samples before this one were dropped.
    FreshStart,
    /// The offsets were dropped, with the health that they had hidden.
    Unwinding,
}

impl Memory {
    pub fn new(prior: &Prior) -> Self {
        let is_noisy = prior.input_noise.iter().any(|sd| *sd > 0.0);
        let jacobian = (prior.layout.health, prior.layout.sensors);
        Self {
            age: 0.0,
            beliefs: Beliefs::new(prior),
            event: Event::default(),
            watches: Watches::new(prior.error.readings()),
            slopes: is_noisy.then(|| Slopes::new(prior.input_noise.len(), jacobian)),
            start: Start::AtPrior,
            decisions: None,
        }
    }

    /// A saved memory as this prior needs it, or none if it is another monitor's.
    pub fn fitted_to(mut self, prior: &Prior, scratch: &mut Scratch) -> Option<Self> {
        let mut new = Self::new(prior);
        if !self.beliefs.has_shape_of(&new.beliefs) {
            new.beliefs.take_over(&self.beliefs, prior, scratch).then_some(())?;
            self.beliefs = new.beliefs;
        }
        let slopes = |slopes: &Option<Slopes>| slopes.as_ref().map(Slopes::shape);
        let fits = self.watches.count() == new.watches.count()
            && slopes(&self.slopes) == slopes(&new.slopes);
        fits.then_some(self)
    }

    pub fn rests_on_one_sample(&self) -> bool {
        matches!(self.start, Start::OneSample(_))
    }

    /// Drops the first sample if these readings are the second's and contradict it. If the second
    /// was the wild one, the third contradicts that in turn; any more mean a poor model.
    pub fn start_again_if_contradicted(&mut self, prior: &Prior, readings: &Readings) -> bool {
        let any = |role| readings.with_role(role).next().is_some();
        self.start = match self.start {
            start if !any(Role::Used) && !any(Role::HeldOut) => start,
            Start::AtPrior => Start::OneSample(0),
            Start::OneSample(dropped @ 0..2) if any(Role::HeldOut) => {
                self.beliefs.start_again(prior);
                self.event.start_again();
                (0..self.watches.count()).for_each(|reading| self.watches.forget(reading));
                if let Some(decisions) = &mut self.decisions {
                    decisions.push(Decision::FreshStart);
                }
                self.start = Start::OneSample(dropped + 1);
                return true;
            }
            _ => Start::Over,
        };
        false
    }

    /// Looks for no event, and drops no sample, from here on.
    pub fn without_suspects(mut self) -> Self {
        self.beliefs.suspects.clear();
        (self.event, self.start) = (Event::default(), Start::Over);
        self
    }

    /// The decisions since the last call; none at the first.
    pub fn take_decisions(&mut self) -> Vec<Decision> {
        self.decisions.replace(Vec::new()).unwrap_or_default()
    }

    /// Accepts the open event if it is ripe, or else readmits the sensors whose offset is gone.
    pub fn settle(&mut self, prior: &Prior, scratch: &mut Scratch) {
        self.event.set_maintained(false);
        if !self.event.is_open() {
            for sensor in 0..prior.layout.sensors {
                self.readmit(prior, sensor, RECOVERED.1, 0);
            }
            let has_old_offset =
                (0..prior.layout.sensors).any(|j| self.watches.offset_age(j) > 1.0);
            if has_old_offset && self.is_implausible(prior) {
                self.unwind(prior);
                if let Some(decisions) = &mut self.decisions {
                    decisions.push(Decision::Unwinding);
                }
            }
        } else if self.event.is_ripe(&self.beliefs.suspects, &prior.causes, &self.watches) {
            self.accept_open_event(prior, scratch);
        }
    }

    pub fn is_implausible(&self, prior: &Prior) -> bool {
        let mixture = self.beliefs.mixture();
        prior.wear.parameters.iter().enumerate().any(|(i, parameter)| {
            let sure_gain = -parameter.direction * mixture.x[i] - 3.0 * mixture.sd_of(i);
            mixture.x[i].abs() > IMPLAUSIBLE.0 || sure_gain > IMPLAUSIBLE.1
        })
    }

    /// Drops every offset and all knowledge of health, which the readings then set by themselves.
    /// Offsets and health that cancel leave no residual, so nothing else would bring them back.
    pub fn unwind(&mut self, prior: &Prior) {
        self.beliefs.suspects.clear();
        for sensor in 0..prior.layout.sensors {
            self.drop_offset(prior, sensor);
            self.watches.set_fault(sensor, SensorStatus::Ok);
        }
        for level in 0..prior.layout.health {
            let doubt = self.beliefs.filter.square_of(level);
            self.beliefs.scale(level, 0.0);
            self.beliefs.filter.p[(level, level)] = doubt;
        }
    }

    /// Folds the open event into the filter, as the mixture of the causes in its leader's place.
    pub fn accept_open_event(&mut self, prior: &Prior, scratch: &mut Scratch) {
        let (suspects, causes) = (&mut self.beliefs.suspects, &prior.causes);
        let leader = self.event.leader(suspects, causes);
        let Some(Verdict { cause, onset: Onset { steps, .. }, .. }) = leader else {
            return;
        };
        let kind = causes[cause].kind;
        suspects.normalise(f64::MIN, |cause| causes[cause].kind.place() == kind.place());
        if let Some(decisions) = &mut self.decisions {
            let verdicts = (0..causes.len()).map(|cause| suspects.verdict(cause));
            let causes =
                verdicts.map(|verdict| (verdict.probability, verdict.onset.scale)).collect();
            decisions.push(Decision::Jump { steps, causes });
        }
        // A step in a faulty sensor may be its recovery.
        let relapsed = match kind {
            Kind::Bias(j) if self.watches.fault(j) != SensorStatus::Ok => Some(j),
            _ => None,
        };
        self.fold(prior, scratch);
        if let Some(sensor) = relapsed {
            self.readmit(prior, sensor, RECOVERED.0, steps);
        }
    }

    /// Adds a jump that is known to happen now, given each cause's probability and scale.
    pub fn impose(&mut self, prior: &Prior, causes: &[(f64, f64)], scratch: &mut Scratch) {
        self.beliefs.suspects.impose(&prior.causes, causes, &mut scratch.suspects);
        self.beliefs.suspects.normalise(f64::MIN, |_| true);
        self.fold(prior, scratch);
    }

    fn fold(&mut self, prior: &Prior, scratch: &mut Scratch) {
        let leader = self.beliefs.suspects.likeliest(|_| true);
        let kind = leader.map(|leader| prior.causes[leader.cause].kind);
        self.beliefs.fold(scratch);
        self.event.close();
        match kind {
            Some(Kind::Drift(j)) => {
                // Its onset is known only to within the spacing of the suspects.
                let (filter, offset) = (&mut self.beliefs.filter, prior.layout.offset(j));
                filter.p[(offset, offset)] +=
                    filter.square_of(prior.layout.slope(j)) * GRADUAL_SPACING.powi(2);
                self.watches.set_fault(j, SensorStatus::Drift);
            }
            Some(Kind::Bias(j)) if self.watches.fault(j) == SensorStatus::Ok => {
                self.watches.set_fault(j, SensorStatus::Bias);
            }
            _ => {}
        }
    }

    /// Stops blaming a sensor whose offset is within `limit` standard deviations of zero.
    fn readmit(&mut self, prior: &Prior, sensor: usize, limit: f64, steps: usize) {
        let (filter, layout) = (&self.beliefs.filter, prior.layout);
        let is_gone = |index: usize| filter.x[index].abs() <= limit * filter.sd_of(index);
        let has_stopped = steps > 0 || is_gone(layout.slope(sensor));
        if self.watches.fault(sensor) != SensorStatus::Ok
            && is_gone(layout.offset(sensor))
            && has_stopped
        {
            self.recover(prior, sensor);
            if let Some(decisions) = &mut self.decisions {
                // The step that took the offset away was no fault.
                decisions.pop_if(|_| steps > 0);
                decisions.push(Decision::Recovery { steps, sensor });
            }
        }
    }

    /// Takes a sensor as sound. If its offset has only faded, the doubt that it left stays.
    pub fn recover(&mut self, prior: &Prior, sensor: usize) {
        let doubt =
            self.beliefs.filter.p[(prior.layout.offset(sensor), prior.layout.offset(sensor))];
        if self.watches.offset_age(sensor) <= 1.0 || doubt <= prior.noise[sensor] {
            self.drop_offset(prior, sensor);
        }
        self.watches.set_fault(sensor, SensorStatus::Ok);
    }

    fn drop_offset(&mut self, prior: &Prior, sensor: usize) {
        self.beliefs.scale(prior.layout.offset(sensor), 0.0);
        self.beliefs.scale(prior.layout.slope(sensor), 0.0);
        self.watches.set_offset_age(sensor, 0.0);
    }

    pub fn maintain(&mut self, prior: &Prior, work: Work, scratch: &mut Scratch) {
        self.accept_open_event(prior, scratch);
        self.start = Start::Over;
        if let Work::Sensor(sensor) = work {
            self.watches.forget(sensor);
            self.drop_offset(prior, sensor);
        } else {
            prior.restore_health(work, &mut self.beliefs, &mut scratch.state);
            self.event.set_maintained(true);
        }
        self.beliefs.mix(scratch);
    }

    /// The kind of the open event's likeliest cause.
    pub fn open_kind(&self, prior: &Prior) -> Option<Kind> {
        let leader = self.event.leader(&self.beliefs.suspects, &prior.causes);
        leader.map(|leader| prior.causes[leader.cause].kind)
    }

    /// `Bias` or `Drift` if the sensor has such a fault: accepted, or as the `open` kind of event.
    pub fn lasting_fault(&self, prior: &Prior, sensor: usize, open: Option<Kind>) -> SensorStatus {
        let accepted = self.watches.fault(sensor);
        let offset = self.beliefs.mixture().x[prior.layout.offset(sensor)];
        match open {
            Some(kind) if kind.place() != Place::Sensor(sensor) => accepted,
            Some(Kind::Drift(_)) => SensorStatus::Drift,
            Some(_) if accepted == SensorStatus::Ok => SensorStatus::Bias,
            Some(_) if offset * offset < prior.noise[sensor] => SensorStatus::Ok,
            _ => accepted,
        }
    }
}

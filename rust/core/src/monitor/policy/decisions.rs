//! The decisions that change the monitor's memory between samples.

use super::bad_rows::Footing;
use super::inquiry::Inquiry;
use super::memory::Memory;
use crate::estimator::SensorStatus;
use crate::monitor::inference::Prior;
use crate::monitor::model::StateModel;
use crate::monitor::model::causes::{GRADUAL_SPACING, Location, Uncovered};
use crate::monitor::model::maintenance::Work;

/// An offset within this many standard deviations of zero is gone: after a step, and at any time.
const RECOVERED: (f64, f64) = (3.0, 1.0);
/// No engine that still flies has lost this much in any health parameter, or gained this much.
const IMPLAUSIBLE: (f64, f64) = (0.12, 0.02);
/// A gain is sure once it is beyond this many standard deviations.
const SURE_GAIN: f64 = 3.0;

/// What a second pass has to know of the first.
#[derive(Clone, Debug, PartialEq)]
pub enum Decision {
    /// There was a jump, with these priors of each cause.
    Jump(Vec<Option<Prior>>),
    /// This sensor became sound again.
    Recovery(usize),
    /// The samples before this one were dropped.
    FreshStart,
    /// The offsets were dropped, with the health that they had hidden.
    Unwinding,
}

/// The decisions, each with the step at which it takes effect, while a smoother wants to know.
#[derive(Default)]
pub struct Journal(pub Option<Vec<(i64, Decision)>>);

impl Journal {
    pub fn note(&mut self, step: i64, decision: impl FnOnce() -> Decision) {
        if let Some(decisions) = &mut self.0 {
            decisions.push((step, decision()));
        }
    }
}

impl Memory {
    /// Goes back to the prior, in the middle of a step.
    pub fn start_again(&mut self, model: &StateModel, journal: &mut Journal) {
        self.posterior.start_again(&model.prior);
        (self.inquiry, self.uncovered, self.ages.engine) =
            (Inquiry::CLOSED, Uncovered::AT_START, 0.0);
        (0..self.watches.count()).for_each(|reading| self.watches.forget(reading));
        journal.note(self.step + 1, || Decision::FreshStart);
    }

    /// Accepts the open event if it is ripe, or else readmits the sensors whose offset is gone.
    pub fn settle(&mut self, model: &StateModel, journal: &mut Journal) {
        if self.inquiry.is_open() {
            if self.inquiry.is_ripe(&self.posterior.bank, &model.causes, &self.watches) {
                self.accept_open_event(model, journal);
            }
            return;
        }
        for sensor in 0..model.sensors() {
            let (offset, slope) =
                (model.blocks.offsets.offset(sensor), model.blocks.offsets.slope(sensor));
            let is_gone = |index| self.is_within(index, RECOVERED.1);
            if self.watches.fault(sensor) != SensorStatus::Ok && is_gone(offset) && is_gone(slope) {
                self.recover(model, sensor);
                journal.note(self.step, || Decision::Recovery(sensor));
            }
        }
        if self.ages.offsets.iter().any(|age| *age > 1.0) && self.is_implausible(model) {
            self.unwind(model);
            journal.note(self.step, || Decision::Unwinding);
        }
    }

    /// Folds the open event into the filter, as the mixture of the causes in its leader's location.
    pub fn accept_open_event(&mut self, model: &StateModel, journal: &mut Journal) {
        let (bank, causes) = (&mut self.posterior.bank, &model.causes);
        let Some(leader) = self.inquiry.leader(bank, causes) else { return };
        let cause = &causes[leader.cause];
        bank.condition_on(|other| causes[other].location == cause.location);
        journal.note(leader.onset.step, || {
            let prior = |cause: usize| {
                let candidate = bank.candidate(cause);
                let (log_odds, scale) = (candidate.probability.ln(), candidate.scale);
                log_odds.is_finite().then_some(Prior { log_odds, scale })
            };
            Decision::Jump((0..causes.len()).map(prior).collect())
        });
        let is_faulty = |sensor: &usize| self.watches.fault(*sensor) != SensorStatus::Ok;
        let stepped = cause.sensor_fault().filter(|(_, fault)| *fault == SensorStatus::Bias);
        let stepped_again = stepped.map(|(sensor, _)| sensor).filter(is_faulty);
        self.fold(model);

        // A step that takes a sensor's offset away was no fault, but its recovery.
        let is_gone =
            |sensor: &usize| self.is_within(model.blocks.offsets.offset(*sensor), RECOVERED.0);
        if let Some(sensor) = stepped_again.filter(is_gone) {
            self.recover(model, sensor);
            journal.0.as_mut().and_then(Vec::pop);
            journal.note(leader.onset.step, || Decision::Recovery(sensor));
        }
    }

    /// Makes the bank's mixture the filter's belief, and marks the sensor that it blames.
    pub fn fold(&mut self, model: &StateModel) {
        let leader = self.posterior.bank.likeliest(|_| true);
        self.posterior.fold();
        self.inquiry = Inquiry::CLOSED;
        let blamed = leader.and_then(|leader| model.causes[leader.cause].sensor_fault());
        let Some((sensor, fault)) = blamed else { return };
        if fault == SensorStatus::Drift {
            // Its onset is known only to within the spacing of the hypotheses.
            let (filter, offsets) = (&mut self.posterior.filter, &model.blocks.offsets);
            let variance = filter.mean_square(offsets.slope(sensor)) * GRADUAL_SPACING.powi(2);
            filter.p[(offsets.offset(sensor), offsets.offset(sensor))] += variance;
        }
        if self.watches.fault(sensor) != SensorStatus::Drift {
            self.watches.set_fault(sensor, fault);
        }
    }

    fn is_within(&self, index: usize, sds: f64) -> bool {
        self.posterior.filter.x[index].abs() <= sds * self.posterior.filter.sd(index)
    }

    /// Takes a sensor as sound. If its offset has only faded, the variance that it left stays.
    pub fn recover(&mut self, model: &StateModel, sensor: usize) {
        let offset = model.blocks.offsets.offset(sensor);
        let variance = self.posterior.filter.p[(offset, offset)];
        if self.ages.offsets[sensor] <= 1.0 || variance <= model.noise[sensor] {
            self.drop_offset(model, sensor);
        }
        self.watches.set_fault(sensor, SensorStatus::Ok);
    }

    fn drop_offset(&mut self, model: &StateModel, sensor: usize) {
        self.posterior.scale(model.blocks.offsets.offset(sensor), 0.0);
        self.posterior.scale(model.blocks.offsets.slope(sensor), 0.0);
        self.ages.offsets[sensor] = 0.0;
    }

    pub fn is_implausible(&self, model: &StateModel) -> bool {
        let mixture = self.posterior.mixture();
        model.wear.parameters.iter().enumerate().any(|(i, parameter)| {
            let sure_gain = -parameter.direction * mixture.x[i] - SURE_GAIN * mixture.sd(i);
            mixture.x[i].abs() > IMPLAUSIBLE.0 || sure_gain > IMPLAUSIBLE.1
        })
    }

    /// Drops every offset and all knowledge of health, which the readings then set by themselves.
    /// Offsets and health that cancel leave no residual, so nothing else would bring them back.
    pub fn unwind(&mut self, model: &StateModel) {
        self.posterior.bank.clear();
        for sensor in 0..model.sensors() {
            self.drop_offset(model, sensor);
            self.watches.set_fault(sensor, SensorStatus::Ok);
        }
        for level in 0..model.health() {
            let variance = self.posterior.filter.mean_square(level);
            self.posterior.scale(level, 0.0);
            self.posterior.filter.p[(level, level)] = variance;
        }
    }

    /// Takes work on the engine, once any open event is accepted. `workspace` is as long as the state.
    pub fn maintain(&mut self, model: &StateModel, work: Work, workspace: &mut [f64]) {
        self.footing = Footing::Firm;
        if let Work::Sensor(sensor) = work {
            self.watches.forget(sensor);
            self.drop_offset(model, sensor);
        } else {
            work.restore_health(model, &mut self.posterior, workspace);
        }
        self.posterior.mix();
    }

    /// `Bias` or `Drift` if the sensor has such a fault: accepted, or as the open event's `leader`.
    pub fn lasting_fault(
        &self,
        model: &StateModel,
        sensor: usize,
        leader: Option<usize>,
    ) -> SensorStatus {
        let accepted = self.watches.fault(sensor);
        let own = leader
            .map(|cause| &model.causes[cause])
            .filter(|cause| cause.location == Location::Sensor(sensor));
        let offset = self.posterior.mixture().x[model.blocks.offsets.offset(sensor)];
        match own.and_then(|cause| cause.sensor_fault()) {
            Some((_, fault)) if fault == SensorStatus::Drift || accepted == SensorStatus::Ok => {
                fault
            }
            Some(_) if offset * offset < model.noise[sensor] => SensorStatus::Ok,
            _ => accepted,
        }
    }
}

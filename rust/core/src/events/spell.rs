//! A lasting fault of one sensor, from its first sample to its recovery.

use std::sync::Arc;

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::event::{Change, Diagnosis, Event, Kind};
use crate::sample::SensorStatus;

/// A sensor that looks sound for this many samples or fewer has not recovered.
const SHORTEST_RECOVERY: u32 = 3;
/// A fault's size is the median of so many samples: the last may already hold some recovery.
const SIZE_SAMPLES: usize = 11;

/// The samples for which a sensor has had one kind of lasting fault.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spell {
    pub sensor: usize,
    pub kind: Kind,
    /// Whether it was an event before this log began.
    pub is_older: bool,
    /// None while the open diagnosis stands for it.
    pub event: Option<Event>,
    /// The latest faults, and their median at the last faulty sample.
    faults: ArrayVec<f64, SIZE_SAMPLES>,
    pub size: Option<f64>,
    /// The sound samples since then, and the time of the first.
    sound: u32,
    ended: Option<f64>,
}

impl Spell {
    pub fn new(sensor: usize, kind: Kind) -> Self {
        Self {
            sensor,
            kind,
            is_older: false,
            event: None,
            faults: ArrayVec::new(),
            size: None,
            sound: 0,
            ended: None,
        }
    }

    /// A bias that turns out to drift is still one spell.
    pub fn is_of(&self, sensor: usize, kind: Kind) -> bool {
        self.sensor == sensor && (self.kind == kind || is_offset(self.kind) && is_offset(kind))
    }

    /// Whether the sensor has this fault, as far as a sample of this status shows.
    pub fn is_going(&self, status: SensorStatus) -> bool {
        self.sound == 0 && kind_of(status).is_none_or(|kind| kind == self.kind)
    }

    pub fn note(&mut self, time: f64, status: SensorStatus, fault: f64) {
        if self.faults.is_full() {
            self.faults.remove(0);
        }
        self.faults.push(fault);
        if let Some(kind) = kind_of(status).filter(|kind| self.is_of(self.sensor, *kind)) {
            (self.kind, self.size, self.sound, self.ended) = (kind, median(&self.faults), 0, None);
        } else if status == SensorStatus::Ok {
            self.sound += 1;
            self.ended.get_or_insert(time);
        }
    }

    pub fn diagnosis(&self, onset: f64, sensor: &Arc<str>) -> Diagnosis {
        Diagnosis {
            onset,
            kind: self.kind,
            subject: sensor.clone(),
            parameter: sensor.clone(),
            size: self.size,
            probability: None,
            alternative: None,
            candidates: ArrayVec::new(),
        }
    }

    pub fn is_over(&self) -> bool {
        self.sound > SHORTEST_RECOVERY
    }

    /// Brings its event up to date. Returns that, if it has changed in a way worth a record.
    pub fn update_event(&mut self) -> Option<(&mut Event, Change)> {
        let (is_over, event) = (self.is_over(), self.event.as_mut()?);
        let is_other = event.diagnosis.kind != self.kind;
        (event.diagnosis.kind, event.diagnosis.size) = (self.kind, self.size);
        event.ended = self.ended;
        (is_over || is_other)
            .then_some((event, if is_over { Change::Recovered } else { Change::Revised }))
    }
}

pub fn kind_of(status: SensorStatus) -> Option<Kind> {
    match status {
        SensorStatus::Bias => Some(Kind::Bias),
        SensorStatus::Drift => Some(Kind::Drift),
        SensorStatus::Stuck => Some(Kind::Stuck),
        SensorStatus::Dead => Some(Kind::Dead),
        _ => None,
    }
}

pub fn is_offset(kind: Kind) -> bool {
    matches!(kind, Kind::Bias | Kind::Drift)
}

/// Of those that are not NaN. Counting has no branches to mispredict, as sorting would.
fn median(values: &[f64]) -> Option<f64> {
    let last = values.iter().filter(|value| !value.is_nan()).count().checked_sub(1)?;
    let [mut lower, mut upper] = [f64::NEG_INFINITY; 2];
    for &value in values {
        let below = values.iter().filter(|other| **other < value).count();
        lower = lower.max(if below <= last / 2 { value } else { lower });
        upper = upper.max(if below <= last.div_ceil(2) { value } else { upper });
    }
    Some(lower.midpoint(upper))
}

//! From each sample's diagnosis and sensor statuses to records of events.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::event::{Change, Diagnosis, Event};
use super::spell::{Spell, is_offset, kind_of};
use crate::Variable;
use crate::sample::{Sample, SensorStatus};

/// A sensor can be off, stuck and dead at once.
const SPELLS: usize = 3;

/// The events that are still going on, and the records of the last sample.
#[derive(Clone, Debug)]
pub struct EventLog {
    sensors: Vec<Arc<str>>,
    spells: Vec<Spell>,
    open: Option<Open>,
    book: Book,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Book {
    samples: u64,
    events: u32,
    #[serde(skip)]
    records: Vec<Event>,
}

/// A change whose cause is being weighed. It has no event of its own while it is put down to a
/// sensor that is recovering, or whose fault is an event already.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Open {
    detected: f64,
    event: Option<Event>,
    is_accepted: bool,
}

/// An [`EventLog`] as plain data.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SavedLog {
    spells: Vec<Spell>,
    open: Option<Open>,
    book: Book,
}

impl SavedLog {
    /// That of an engine whose sensors have these faults, of these latest sizes. Nobody knows since
    /// when, nor when an open diagnosis began. An offset that is not accepted belongs to that.
    pub(crate) fn since_unknown<'a>(
        faults: impl Iterator<Item = (usize, SensorStatus, &'a [Option<f64>])>,
        is_accepted: impl Fn(usize) -> bool,
        is_open: bool,
    ) -> Self {
        let mut spells: Vec<Spell> = Vec::new();
        for (sensor, status, sizes) in faults {
            if let Some(kind) = kind_of(status)
                && !spells.iter().any(|spell| spell.is_of(sensor, kind))
            {
                let mut spell = Spell::new(sensor, kind);
                spell.is_older = !is_offset(kind) || is_accepted(sensor);
                for size in sizes {
                    spell.note(f64::NAN, SensorStatus::Missing, size.unwrap_or(f64::NAN));
                }
                spells.push(spell);
            }
        }
        let open = is_open.then_some(Open { detected: f64::NAN, event: None, is_accepted: false });
        Self { spells, open, book: Book::default() }
    }
}

impl EventLog {
    /// With no event yet.
    pub fn new(sensors: &[Variable]) -> Self {
        let most = SPELLS * sensors.len();
        Self {
            sensors: sensors.iter().map(|sensor| sensor.name.as_str().into()).collect(),
            spells: Vec::with_capacity(most),
            open: None,
            book: Book { records: Vec::with_capacity(most + 3), ..Book::default() },
        }
    }

    /// The time of the next sample: its own, or else its number from 0.
    pub fn time_of(&self, sample: &Sample) -> f64 {
        sample.time.unwrap_or(self.book.samples as f64)
    }

    /// The events that the last sample changed, as they stood after each change.
    pub fn records(&self) -> &[Event] {
        &self.book.records
    }

    /// The events that may still change, as they stand.
    pub fn ongoing(&self) -> impl Iterator<Item = &Event> {
        let spells = self.spells.iter().map(|spell| &spell.event);
        self.open.iter().map(|open| &open.event).chain(spells).flatten()
    }

    /// Takes a sample, with each sensor's status and fault, and what is being weighed, if anything.
    pub fn note(
        &mut self,
        sample: &Sample,
        (statuses, faults): (&[SensorStatus], &[f64]),
        diagnosis: Option<Diagnosis>,
    ) {
        let time = self.time_of(sample);
        self.book.samples += 1;
        self.book.records.clear();
        self.close_if_accepted(time);
        for (sensor, kind) in
            statuses.iter().enumerate().filter_map(|(j, s)| Some((j, kind_of(*s)?)))
        {
            if !self.spells.iter().any(|spell| spell.is_of(sensor, kind)) {
                self.spells.push(Spell::new(sensor, kind));
            }
        }
        for spell in &mut self.spells {
            let fault = sample.in_callers_unit(spell.sensor, faults[spell.sensor]);
            spell.note(time, statuses[spell.sensor], fault);
            if spell.is_older && spell.event.is_none() {
                let diagnosis = spell.diagnosis(f64::NAN, &self.sensors[spell.sensor]);
                spell.event = Some(self.book.open(time, f64::NAN, diagnosis));
            }
        }
        let blamed = diagnosis.as_ref().and_then(|diagnosis| self.spell_of(diagnosis));
        self.follow(time, diagnosis, blamed, statuses);

        let Self { spells, sensors, book, .. } = self;
        for (k, spell) in spells.iter_mut().enumerate() {
            let is_faulty = kind_of(statuses[spell.sensor]) == Some(spell.kind);
            if spell.event.is_none() && is_faulty && blamed != Some(k) {
                let diagnosis = spell.diagnosis(time, &sensors[spell.sensor]);
                spell.event = Some(book.open(time, time, diagnosis));
            }
            if let Some((event, change)) = spell.update_event() {
                book.record(event, change, time);
            }
        }
        spells.retain(|spell| !spell.is_over());
    }

    /// Settles the cause that is being weighed: at the last sample, or else between samples.
    pub fn accept(&mut self, time: Option<f64>) {
        self.open.iter_mut().for_each(|open| open.is_accepted = true);
        time.into_iter().for_each(|time| self.close_if_accepted(time));
    }

    /// Opens, revises or dismisses the event of the diagnosis, which may blame a spell.
    fn follow(
        &mut self,
        time: f64,
        diagnosis: Option<Diagnosis>,
        blamed: Option<usize>,
        statuses: &[SensorStatus],
    ) {
        if self.open.is_none() && diagnosis.is_none() {
            return;
        }
        let (detected, before) =
            self.open.take().map_or((time, None), |open| (open.detected, open.event));
        let is_open = diagnosis.is_some();
        let diagnosis = diagnosis.and_then(|diagnosis| match blamed.map(|k| &self.spells[k]) {
            Some(spell) => (spell.event.is_none() && spell.is_going(statuses[spell.sensor]))
                .then_some(Diagnosis { size: spell.size, ..diagnosis }),
            None => (!is_offset(diagnosis.kind)).then_some(diagnosis),
        });
        let event = match (before, diagnosis) {
            (None, None) => None,
            (None, Some(diagnosis)) => Some(self.book.open(time, detected, diagnosis)),
            (Some(mut event), None) => {
                self.book.record(&mut event, Change::Dismissed, time);
                None
            }
            (Some(mut event), Some(diagnosis)) => {
                let Diagnosis { kind, subject, .. } = &event.diagnosis;
                let is_other = (kind, subject) != (&diagnosis.kind, &diagnosis.subject);
                (event.detected, event.diagnosis) = dated(detected, diagnosis);
                if is_other {
                    self.book.record(&mut event, Change::Revised, time);
                }
                Some(event)
            }
        };
        self.open = is_open.then_some(Open { detected, event, is_accepted: false });
    }

    fn close_if_accepted(&mut self, time: f64) {
        let Some(Open { event: Some(mut event), .. }) = self.open.take_if(|open| open.is_accepted)
        else {
            return;
        };
        self.book.record(&mut event, Change::Accepted, time);
        if let Some(k) = self.spell_of(&event.diagnosis) {
            self.spells[k].event = Some(event);
        }
    }

    fn spell_of(&self, Diagnosis { kind, subject, .. }: &Diagnosis) -> Option<usize> {
        let is_it = |spell: &Spell| {
            spell.is_of(spell.sensor, *kind) && self.sensors[spell.sensor] == *subject
        };
        self.spells.iter().position(is_it)
    }

    /// All that it remembers.
    pub fn save(&self) -> SavedLog {
        let book = Book { records: Vec::new(), ..self.book };
        SavedLog { spells: self.spells.clone(), open: self.open.clone(), book }
    }

    /// Whether this can be the log of these sensors.
    pub fn fits(&self, saved: &SavedLog) -> bool {
        saved.spells.iter().all(|spell| spell.sensor < self.sensors.len())
    }

    /// Continues from a log that [`fits`](Self::fits).
    pub fn restore(&mut self, SavedLog { spells, open, book }: SavedLog) {
        self.spells.splice(.., spells);
        self.book.records.clear();
        (self.open, self.book.samples, self.book.events) = (open, book.samples, book.events);
    }
}

impl Book {
    fn open(&mut self, time: f64, detected: f64, diagnosis: Diagnosis) -> Event {
        self.events = self.events.saturating_add(1);
        let (number, change) = (self.events, Change::Opened);
        let (detected, diagnosis) = dated(detected, diagnosis);
        let mut event = Event { number, change, changed: time, detected, ended: None, diagnosis };
        self.record(&mut event, change, time);
        event
    }

    fn record(&mut self, event: &mut Event, change: Change, time: f64) {
        (event.change, event.changed) = (change, time);
        self.records.push(event.clone());
    }
}

/// Nothing is detected before its onset, and an onset that is not known counts from the detection.
fn dated(detected: f64, diagnosis: Diagnosis) -> (f64, Diagnosis) {
    let onset = if diagnosis.onset.is_nan() { detected } else { diagnosis.onset };
    (if onset > detected { onset } else { detected }, Diagnosis { onset, ..diagnosis })
}

//! What has happened to an engine or its sensors, as plain values.

mod event;
mod log;
mod spell;

pub use event::{Change, Diagnosis, Event, Kind, MOST_CANDIDATES};
pub use log::{EventLog, SavedLog};

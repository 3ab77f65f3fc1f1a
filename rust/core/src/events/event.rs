//! One event, as it stands after a change.

use std::sync::Arc;

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

/// The most candidates that an event can name.
pub const MOST_CANDIDATES: usize = 20;

/// What has happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A step in health.
    AbruptFault,
    /// A step in a module's rate of wear.
    FastWear,
    /// A sensor's lasting offset.
    Bias,
    /// A sensor's growing offset.
    Drift,
    /// A reading that no longer moves.
    Stuck,
    /// A sensor that gives no usable reading.
    Dead,
}

/// What has become of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// It is reported for the first time.
    Opened,
    /// It has another kind or subject than it had.
    Revised,
    /// Its cause is settled.
    Accepted,
    /// It is taken back.
    Dismissed,
    /// Its sensor is sound again.
    Recovered,
}

/// An event. Its times are those of the samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Its place among the engine's events, from 1, which it keeps through all changes.
    pub number: u32,
    /// Its latest change.
    pub change: Change,
    /// When that was.
    pub changed: f64,
    /// When it was first reported; NaN if that is not known.
    pub detected: f64,
    /// When its sensor was first sound again.
    pub ended: Option<f64>,
    /// What it is taken to be.
    pub diagnosis: Diagnosis,
}

/// The likeliest account of an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Diagnosis {
    /// When it began; NaN if that is not known.
    pub onset: f64,
    /// What it is.
    pub kind: Kind,
    /// The module or the sensor.
    pub subject: Arc<str>,
    /// The health parameter that has changed most, or the sensor.
    pub parameter: Arc<str>,
    /// The change of that.
    pub size: Option<f64>,
    /// The probability of this account, if it has been weighed against others.
    pub probability: Option<f64>,
    /// The cause that it cannot be told apart from, with its probability.
    pub alternative: Option<(Arc<str>, f64)>,
    /// The modules and sensor faults that it may be, the likeliest first, if there are several.
    pub candidates: ArrayVec<Arc<str>, MOST_CANDIDATES>,
}

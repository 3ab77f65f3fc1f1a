//! What a cause has to say of itself. Inference and policy know no more of it than this.

use std::sync::Arc;

use crate::Variable;
use crate::estimator::SensorStatus;
use crate::events::Kind;
use crate::monitor::inference::{Jump, ONSETS};
use crate::monitor::model::blocks::Blocks;
use crate::monitor::model::discrepancy::ModelError;
use crate::monitor::model::wear::Wear;
use crate::monitor::settings::Settings;

/// How often a change is gradual, for each that is abrupt.
pub const GRADUAL_SHARE: f64 = 0.3;
/// The longest that an event usually stays open.
pub const PATIENCE: f64 = 0.2;
/// The onsets that are followed of a gross change, which shows at once.
const GROSS_ONSETS: usize = 2;

/// What causes are made from.
pub struct Setup<'a> {
    pub settings: &'a Settings,
    pub wear: &'a Wear,
    pub error: &'a ModelError,
    pub blocks: &'a Blocks,
    /// The sensors, and the variance of each one's noise.
    pub sensors: &'a [Variable],
    pub noise: &'a [f64],
}

/// A kind of change in one location.
pub struct Cause {
    /// Its name in the `event` output.
    pub label: Arc<str>,
    /// What it is reported as, and the name of its module or sensor.
    pub kind: Kind,
    pub subject: Arc<str>,
    pub location: Location,
    pub pace: Pace,
    /// How often it occurs in a life.
    pub frequency: f64,
    /// The time after which it is accepted, clear or not.
    pub patience: f64,
    pub jump: Jump,
}

/// Causes in one location may be accepted together, as a mixture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    GasPath,
    Sensor(usize),
    /// Not in this engine, so not reported.
    Elsewhere,
}

/// How a change shows, which decides when its hypotheses are raised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    Abrupt,
    /// Over many samples.
    Gradual,
    /// Never without an outlier.
    Gross,
}

impl Pace {
    pub fn onsets(self) -> usize {
        if self == Self::Gross { GROSS_ONSETS } else { ONSETS }
    }
}

impl Cause {
    /// The sensor that it blames, and the status that it gives that.
    pub fn sensor_fault(&self) -> Option<(usize, SensorStatus)> {
        let Location::Sensor(sensor) = self.location else { return None };
        Some((
            sensor,
            if self.kind == Kind::Drift { SensorStatus::Drift } else { SensorStatus::Bias },
        ))
    }
}

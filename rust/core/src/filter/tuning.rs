//! The settings that all estimators share.

use serde::{Deserialize, Serialize};

use super::{Belief, Constraints};
use crate::Result;
use crate::linalg::Table;
use crate::linalg::check::{self, Definite};

/// Noise, prior and constraints. Each stage checks the part that it uses.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tuning {
    /// The process noise covariance over one sample period.
    pub q: Table,
    /// The sensor noise covariance.
    pub r: Table,
    /// The prior's covariance.
    pub p0: Table,
    /// The prior's mean.
    pub x0: Vec<f64>,
    /// Whether the dynamic states start from the model's trim at the first inputs, not from `x0`.
    pub trim: bool,
    /// Whether inputs act from their own sample to the next, not from the previous to their own.
    pub hold_inputs: bool,
    /// The covariance of the noise on the measured inputs.
    pub input_noise: Option<Table>,
    /// For each sensor, the residual beyond which a reading is no engine's, and is left out.
    pub invalid_beyond: Option<Vec<f64>>,
    /// What the estimate has to satisfy.
    pub constraints: Option<Constraints>,
    /// The mean change of `x` in one sample period, besides the model's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wear_rate: Option<Vec<f64>>,
    /// When given, H-infinity weighs what each sample's readings see, at this share of the most
    /// that they allow, in place of its fixed weight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensed_weight: Option<f64>,
    /// When given, a sample this many standard deviations off waits for the next to confirm it.
    /// Like `doubts_gaps` it is for estimators behind columns, and no part of a description.
    #[serde(skip)]
    pub wild_threshold: Option<f64>,
    /// Whether the inputs are unknown, not held, between samples that are several periods apart.
    #[serde(skip)]
    pub doubts_gaps: bool,
}

impl Tuning {
    /// The prior over `size` variables.
    pub fn prior(&self, size: usize) -> Result<Belief> {
        check::vector("x0", &self.x0, size)?;
        let p = check::covariance("P0", &self.p0, size, Definite::OrSingular)?;
        Ok(Belief { x: self.x0.clone(), p })
    }
}

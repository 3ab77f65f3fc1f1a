//! What an estimator takes, and what it makes of each reading.

use std::fmt::Debug;

use serde::{Deserialize, Serialize};

/// One instant's data. Lengths are those of the model's signature.
#[derive(Clone, Copy, Debug)]
pub struct Sample<'a> {
    /// Readings. NaN is one missing reading; none is infinite.
    pub y: &'a [f64],
    /// Conditions and commands, all finite.
    pub u: &'a [f64],
    /// Time since the previous sample, in the unit of the model's sample period; not negative.
    pub dt: f64,
    /// For each sensor, the mean deviation of the aircraft's other engines from the baseline. It is
    /// NaN, or empty, where that is unknown. Only the monitor uses it.
    pub sisters: &'a [f64],
    /// Matrices that replace the model's and the filter's for this sample.
    pub varying: Varying<'a>,
    /// The time that events are to give for this sample, on any clock; by default its number.
    pub time: Option<f64>,
    /// The units in which events are to give the size of a sensor's fault; by default the model's.
    pub units: Option<&'a dyn SensorUnits>,
    /// Whether to work out its predictive log-likelihood, which takes time and may allocate.
    pub wants_likelihood: bool,
}

/// How a caller's readings relate to the model's.
pub trait SensorUnits: Debug {
    /// The size, in the caller's unit, of this part of a sensor's present reading.
    fn part(&self, sensor: usize, part: f64) -> f64;
}

impl<'a> Sample<'a> {
    /// A sample with no matrices of its own.
    #[inline]
    pub fn new(y: &'a [f64], u: &'a [f64], dt: f64) -> Self {
        Self {
            y,
            u,
            dt,
            sisters: &[],
            varying: Varying::default(),
            time: None,
            units: None,
            wants_likelihood: false,
        }
    }

    pub(crate) fn in_callers_unit(&self, sensor: usize, part: f64) -> f64 {
        self.units.map_or(part, |units| units.part(sensor, part))
    }
}

/// Time-varying matrices, row-major, over the whole of `x`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Varying<'a> {
    /// The transition over this step.
    pub a: Option<&'a [f64]>,
    /// Sensors by estimated variables.
    pub c: Option<&'a [f64]>,
    /// A promise that the last sample had the same `c`, which saves copying it.
    pub repeats_c: bool,
    /// The process noise covariance over this step.
    pub q: Option<&'a [f64]>,
    /// The sensor noise covariance.
    pub r: Option<&'a [f64]>,
}

impl Varying<'_> {
    /// Whether no matrix is given.
    pub fn is_empty(&self) -> bool {
        self.a.or(self.c).or(self.q).or(self.r).is_none()
    }
}

/// What an estimator makes of one reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SensorStatus {
    /// Used as it came.
    #[default]
    Ok,
    /// No reading.
    Missing,
    /// One reading far from the rest, discounted.
    Spike,
    /// A lasting offset.
    Bias,
    /// A growing offset.
    Drift,
    /// The reading no longer moves.
    Stuck,
    /// No usable reading for a while.
    Dead,
    /// A value that no engine gives, left out.
    Invalid,
}

impl SensorStatus {
    /// The word for each status, indexed by `status as usize`.
    pub const LABELS: [&str; 8] =
        ["ok", "missing", "spike", "bias", "drift", "stuck", "dead", "invalid"];
}

//! What every estimator takes and gives.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::model::{Model, Signature};
use crate::{Error, Result, State, Variable};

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
}

impl<'a> Sample<'a> {
    /// A sample with no matrices of its own.
    #[inline]
    pub fn new(y: &'a [f64], u: &'a [f64], dt: f64) -> Self {
        Self { y, u, dt, sisters: &[], varying: Varying::default() }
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

/// An estimator's answer after a sample.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// Dynamic states, then health parameters.
    pub x: Vec<f64>,
    /// The standard deviation of each element of `x`.
    pub sd: Vec<f64>,
    /// Unmeasured outputs.
    pub z: Vec<f64>,
    /// The standard deviation of each element of `z`; NaN where it is not known.
    #[serde(default)]
    pub z_sd: Vec<f64>,
    /// Each reading less its prediction before the update; NaN where it is missing.
    pub residual: Vec<f64>,
    /// The part of each reading that is put down to a fault of the sensor.
    pub fault: Vec<f64>,
    /// The state of each sensor.
    pub status: Vec<SensorStatus>,
    /// False where the model extrapolated.
    pub in_range: bool,
    /// The values of [`Estimator::extras`].
    pub extras: Vec<f64>,
    /// What only the monitor finds.
    #[serde(default)]
    pub findings: Findings,
}

/// The part of an estimate that takes account of the model's error.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Findings {
    /// Whether the model plainly does not fit the readings.
    pub poor_fit: bool,
    /// What each sensor would read without noise, and without what the aircraft's engines share.
    pub levels: Vec<f64>,
    /// The mean and standard deviation of such a level at fixed conditions, less the baseline's.
    pub gauge: [f64; 2],
}

impl Estimate {
    /// All zeros, sized for this signature.
    pub fn new(signature: &Signature) -> Self {
        let sensors = signature.sensors.len();
        Self {
            x: vec![0.0; signature.size()],
            sd: vec![0.0; signature.size()],
            z: vec![0.0; signature.outputs.len()],
            z_sd: vec![f64::NAN; signature.outputs.len()],
            residual: vec![0.0; sensors],
            fault: vec![0.0; sensors],
            status: vec![SensorStatus::Ok; sensors],
            in_range: true,
            extras: Vec::new(),
            findings: Findings::default(),
        }
    }

    /// Copies an estimate of the same shape, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.x.clone_from(&other.x);
        self.sd.clone_from(&other.sd);
        self.z.clone_from(&other.z);
        self.z_sd.clone_from(&other.z_sd);
        self.residual.clone_from(&other.residual);
        self.fault.clone_from(&other.fault);
        self.status.clone_from(&other.status);
        self.in_range = other.in_range;
        self.extras.clone_from(&other.extras);
        self.findings.levels.clone_from(&other.findings.levels);
        self.findings.poor_fit = other.findings.poor_fit;
        self.findings.gauge = other.findings.gauge;
    }

    /// The length of each vector, to check a restored estimate against.
    pub fn shape(&self) -> [usize; 7] {
        let Self { x, sd, z, residual, fault, status, extras, .. } = self;
        [x.len(), sd.len(), z.len(), residual.len(), fault.len(), status.len(), extras.len()]
    }
}

/// Work done on the engine between two samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Maintenance<'a> {
    /// A compressor wash: some of the compressors' loss is recovered.
    Wash,
    /// The module whose health parameters are named `<module>_...` is replaced.
    Module(&'a str),
    /// The sensor with this index is replaced.
    Sensor(usize),
}

/// A recursive estimator over some model.
pub trait Estimator: Send {
    /// The model that it runs on.
    fn model(&mut self) -> &mut dyn Model;

    /// Predicts over `sample.dt`, then updates. A step that succeeds allocates nothing; one that
    /// fails leaves the state as it was.
    fn step(&mut self, sample: &Sample) -> Result<()>;

    /// The answer after the last step, or the prior before the first.
    fn estimate(&self) -> &Estimate;

    /// The covariance of [`Estimate::x`].
    fn covariance(&self) -> DMatrix<f64>;

    /// A snapshot, with the model's memory.
    fn state(&self) -> State;

    /// Continues from a snapshot. One of another shape is refused, and changes nothing.
    fn restore(&mut self, state: &State) -> Result<()>;

    /// Outputs that only this estimator has.
    fn extras(&self) -> Vec<Variable> {
        Vec::new()
    }

    /// Takes note of work done since the last sample.
    fn maintain(&mut self, _work: Maintenance) -> Result<()> {
        Err(Error::Invalid("only the monitor takes maintenance events".into()))
    }

    /// Starts keeping what [`Estimator::smoothed`] needs. From here on steps do allocate.
    fn record(&mut self) -> Result<()> {
        Err(Error::Invalid("this estimator cannot smooth".into()))
    }

    /// For each step since [`Estimator::record`], the estimate given all of them. Not causal.
    fn smoothed(&mut self) -> Result<Vec<Estimate>> {
        Ok(Vec::new())
    }
}

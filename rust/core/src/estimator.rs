//! What every estimator takes and gives.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::events::EventLog;
use crate::model::{Model, Signature};
pub use crate::sample::{Sample, SensorStatus, SensorUnits, Varying};
use crate::{Error, Result, State, Variable};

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
    pub findings: Findings,
    /// The log of the readings' density given all earlier ones, if the sample asked for it.
    #[serde(skip)]
    pub log_likelihood: f64,
}

/// The part of an estimate that takes account of the model's error.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Findings {
    /// Whether the model plainly does not fit the readings.
    pub poor_fit: bool,
    /// What each sensor would read without noise, and without what the aircraft's engines share.
    pub levels: Vec<f64>,
    /// The mean and standard deviation of such a level at fixed conditions, less the baseline's.
    pub standard_reading: [f64; 2],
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
            log_likelihood: 0.0,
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
        self.findings.standard_reading = other.findings.standard_reading;
    }

    /// The length of each vector, to check a restored estimate against.
    pub fn shape(&self) -> ([usize; 8], usize) {
        let Self { x, sd, z, z_sd, residual, fault, status, extras, findings, .. } = self;
        ([x, sd, z, z_sd, residual, fault, extras, &findings.levels].map(Vec::len), status.len())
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

    /// Its events, if it can find any.
    fn events(&self) -> Option<&EventLog> {
        None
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

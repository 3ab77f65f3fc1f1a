//! What an estimator knows of an engine.
//!
//! The estimated vector `x` holds the engine's dynamic states, then its health parameters. A model
//! of steady snapshots has health parameters only. `u` holds the conditions and commands.

pub mod fitted;
mod hold;
mod linear;
mod phased;
pub(crate) mod schedule;
mod selection;
mod semilinear;
mod similarity;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

pub(crate) use linear::LinearSpec;
pub(crate) use phased::Phased;
pub(crate) use selection::Selection;
pub(crate) use semilinear::Semilinear;

use crate::{Result, Variable};

/// The variables of a model, in the order of its vectors.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Signature {
    /// Dynamic states, such as spool speeds: the head of `x`.
    pub states: Vec<Variable>,
    /// Health parameters, as fractional deviations: the tail of `x`.
    pub health: Vec<Variable>,
    /// Conditions and commands, `u`.
    pub inputs: Vec<Variable>,
    /// What can be measured, `y`.
    pub sensors: Vec<Variable>,
    /// What cannot be measured, `z`.
    pub outputs: Vec<Variable>,
}

impl Signature {
    /// The length of `x`.
    pub fn size(&self) -> usize {
        self.states.len() + self.health.len()
    }

    /// The variables of `x`.
    pub fn estimated(&self) -> impl Iterator<Item = &Variable> {
        self.states.iter().chain(&self.health)
    }
}

/// Which Jacobians [`Model::measure`] has to fill in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Jacobians {
    /// Values only.
    None,
    /// `dy_dx` and `dz_dx`.
    State,
    /// `dy_du` as well.
    StateAndInput,
}

/// A model's answer at one point. The caller owns it, so that asking allocates nothing.
#[derive(Clone, Debug)]
pub struct Measurement {
    /// Predicted sensors.
    pub y: Vec<f64>,
    /// Unmeasured outputs.
    pub z: Vec<f64>,
    /// The variance of the model's own error in each, as far as the model knows it.
    pub z_variance: Vec<f64>,
    /// Sensors by estimated variables.
    pub dy_dx: DMatrix<f64>,
    /// Outputs by estimated variables.
    pub dz_dx: DMatrix<f64>,
    /// Sensors by inputs.
    pub dy_du: DMatrix<f64>,
    /// False where the model extrapolates: beyond its fitted range, its schedule or its maps.
    pub in_range: bool,
    /// The phase of flight, for a model that has several.
    pub phase: usize,
}

impl Measurement {
    /// Room for the answers of a model with this signature.
    pub fn new(signature: &Signature) -> Self {
        let (sensors, outputs) = (signature.sensors.len(), signature.outputs.len());
        Self {
            y: vec![0.0; sensors],
            z: vec![0.0; outputs],
            z_variance: vec![0.0; outputs],
            dy_dx: DMatrix::zeros(sensors, signature.size()),
            dz_dx: DMatrix::zeros(outputs, signature.size()),
            dy_du: DMatrix::zeros(sensors, signature.inputs.len()),
            in_range: true,
            phase: 0,
        }
    }

    /// Writes each output's standard deviation, given the covariance of `x`. It needs `dz_dx`.
    #[inline]
    pub fn write_output_sd(&self, covariance: impl Fn(usize, usize) -> f64, sd: &mut [f64]) {
        if sd.is_empty() {
            return;
        }
        for (output, (sd, own)) in sd.iter_mut().zip(&self.z_variance).enumerate() {
            *sd = (variance_of_row(&self.dz_dx, output, &covariance).max(0.0) + own).sqrt();
        }
    }
}

/// `(M P M')[row, row]`, from the lower triangle of `P`.
#[inline]
pub(crate) fn variance_of_row(
    m: &DMatrix<f64>,
    row: usize,
    p: impl Fn(usize, usize) -> f64,
) -> f64 {
    let (rows, m) = (m.nrows(), m.as_slice());
    let slopes = || m[row..].iter().step_by(rows).enumerate();
    let term = |(i, slope): (usize, &f64)| {
        let earlier: f64 = slopes().take(i).map(|(j, other)| p(i, j) * other).sum();
        slope * (2.0 * earlier + p(i, i) * slope)
    };
    slopes().map(term).sum()
}

/// An engine, as an estimator sees it.
///
/// Callers pass finite slices of the signature's lengths. No method allocates unless it fails.
/// `&mut self` is for scratch space; whatever else affects a later answer is in [`Model::memory`].
pub trait Model: Send {
    /// The model's variables.
    fn signature(&self) -> &Signature;

    /// Sensors and outputs at `(x, u)`, with the Jacobians asked for.
    fn measure(
        &mut self,
        x: &[f64],
        u: &[f64],
        wanted: Jacobians,
        out: &mut Measurement,
    ) -> Result<()>;

    /// Advances `x` by `dt`, at most one sample period, with `u` held. Health stays as it is.
    /// `transition`, when given, receives the whole of `d next / d x`.
    fn predict(
        &mut self,
        x: &[f64],
        _u: &[f64],
        _dt: f64,
        next: &mut [f64],
        transition: Option<&mut DMatrix<f64>>,
    ) -> Result<()> {
        next.copy_from_slice(x);
        if let Some(transition) = transition {
            transition.fill_with_identity();
        }
        Ok(())
    }

    /// Both answers at one point, without Jacobians, for models that get them from one solution.
    fn measure_and_predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        out: &mut Measurement,
        next: &mut [f64],
    ) -> Result<()> {
        self.measure(x, u, Jacobians::None, out)?;
        self.predict(x, u, dt, next, None)
    }

    /// Sets the dynamic states in `x` to where an estimator should start, given `u` and the
    /// health in `x`: the steady state, for a model in absolute units.
    fn trim(&mut self, _x: &mut [f64], _u: &[f64]) -> Result<()> {
        Ok(())
    }

    /// The time that one sample takes: seconds, or 1 for a model of one snapshot a flight.
    fn sample_period(&self) -> f64 {
        1.0
    }

    /// Whether `predict` changes `x` at all.
    fn is_dynamic(&self) -> bool {
        !self.signature().states.is_empty()
    }

    /// Whether the Jacobians are the same at every `(x, u)`.
    fn is_linear(&self) -> bool {
        false
    }

    /// What the model carries from call to call, such as a solver's last answer. Its length is
    /// fixed. Estimators save and restore it with their state.
    fn memory(&self) -> &[f64] {
        &[]
    }

    /// The same values as [`Model::memory`], to be restored.
    fn memory_mut(&mut self) -> &mut [f64] {
        &mut []
    }
}

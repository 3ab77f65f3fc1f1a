//! The prior of an engine's wear over one life.

use nalgebra::{DMatrix, DVector};

use crate::monitor::settings::Settings;
use crate::{Result, ensure};

/// The wear, and its spread, of a parameter that the settings do not mention.
const DEFAULT_WEAR: f64 = 0.01;
/// The correlation of two parameters' wear in one module, and in different modules.
pub const CORRELATION: (f64, f64) = (0.5, 0.25);

/// The prior of one health parameter.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    wear: f64,
    wear_sd: f64,
    pub direction: f64,
}

impl Parameter {
    /// The name up to its last underscore.
    pub fn module(&self) -> &str {
        self.name.rsplit_once('_').map_or(&self.name, |(module, _)| module)
    }

    pub fn belongs_to(&self, module: &str) -> bool {
        self.name.strip_prefix(module).is_some_and(|rest| rest.is_empty() || rest.starts_with('_'))
    }

    /// That of two parameters whose damage goes together, within and between modules.
    pub fn correlation(&self, other: &Self, (within, between): (f64, f64)) -> f64 {
        if self.name == other.name {
            return 1.0;
        }
        let size = if self.module() == other.module() { within } else { between };
        self.direction * other.direction * size
    }
}

/// How health changes over one life. Every filter that has a prior of wear takes it from here.
pub struct Wear {
    pub(crate) parameters: Vec<Parameter>,
    /// The mean change.
    pub mean: DVector<f64>,
    /// How that differs between engines.
    pub covariance: DMatrix<f64>,
    /// The second moment of the wear within each module. Departures from a straight line are in
    /// proportion to it, which carries what the sensors see of a module over to what they cannot.
    pub(crate) shape: DMatrix<f64>,
    /// The covariance that the rate of wear gains.
    pub bend: DMatrix<f64>,
}

impl Wear {
    /// For the health parameters of these names.
    pub fn new(settings: &Settings, names: &[&str]) -> Result<Self> {
        settings.check(names)?;
        ensure!(!names.is_empty(), "the monitor needs a model with health parameters");
        let parameter = |name: &&str| {
            let direction = settings.direction.get(*name).copied().unwrap_or(0.0);
            Parameter {
                name: name.to_string(),
                wear: settings.wear.get(*name).copied().unwrap_or(DEFAULT_WEAR * direction),
                wear_sd: settings.wear_sd.get(*name).copied().unwrap_or(DEFAULT_WEAR),
                direction,
            }
        };
        let (parameters, n): (Vec<_>, _) = (names.iter().map(parameter).collect(), names.len());
        let pairs = |f: &dyn Fn(&Parameter, &Parameter) -> f64| {
            DMatrix::from_fn(n, n, |i, k| f(&parameters[i], &parameters[k]))
        };
        let covariance = pairs(&|a, b| a.wear_sd * b.wear_sd * a.correlation(b, CORRELATION));
        let shape = (pairs(&|a, b| a.wear * b.wear) + &covariance)
            .component_mul(&pairs(&|a, b| f64::from(a.module() == b.module())));
        Ok(Self {
            mean: DVector::from_fn(n, |i, _| parameters[i].wear),
            bend: &shape * settings.bend.powi(2),
            covariance,
            shape,
            parameters,
        })
    }

    /// Each module's name and parameters, in the order of their first ones.
    pub(crate) fn modules(&self) -> Vec<(&str, Vec<usize>)> {
        let mut modules: Vec<(&str, Vec<usize>)> = Vec::new();
        for (i, parameter) in self.parameters.iter().enumerate() {
            match modules.iter_mut().find(|(name, _)| *name == parameter.module()) {
                Some((_, members)) => members.push(i),
                None => modules.push((parameter.module(), vec![i])),
            }
        }
        modules
    }
}

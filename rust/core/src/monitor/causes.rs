//! The sudden changes that the monitor looks for. Each is a jump of part of the state.

use nalgebra::{DMatrix, DVector};

use super::discrepancy::ModelError;
use super::settings::{Parameter, Settings};
use super::wear::correlation;

/// The correlation of the damage to two parameters in one module, and in different modules.
const CORRELATION: (f64, f64) = (0.5, 0.0);
/// The spread of a bias, and of a drift over a life, in standard deviations of the noise.
pub const BIAS_SD: f64 = 8.0;
const DRIFT_SD: f64 = 20.0;
/// The wear that a module gains in a life once it wears fast, in abrupt faults.
const FAST_WEAR: f64 = 4.0;
/// How often a change is gradual, for each that is abrupt; and how often it is in several modules.
const GRADUAL_SHARE: f64 = 0.3;
const SEVERAL_SHARE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A step in the health of one module.
    Fault,
    /// A step in all health at once, such as a shop visit that the table does not mention.
    Several,
    /// A step in one module's rate of wear.
    FastWear,
    /// A step in the offset of this sensor.
    Bias(usize),
    /// A step in the slope of this sensor.
    Drift(usize),
    /// A step in what the sister engines read, or all of the aircraft's: no event of this engine.
    Sister,
}

/// Where a change is. Causes in one place may be accepted together, as a mixture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    GasPath,
    Sensor(usize),
    Sister,
}

impl Kind {
    /// Whether it takes many samples to show.
    pub fn is_gradual(self) -> bool {
        matches!(self, Self::FastWear | Self::Drift(_))
    }

    pub fn place(self) -> Place {
        match self {
            Self::Fault | Self::Several | Self::FastWear => Place::GasPath,
            Self::Bias(sensor) | Self::Drift(sensor) => Place::Sensor(sensor),
            Self::Sister => Place::Sister,
        }
    }
}

/// A kind of change in one place, with the prior of its size.
pub(super) struct Cause {
    pub kind: Kind,
    pub label: String,
    /// How often it occurs in a life.
    pub frequency: f64,
    /// The quantities that jump: for damage, its parameters, then the model's error.
    pub indices: Vec<usize>,
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

/// Every cause, given the standard deviation of each named sensor's noise.
pub(super) fn causes(
    settings: &Settings,
    error: &ModelError,
    parameters: &[Parameter],
    sensors: &[(&str, f64)],
) -> Vec<Cause> {
    let (layout, n) = (error.layout, parameters.len());
    let mut modules: Vec<(&str, Vec<usize>)> = Vec::new();
    for (i, parameter) in parameters.iter().enumerate() {
        match modules.iter_mut().find(|(name, _)| *name == parameter.module()) {
            Some((_, members)) => members.push(i),
            None => modules.push((parameter.module(), vec![i])),
        }
    }
    let jump_of_trends = |members: &[usize], (mean, sd): (f64, f64)| {
        let hit = |i: usize| f64::from(members.contains(&i));
        error.trends_of(
            &DVector::from_fn(n, |i, _| hit(i) * mean * parameters[i].direction),
            &DMatrix::from_fn(n, n, |i, k| {
                hit(i) * hit(k) * sd * sd * correlation(&parameters[i], &parameters[k], CORRELATION)
            }),
        )
    };
    let damage = |kind, label, frequency, members: &[usize], prior| {
        let (mean, covariance) = jump_of_trends(members, prior);
        let errors = error.error_trends().filter(|&i| covariance[(i, i)] > 0.0);
        let trends: Vec<_> = members.iter().copied().chain(errors).collect();
        let index = |&i: &usize| if kind == Kind::FastWear { layout.rate(i) } else { i };
        Cause {
            kind,
            label,
            frequency,
            indices: trends.iter().map(index).collect(),
            mean: mean.select_rows(&trends),
            covariance: covariance.select_rows(&trends).select_columns(&trends),
        }
    };
    let sensor_fault = |kind, label, frequency, index, sd: f64| Cause {
        kind,
        label,
        frequency,
        indices: vec![index],
        mean: DVector::zeros(1),
        covariance: DMatrix::from_element(1, 1, sd * sd),
    };

    let mut causes = Vec::new();
    let (size, often) = (settings.fault_size, settings.faults / modules.len() as f64);
    for (name, members) in &modules {
        let prior = (size, 0.8 * size);
        causes.push(damage(Kind::Fault, name.to_string(), often, members, prior));
        let (label, prior) = (format!("{name}_wear"), (FAST_WEAR * prior.0, FAST_WEAR * prior.1));
        causes.push(damage(Kind::FastWear, label, GRADUAL_SHARE * often, members, prior));
    }
    let (all, often): (Vec<_>, _) = ((0..layout.health).collect(), SEVERAL_SHARE * settings.faults);
    causes.push(damage(Kind::Several, "several_modules".into(), often, &all, (0.0, size)));

    let often = settings.sensor_faults / (1.0 + GRADUAL_SHARE) / sensors.len() as f64;
    for (j, (name, sd)) in sensors.iter().enumerate() {
        let label = format!("{name}_bias");
        causes.push(sensor_fault(Kind::Bias(j), label, often, layout.offset(j), BIAS_SD * sd));
        let (label, often) = (format!("{name}_drift"), GRADUAL_SHARE * often);
        causes.push(sensor_fault(Kind::Drift(j), label, often, layout.slope(j), DRIFT_SD * sd));
    }

    if error.has_sisters() {
        let (sisters, errors) = (error.sister_trends(), error.error_trends());
        let (_, jump) = jump_of_trends(&all, (0.0, size));
        // Each of the `indices` jumps as the same channel of the sisters does.
        let step = |label: &str, frequency, indices: Vec<usize>| {
            let like: Vec<_> = sisters.clone().cycle().take(indices.len()).collect();
            Cause {
                kind: Kind::Sister,
                label: label.into(),
                frequency,
                mean: DVector::zeros(indices.len()),
                covariance: jump.select_rows(&like).select_columns(&like),
                indices,
            }
        };
        let often = settings.faults + settings.sensor_faults;
        causes.push(step("sister", often, sisters.clone().collect()));
        if !errors.is_empty() {
            let both = errors.chain(sisters.clone()).collect();
            causes.push(step("aircraft", settings.sensor_faults, both));
        }
    }
    causes
}

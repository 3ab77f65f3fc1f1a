//! What a user can tell the monitor.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Monitor;
use super::discrepancy::Discrepancy;
use crate::estimator::Estimator;
use crate::filter::Tuning;
use crate::model::Model;
use crate::{Result, ensure};

/// The wear, and its spread, of a parameter that the settings do not mention.
const DEFAULT_WEAR: f64 = 0.01;

/// The monitor's prior beliefs. Health is a fraction: 0.01 is 1 %.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The number of samples over which `wear` accrues: the time scale of everything else.
    pub life: f64,
    /// The mean change of each parameter over one life; by default 1 % in its direction.
    pub wear: BTreeMap<String, f64>,
    /// How much that change differs between engines; by default 1 %.
    pub wear_sd: BTreeMap<String, f64>,
    /// The sign of each parameter's damage; by default 0, for either.
    pub direction: BTreeMap<String, f64>,
    /// How far the rate of wear wanders over one life, as a share of the rate.
    pub bend: f64,
    /// How much of the wear may come early in life instead of steadily, as a share of it.
    pub run_in: f64,
    /// The typical size of an abrupt fault.
    pub fault_size: f64,
    /// The abrupt faults expected in one life.
    pub faults: f64,
    /// The lasting sensor faults expected in one life.
    pub sensor_faults: f64,
    /// The probability at which an event is reported.
    pub confidence: f64,
    /// A reading further than this many standard deviations from the others is held out.
    pub spike_threshold: f64,
    /// Whether to trust a sensor less when it scatters more than its stated noise.
    pub adapt_noise: bool,
    /// The modules that a wash cleans.
    pub washed: Vec<String>,
    /// The share of their loss that a wash is expected to recover.
    pub wash_recovery: f64,
    /// The relative error of the influence coefficients, if the user has stated it. It acts through
    /// `discrepancy`, and is here so that the description's fingerprint holds it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model_error: Option<f64>,
    /// How far the model may be off. It follows from the model and the other settings, so the
    /// fingerprint leaves it out, and a state saved before it was estimated goes on.
    #[serde(skip_serializing)]
    pub discrepancy: Box<Discrepancy>,
    /// A reading to follow at fixed conditions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gauge: Option<Gauge>,
}

/// One sensor at one operating point, such as EGT in a take-off on a hot day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gauge {
    /// The sensor's index.
    pub sensor: usize,
    /// The index of the point's phase of flight.
    pub phase: usize,
    /// How the reading there moves with each health parameter.
    pub slopes: Vec<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            life: 500.0,
            wear: BTreeMap::new(),
            wear_sd: BTreeMap::new(),
            direction: BTreeMap::new(),
            bend: 0.7,
            run_in: 0.25,
            fault_size: 0.01,
            faults: 1.0,
            sensor_faults: 1.0,
            confidence: 0.95,
            spike_threshold: 4.0,
            adapt_noise: true,
            washed: ["fan", "lpc", "ipc", "hpc"].map(String::from).into(),
            wash_recovery: 0.4,
            model_error: None,
            discrepancy: Box::default(),
            gauge: None,
        }
    }
}

/// The prior of one health parameter.
#[derive(Clone, Debug)]
pub(super) struct Parameter {
    pub name: String,
    pub wear: f64,
    pub wear_sd: f64,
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
}

impl Settings {
    /// The monitor on a model of steady snapshots. Its wear model takes the place of the tuning's
    /// process noise.
    pub fn build(&self, model: Box<dyn Model>, tuning: &Tuning) -> Result<Box<dyn Estimator>> {
        self.check()?;
        ensure!(
            !model.is_dynamic(),
            "the monitor needs a model of steady snapshots, with health parameters only; \
             for a dynamic model choose another filter, such as \"kalman\""
        );
        let names: Vec<_> = model.signature().estimated().map(|v| v.name.as_str()).collect();
        let parameters = self.parameters(&names)?;
        Ok(Box::new(Monitor::new(self, parameters, model, tuning)?))
    }

    fn check(&self) -> Result<()> {
        for (name, value) in [
            ("life", self.life),
            ("fault_size", self.fault_size),
            ("spike_threshold", self.spike_threshold),
        ] {
            ensure!(value > 0.0 && value.is_finite(), "{name} must be positive, got {value}");
        }
        for (name, value) in [
            ("bend", self.bend),
            ("run_in", self.run_in),
            ("faults", self.faults),
            ("sensor_faults", self.sensor_faults),
        ] {
            ensure!(value >= 0.0 && value.is_finite(), "{name} must be 0 or more, got {value}");
        }
        let Self { confidence, wash_recovery, .. } = *self;
        ensure!(
            confidence > 0.5 && confidence < 1.0,
            "confidence must be above 0.5 and below 1, got {confidence}"
        );
        ensure!(
            (0.0..=1.0).contains(&wash_recovery),
            "wash_recovery must be from 0 to 1, got {wash_recovery}"
        );
        Ok(())
    }

    fn parameters(&self, names: &[&str]) -> Result<Vec<Parameter>> {
        ensure!(!names.is_empty(), "the monitor needs a model with health parameters");
        for (setting, table, least) in [
            ("wear", &self.wear, -1.0),
            ("wear_sd", &self.wear_sd, 0.0),
            ("direction", &self.direction, -1.0),
        ] {
            for (name, value) in table {
                ensure!(
                    names.contains(&name.as_str()),
                    "{setting} names {name:?}, but the health parameters are {}",
                    names.join(", ")
                );
                ensure!(
                    (least..=1.0).contains(value),
                    "{setting} of {name} must be from {least} to 1, got {value}"
                );
            }
        }
        let parameter = |name: &&str| {
            let direction = self.direction.get(*name).copied().unwrap_or(0.0);
            Parameter {
                name: name.to_string(),
                wear: self.wear.get(*name).copied().unwrap_or(DEFAULT_WEAR * direction),
                wear_sd: self.wear_sd.get(*name).copied().unwrap_or(DEFAULT_WEAR),
                direction,
            }
        };
        Ok(names.iter().map(parameter).collect())
    }
}

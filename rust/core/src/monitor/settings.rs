//! What a user can tell the monitor.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::linalg::Table;
use crate::{Result, ensure};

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
    /// The relative error of the influence coefficients as the user stated it, for the record. It
    /// acts through `discrepancy`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model_error: Option<f64>,
    /// How far the model may be off.
    pub discrepancy: Box<Discrepancy>,
    /// A reading to follow at fixed conditions.
    #[serde(rename = "gauge", skip_serializing_if = "Option::is_none")]
    pub standard_reading: Option<StandardReading>,
}

/// One sensor at one operating point, such as EGT in a take-off on a hot day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StandardReading {
    /// The sensor's index.
    pub sensor: usize,
    /// The index of the point's phase of flight.
    pub phase: usize,
    /// How the reading there moves with each health parameter.
    pub slopes: Vec<f64>,
}

/// The size of a model's error, in the scale of the readings. By default there is none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Discrepancy {
    /// One for each of the model's phases. Their sensors, in turn, are the channels.
    pub(super) phases: Vec<PhaseError>,
    /// The covariance of the channels' constant errors.
    pub(super) level: Option<Table>,
    /// The independent error of each influence coefficient: channels by health parameters.
    pub(super) influence_sd: Option<Table>,
    /// The rest of their error is a sum of these, each times a unit normal.
    pub(super) influence_shapes: Vec<Table>,
    /// The share by which each parameter's coefficients change from one sample to the next.
    pub(super) variation: f64,
    #[serde(rename = "wanders")]
    pub(super) gauss_markov: Vec<GaussMarkovError>,
    /// If the sisters' deviations come with each sample: the influence coefficients of the channels.
    pub(super) sisters: Option<Table>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PhaseError {
    /// The sensors that are read in it.
    pub sensors: Vec<usize>,
    /// The covariance that it adds to the noise of all sensors: the engine's, and the aircraft's.
    pub noise: Table,
    pub shared_noise: Table,
}

/// An error that comes and goes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GaussMarkovError {
    /// The time constant, in samples.
    pub memory: f64,
    /// Its standard deviation in each channel, with signs.
    pub pattern: Vec<f64>,
    /// Whether it is the aircraft's.
    pub shared: bool,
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
            standard_reading: None,
        }
    }
}

impl Settings {
    /// Checks them, for a model with health parameters of these names.
    pub(super) fn check(&self, names: &[&str]) -> Result<()> {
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
        Ok(())
    }
}

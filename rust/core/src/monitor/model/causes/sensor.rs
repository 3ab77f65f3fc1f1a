//! Lasting faults of a sensor: a step in its offset, or in the slope of that.

use nalgebra::{DMatrix, DVector};

use super::cause::{Cause, GRADUAL_SHARE, Location, PATIENCE, Pace, Setup};
use crate::events::Kind;
use crate::monitor::inference::{Jump, ONSETS};

/// The spread of a drift over a life, in standard deviations of the noise.
const DRIFT_SD: f64 = 20.0;
/// The longest that a drift stays open: which of two lanes drifts may take long to show.
const DRIFT_PATIENCE: f64 = 0.6;

pub fn causes(Setup { settings, blocks, sensors, noise, .. }: &Setup) -> Vec<Cause> {
    let often = settings.sensor_faults / (1.0 + GRADUAL_SHARE) / sensors.len() as f64;
    let step = |index: usize, variance: f64| Jump {
        indices: vec![index],
        mean: DVector::zeros(1),
        covariance: DMatrix::from_element(1, 1, variance),
        onsets: ONSETS,
    };
    let of_sensor = |j: usize| {
        let name = sensors[j].name.as_str();
        let bias = Cause {
            label: format!("{name}_bias").into(),
            kind: Kind::Bias,
            subject: name.into(),
            location: Location::Sensor(j),
            pace: Pace::Abrupt,
            frequency: often,
            patience: PATIENCE,
            jump: step(blocks.offsets.offset(j), blocks.offsets.usual[j]),
        };
        let drift = Cause {
            label: format!("{name}_drift").into(),
            kind: Kind::Drift,
            subject: name.into(),
            location: Location::Sensor(j),
            pace: Pace::Gradual,
            frequency: GRADUAL_SHARE * often,
            patience: DRIFT_PATIENCE,
            jump: step(blocks.offsets.slope(j), DRIFT_SD.powi(2) * noise[j]),
        };
        [bias, drift]
    };
    (0..sensors.len()).flat_map(of_sensor).collect()
}

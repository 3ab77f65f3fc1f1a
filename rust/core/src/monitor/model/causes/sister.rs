//! A step in what the sister engines read, or all engines of the aircraft: no event of this one.

use nalgebra::DVector;

use super::cause::{Cause, Location, PATIENCE, Pace, Setup};
use super::damage::step_of_trends;
use crate::events::Kind;
use crate::monitor::inference::{Jump, ONSETS};

pub fn causes(setup @ Setup { settings, wear, error, .. }: &Setup) -> Vec<Cause> {
    if !error.has_sisters() {
        return Vec::new();
    }
    let (sisters, errors) = (error.sister_trends(), error.error_trends());
    let all: Vec<_> = (0..wear.parameters.len()).collect();
    let (_, covariance) = step_of_trends(setup, &all, (0.0, settings.fault_size));
    // Each of the `indices` jumps as the same channel of the sisters does.
    let step = |label: &str, frequency, indices: Vec<usize>| {
        let like: Vec<_> = sisters.clone().cycle().take(indices.len()).collect();
        let covariance = covariance.select_rows(&like).select_columns(&like);
        Cause {
            label: label.into(),
            kind: Kind::AbruptFault,
            subject: label.into(),
            location: Location::Elsewhere,
            pace: Pace::Abrupt,
            frequency,
            patience: PATIENCE,
            jump: Jump { mean: DVector::zeros(indices.len()), covariance, indices, onsets: ONSETS },
        }
    };
    let often = settings.faults + settings.sensor_faults;
    let mut causes = vec![step("sister", often, sisters.clone().collect())];
    if !errors.is_empty() {
        causes.push(step(
            "aircraft",
            settings.sensor_faults,
            errors.chain(sisters.clone()).collect(),
        ));
    }
    causes
}

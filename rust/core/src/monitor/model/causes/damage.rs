//! Damage to the gas path: a step in a module's health, in its rate of wear, or in all health.

use nalgebra::{DMatrix, DVector};

use super::cause::{Cause, GRADUAL_SHARE, Location, PATIENCE, Pace, Setup};
use crate::events::Kind;
use crate::monitor::inference::Jump;

/// The correlation of the damage to two parameters in one module, and in different modules.
const CORRELATION: (f64, f64) = (0.5, 0.0);
/// The spread of a fault's size, as a share of its mean.
const SIZE_SPREAD: f64 = 0.8;
/// The wear that a module gains in a life once it wears fast, in abrupt faults.
const FAST_WEAR: f64 = 4.0;
/// How often a change is in several modules, for each that is in one.
const SEVERAL_SHARE: f64 = 0.05;

pub fn causes(setup: &Setup) -> Vec<Cause> {
    let (size, modules) = (setup.settings.fault_size, setup.wear.modules());
    let often = setup.settings.faults / modules.len() as f64;
    let mut causes = Vec::new();
    for (name, members) in &modules {
        causes.push(fault(setup, name, members, often, Pace::Abrupt, (size, SIZE_SPREAD * size)));

        let (often, size) = (GRADUAL_SHARE * often, FAST_WEAR * size);
        let mut fast =
            fault(setup, name, members, often, Pace::Gradual, (size, SIZE_SPREAD * size));
        fast.jump.indices.iter_mut().for_each(|i| *i = setup.blocks.trends.rate(*i));
        causes.push(Cause { label: format!("{name}_wear").into(), kind: Kind::FastWear, ..fast });
    }
    // Such as a shop visit that the table does not mention.
    let all: Vec<_> = (0..setup.wear.parameters.len()).collect();
    let often = SEVERAL_SHARE * setup.settings.faults;
    causes.push(fault(setup, "several_modules", &all, often, Pace::Gross, (0.0, size)));
    causes
}

/// A step in these health parameters, and in the model's error that comes with that.
fn fault(
    setup: &Setup,
    name: &str,
    members: &[usize],
    frequency: f64,
    pace: Pace,
    size: (f64, f64),
) -> Cause {
    let (mean, covariance) = step_of_trends(setup, members, size);
    let errors = setup.error.error_trends().filter(|&i| covariance[(i, i)] > 0.0);
    let indices: Vec<_> = members.iter().copied().chain(errors).collect();
    Cause {
        label: name.into(),
        kind: Kind::AbruptFault,
        subject: name.into(),
        location: Location::GasPath,
        pace,
        frequency,
        patience: PATIENCE,
        jump: Jump {
            mean: mean.select_rows(&indices),
            covariance: covariance.select_rows(&indices).select_columns(&indices),
            indices,
            onsets: pace.onsets(),
        },
    }
}

/// The moments of all trends, for damage to the `members` of this mean and standard deviation.
pub fn step_of_trends(
    Setup { wear, error, .. }: &Setup,
    members: &[usize],
    (mean, sd): (f64, f64),
) -> (DVector<f64>, DMatrix<f64>) {
    let (parameters, n) = (&wear.parameters, wear.parameters.len());
    let hit = |i: usize| f64::from(members.contains(&i));
    error.trends_of(
        &DVector::from_fn(n, |i, _| hit(i) * mean * parameters[i].direction),
        &DMatrix::from_fn(n, n, |i, k| {
            hit(i) * hit(k) * sd * sd * parameters[i].correlation(&parameters[k], CORRELATION)
        }),
    )
}

//! Named scalars in, named scalars out: the face that flight tables and FMUs see.

mod bands;
mod baseline;
mod columns;
mod deviations;
mod estimator;
mod row;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use columns::Columns;
pub use estimator::{MakeEstimator, Surroundings};

use crate::events::Event;
use crate::{Result, State, Variable, ensure};

/// The variables of a block.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// What each step takes.
    pub inputs: Vec<Variable>,
    /// What each step gives.
    pub outputs: Vec<Variable>,
    /// Settings that may change between steps; `nominal` is the default.
    pub parameters: Vec<Variable>,
    /// The time that one sample takes.
    pub sample_period: f64,
    /// Whether it simulates an engine, so that every sample of a long step has to be run. An
    /// estimator must not see one reading twice.
    #[serde(default)]
    pub simulates: bool,
}

impl Interface {
    /// Checks that no two variables share a name.
    pub fn check_names(&self) -> Result<()> {
        let mut seen = BTreeSet::new();
        for Variable { name, .. } in self.inputs.iter().chain(&self.outputs).chain(&self.parameters)
        {
            ensure!(seen.insert(name), "two columns are named {name:?}; rename one of them");
        }
        Ok(())
    }
}

/// What [`Block::step_with`] hands on to an estimator's [`Sample`](crate::estimator::Sample).
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The time that events are to give for the sample.
    pub time: Option<f64>,
    /// Whether to work out its log-likelihood.
    pub wants_likelihood: bool,
}

/// An estimator or an engine behind named columns, in the user's units.
pub trait Block: Send {
    /// The block's variables.
    fn interface(&self) -> &Interface;

    /// Takes one sample, `dt` after the previous one. NaN is a missing input. A step that
    /// succeeds allocates nothing; one that fails leaves the state as it was.
    fn step(&mut self, inputs: &[f64], dt: f64) -> Result<()>;

    /// The same, for a caller that has more to say of the sample.
    fn step_with(&mut self, inputs: &[f64], dt: f64, _options: Options) -> Result<()> {
        self.step(inputs, dt)
    }

    /// The events that the last step changed, as they stood after each change.
    fn records(&self) -> &[Event] {
        &[]
    }

    /// The events that may still change, as they stand.
    fn ongoing(&self) -> Vec<Event> {
        Vec::new()
    }

    /// That of the last step's readings, if it was wanted; 0 if the estimator did not see them.
    fn log_likelihood(&self) -> f64 {
        0.0
    }

    /// The outputs after the last step, or their start values before the first.
    fn outputs(&self) -> &[f64];

    /// Changes a parameter from the next step on.
    fn set_parameter(&mut self, index: usize, value: f64) -> Result<()>;

    /// A snapshot, with outputs and parameters.
    fn state(&self) -> State;

    /// Continues from a snapshot. One of another shape is refused, and changes nothing.
    fn restore(&mut self, state: &State) -> Result<()>;

    /// Writes each sensor's deviation from the baseline in a row of conditions and readings, as the
    /// inputs `<sensor>_sisters` take it. It is NaN where the row gives none. No estimate changes.
    fn deviations(&mut self, _inputs: &[f64], _deviations: &mut [f64]) -> Result<()> {
        Err(crate::Error::Invalid("only an estimator of steady snapshots has a baseline".into()))
    }

    /// Starts keeping what [`Block::smoothed`] needs. From here on steps do allocate.
    fn record(&mut self) -> Result<()> {
        Err(crate::Error::Invalid("only an estimator can smooth".into()))
    }

    /// The outputs of each step since [`Block::record`], given all of them, row after row.
    fn smoothed(&mut self) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }
}

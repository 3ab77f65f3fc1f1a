//! The model's errors that come and go: first-order Gauss-Markov processes of unit variance.

use std::ops::Range;

use super::block::{Loading, Owner, StateBlock, Step};
use crate::filter::Belief;
use crate::monitor::inference::Transition;
use crate::monitor::model::discrepancy::ModelError;

pub struct GaussMarkov {
    first: usize,
    processes: Vec<Process>,
}

struct Process {
    time_constant: f64,
    /// Its weight in each channel.
    pattern: Vec<f64>,
    owner: Owner,
}

impl GaussMarkov {
    /// A `life` has so many samples.
    pub fn new(first: usize, error: &ModelError, life: f64) -> Self {
        let processes = error.processes.iter().flat_map(|given| {
            let owners: &[_] = match (given.shared, error.has_sisters()) {
                (true, _) => &[Owner::Aircraft],
                (false, true) => &[Owner::Engine, Owner::Sisters],
                (false, false) => &[Owner::Engine],
            };
            let (time_constant, pattern) = (given.memory / life, &given.pattern);
            owners.iter().map(move |&owner| Process {
                time_constant,
                pattern: pattern.clone(),
                owner,
            })
        });
        Self { first, processes: processes.collect() }
    }
}

impl StateBlock for GaussMarkov {
    fn range(&self) -> Range<usize> {
        self.first..self.first + self.processes.len()
    }

    fn is_driven(&self) -> bool {
        true
    }

    fn write_prior(&self, prior: &mut Belief) {
        self.range().for_each(|index| prior.p[(index, index)] = 1.0);
    }

    fn write_transition(&self, step: &Step, transition: &mut Transition) {
        for (index, process) in self.range().zip(&self.processes) {
            transition.add_decay(index, step.time / process.time_constant, 1.0);
        }
    }

    fn loadings(&self, _sensor: usize, channel: Option<usize>) -> Vec<Loading> {
        let loading = |(index, Process { pattern, owner, .. }): (usize, &Process)| {
            Some(Loading { index, weight: pattern[channel?], owner: *owner })
        };
        self.range().zip(&self.processes).filter_map(loading).collect()
    }
}

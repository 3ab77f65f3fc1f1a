//! The state, as a list of blocks. A new block is a file here, and an entry in [`Blocks`].

mod block;
mod gauss_markov;
mod offsets;
mod run_in;
mod trends;

pub use block::{Ages, FADING_TIME, Loading, Owner};

use super::discrepancy::ModelError;
use super::wear::Wear;
use crate::filter::Belief;
use crate::linalg::Padded;
use crate::monitor::inference::{Posterior, Transition};
use crate::monitor::settings::Settings;

use block::{StateBlock, Step};
use gauss_markov::GaussMarkov;
use offsets::Offsets;
use run_in::{RUN_IN_TIME, RunIn};
use trends::Trends;

/// The time after which the estimate of a rate of wear is a new one.
const RATE_RENEWAL: f64 = 0.05;

pub struct Blocks {
    pub trends: Trends,
    pub gauss_markov: GaussMarkov,
    pub run_in: RunIn,
    pub offsets: Offsets,
}

impl Blocks {
    /// Given the health at the `start`, and the variance of each sensor's `noise`.
    pub(super) fn new(
        settings: &Settings,
        wear: &Wear,
        error: &ModelError,
        start: &Belief,
        noise: &[f64],
    ) -> Self {
        let trends = Trends::new(wear, error, start);
        let gauss_markov = GaussMarkov::new(trends.range().end, error, settings.life);
        let covariance = error.covariance_of_trends(&(&wear.shape * settings.run_in.powi(2)));
        let run_in = RunIn { first: gauss_markov.range().end, covariance };
        let offsets = Offsets::new(run_in.range().end, noise);
        Self { trends, gauss_markov, run_in, offsets }
    }

    /// In their order in the state.
    fn list(&self) -> [&dyn StateBlock; 4] {
        [&self.trends, &self.gauss_markov, &self.run_in, &self.offsets]
    }

    pub fn size(&self) -> usize {
        self.list().iter().map(|block| block.range().len()).sum()
    }

    pub(super) fn prior(&self) -> Belief {
        let size = self.size();
        let mut prior = Belief { x: vec![0.0; size], p: Padded::zeros(size, size) };
        self.list().iter().for_each(|block| block.write_prior(&mut prior));
        prior
    }

    /// For each quantity, whether process noise drives it.
    pub(super) fn driven(&self) -> Vec<bool> {
        self.list().iter().flat_map(|block| block.range().map(|_| block.is_driven())).collect()
    }

    pub(super) fn loadings(&self, sensor: usize, channel: Option<usize>) -> Vec<Loading> {
        self.list().iter().flat_map(|block| block.loadings(sensor, channel)).collect()
    }

    /// Writes `F` for a step of this time from this belief.
    pub fn write_transition(&self, belief: &Belief, ages: &Ages, time: f64, f: &mut Transition) {
        f.clear();
        self.list()
            .iter()
            .for_each(|block| block.write_transition(&Step { time, ages, belief }, f));
    }

    /// Takes the posterior and the ages through that step.
    pub fn predict(&self, posterior: &mut Posterior, ages: &mut Ages, time: f64, f: &Transition) {
        posterior.predict(f);
        self.list().iter().for_each(|block| block.add_noise(&mut posterior.filter.p, time));
        ages.engine += time;
        for (j, age) in ages.offsets.iter_mut().enumerate() {
            if posterior.filter.mean_square(self.offsets.offset(j)) > 0.0 {
                *age += time;
            }
        }
    }

    /// The weights of the state in how fast a health parameter moves, its run-in included.
    pub fn wear_rate(&self, parameter: usize) -> [(usize, f64); 2] {
        [(self.trends.rate(parameter), 1.0), (self.run_in.first + parameter, 1.0 / RUN_IN_TIME)]
    }

    /// Weighs against the hypotheses that need wear to run backwards over this time.
    pub fn favour_onward_wear(&self, wear: &Wear, posterior: &mut Posterior, time: f64) {
        let directed = wear.parameters.iter().enumerate().filter(|(_, p)| p.direction != 0.0);
        let rates = directed.map(|(i, parameter)| (self.wear_rate(i), parameter.direction));
        posterior.favour_signs(rates, time / RATE_RENEWAL);
    }
}

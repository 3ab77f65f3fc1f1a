//! Health, and the model's error that comes with it: each a level that follows its rate.
//!
//! A rate is a Wiener process, and a level its integral, with a small random walk of its own.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::block::{FADING_TIME, Loading, Owner, StateBlock, Step, write_at};
use crate::filter::Belief;
use crate::linalg::Padded;
use crate::monitor::inference::{Flow, Transition};
use crate::monitor::model::discrepancy::ModelError;
use crate::monitor::model::wear::Wear;

/// The level's own random walk over a life, as a share of the wear.
const ROUGHNESS: f64 = 0.03;

/// The head of the state: all levels, then all rates. Trend `i` has its level at `i`.
pub struct Trends {
    count: usize,
    errors: Range<usize>,
    sisters: Range<usize>,
    /// The mean and covariance of the levels, and of the rates, at the first sample.
    prior: [(DVector<f64>, DMatrix<f64>); 2],
    /// `Q`: its terms in time, its square and its cube.
    diffusion: [Padded; 3],
}

impl Trends {
    /// Given the health at the `start`.
    pub fn new(wear: &Wear, error: &ModelError, start: &Belief) -> Self {
        let bend = error.covariance_of_trends(&wear.bend);
        let own_walk = DMatrix::from_diagonal(&wear.shape.diagonal()) * ROUGHNESS.powi(2);
        let mut levels =
            error.trends_of(&DVector::from_column_slice(&start.x), &start.p.to_matrix());
        error.add_level(&mut levels.1);
        let mut rates = error.trends_of(&wear.mean, &wear.covariance);
        // A rate that starts this far from its mean is as free early in life as late.
        rates.1 += &bend / 3.0;

        let n = bend.nrows();
        let mut diffusion = [(); 3].map(|()| Padded::zeros(2 * n, 2 * n));
        let [linear, square, cube] = &mut diffusion;
        write_at(linear, (0, 0), &error.covariance_of_trends(&own_walk));
        write_at(linear, (n, n), &bend);
        write_at(square, (0, n), &(&bend / 2.0));
        write_at(square, (n, 0), &(&bend / 2.0));
        write_at(cube, (0, 0), &(&bend / 3.0));
        let (errors, sisters) = (error.error_trends(), error.sister_trends());
        Self { count: n, errors, sisters, prior: [levels, rates], diffusion }
    }

    pub fn rate(&self, trend: usize) -> usize {
        self.count + trend
    }

    /// How far a unit jump of the quantity at `index` has moved a trend's level after this time.
    pub fn effect(&self, index: usize, trend: usize, time: f64) -> f64 {
        f64::from(index == trend) + f64::from(index == self.rate(trend)) * time
    }
}

impl StateBlock for Trends {
    fn range(&self) -> Range<usize> {
        0..2 * self.count
    }

    fn is_driven(&self) -> bool {
        true
    }

    fn write_prior(&self, prior: &mut Belief) {
        for (first, (mean, covariance)) in [0, self.count].into_iter().zip(&self.prior) {
            prior.x[first..][..self.count].copy_from_slice(mean.as_slice());
            write_at(&mut prior.p, (first, first), covariance);
        }
    }

    fn write_transition(&self, step: &Step, transition: &mut Transition) {
        let late = step.time_past_a_life(step.ages.engine);
        let lost = -(-late / FADING_TIME).exp_m1();
        let (rates, travel) = (self.count..2 * self.count, step.time - late + FADING_TIME * lost);
        transition.add_flow(Flow { from: rates, to: 0, gain: travel, kept: 1.0 - lost });
    }

    fn add_noise(&self, p: &mut Padded, time: f64) {
        p.add_series(&self.diffusion, time);
    }

    /// Those of health are the model's, and change with each sample.
    fn loadings(&self, _sensor: usize, channel: Option<usize>) -> Vec<Loading> {
        let loading = |(trends, owner): (&Range<usize>, Owner)| {
            Some(Loading { index: trends.clone().nth(channel?)?, weight: 1.0, owner })
        };
        let trends = [(&self.errors, Owner::Engine), (&self.sisters, Owner::Sisters)];
        trends.into_iter().filter_map(loading).collect()
    }
}

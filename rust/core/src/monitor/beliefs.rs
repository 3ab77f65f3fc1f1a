//! The filter, the suspects beside it, and their mixture, which is the estimate.

use serde::{Deserialize, Serialize};

use super::prior::Prior;
use super::state::Transition;
use super::suspects::Suspects;
use crate::filter::Belief;
use crate::linalg::Padded;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Beliefs {
    /// The belief if nothing has happened since the last event was accepted.
    #[serde(with = "super::packed::PackedBelief")]
    pub filter: Belief,
    pub suspects: Suspects,
    /// With the covariance of health only.
    mixture: Belief,
    /// The factor by which each quantity has been scaled, while a smoother wants to know.
    #[serde(skip)]
    scaled: Vec<f64>,
}

/// Two vectors as long as the state.
pub(super) type Scratch = [Vec<f64>; 2];

impl Beliefs {
    pub fn new(prior: &Prior) -> Self {
        let (filter, health) = (prior.wear.initial.clone(), prior.layout.health);
        let p = Padded::from_fn(health, health, |i, k| filter.p[(i, k)]);
        Self {
            suspects: Suspects::new(&prior.causes, filter.x.len()),
            mixture: Belief { x: filter.x.clone(), p },
            filter,
            scaled: Vec::new(),
        }
    }

    pub fn start_again(&mut self, prior: &Prior) {
        self.filter.copy_from(&prior.wear.initial);
        self.suspects.clear();
        self.mixture.x.copy_from_slice(&self.filter.x);
        self.mixture.p.fill_with(|i, k| self.filter.p[(i, k)]);
    }

    pub fn mixture(&self) -> &Belief {
        &self.mixture
    }

    pub fn has_shape_of(&self, other: &Self) -> bool {
        self.filter.shape() == other.filter.shape()
            && self.mixture.shape() == other.mixture.shape()
            && self.suspects.has_shape_of(&other.suspects)
    }

    pub fn predict(&mut self, prior: &Prior, transition: &Transition) {
        transition.advance(&mut self.filter);
        prior.wear.diffuse(&mut self.filter.p, transition.time);
        self.suspects.advance(transition);
    }

    /// Brings the mixture up to date.
    pub fn mix(&mut self, [shift, scratch]: &mut Scratch) {
        self.mixture.x.copy_from_slice(&self.filter.x);
        self.mixture.p.fill_with(|i, k| self.filter.p[(i, k)]);
        self.suspects.mix(&mut self.mixture, shift, scratch);
    }

    /// Makes the mixture the filter's belief, which frees the suspects.
    pub fn fold(&mut self, [shift, scratch]: &mut Scratch) {
        self.suspects.mix(&mut self.filter, shift, scratch);
        self.suspects.clear();
    }

    /// Multiplies one quantity, in the filter and under every suspect.
    pub fn scale(&mut self, index: usize, factor: f64) {
        self.filter.scale_one(index, factor);
        self.suspects.scale(index, factor);
        if let Some(scaled) = self.scaled.get_mut(index) {
            *scaled *= factor;
        }
    }

    /// The factor by which each quantity has been scaled since the last call; none at the first.
    pub fn take_scaling(&mut self) -> Vec<f64> {
        std::mem::replace(&mut self.scaled, vec![1.0; self.filter.x.len()])
    }

    /// The mixture's mean and standard deviation of the sum of the state with these weights.
    pub fn along(&self, weights: &[(usize, f64)], scratch: &mut [f64]) -> [f64; 2] {
        let variance = variance_along(weights, |i, k| self.filter.p[(i, k)])
            + self.suspects.variance_along(weights, scratch);
        [sum_along(weights, &self.mixture.x), variance.max(0.0).sqrt()]
    }

    /// Takes over the beliefs of a monitor that took its model as exact. The error starts from its
    /// prior, given the wear so far. Returns whether they were of such a monitor.
    pub fn take_over(&mut self, old: &Self, prior: &Prior, scratch: &mut Scratch) -> bool {
        let (layout, n) = (prior.layout, prior.layout.health);
        let places: Vec<usize> = (0..n)
            .chain(layout.rate(0)..layout.rate(n))
            .chain(layout.run_in(0)..layout.run_in(n))
            .chain(layout.offset(0)..layout.size())
            .collect();
        let count = places.len();
        if old.filter.shape() != (count, (count, count))
            || !self.suspects.take_over(&old.suspects, &places)
        {
            return false;
        }
        for (a, &i) in places.iter().enumerate() {
            self.filter.x[i] = old.filter.x[a];
            for (b, &k) in places.iter().enumerate() {
                self.filter.p[(i, k)] = old.filter.p[(a, b)];
            }
        }
        for i in 0..n {
            prior.error.doubt_change(&mut self.filter.p, i, old.filter.square_of(i));
        }
        self.mix(scratch);
        true
    }
}

pub(super) fn sum_along(weights: &[(usize, f64)], state: &[f64]) -> f64 {
    weights.iter().map(|&(i, weight)| weight * state[i]).sum()
}

pub(super) fn variance_along(weights: &[(usize, f64)], p: impl Fn(usize, usize) -> f64) -> f64 {
    let row = |i: usize| weights.iter().map(|&(k, weight)| weight * p(i, k)).sum::<f64>();
    weights.iter().map(|&(i, weight)| weight * row(i)).sum()
}

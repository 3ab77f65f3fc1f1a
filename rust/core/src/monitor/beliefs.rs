//! The filter, the suspects beside it, and their mixture, which is the estimate.

use serde::{Deserialize, Serialize};

use super::live::Live;
use super::prior::Prior;
use super::suspects::{Room, Suspects};
use super::transition::Transition;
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

/// Room for work on the beliefs.
pub(super) struct Scratch {
    /// As long as the state.
    pub state: Vec<f64>,
    pub live: Live,
    pub suspects: Room,
    /// Each has a place for the filter, then one for each suspect.
    pub hypotheses: [Vec<f64>; 2],
}

impl Scratch {
    pub fn new(prior: &Prior, Beliefs { suspects, .. }: &Beliefs) -> Self {
        Self {
            state: vec![0.0; prior.layout.size()],
            live: Live::new(prior.layout),
            suspects: Room::new(prior, suspects),
            hypotheses: [(); 2].map(|()| vec![0.0; 1 + suspects.count()]),
        }
    }
}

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
        self.copy_filter_to_mixture();
    }

    fn copy_filter_to_mixture(&mut self) {
        let Self { filter, mixture, .. } = self;
        mixture.x.copy_from_slice(&filter.x);
        let (health, _) = mixture.p.shape();
        (0..health).for_each(|i| mixture.p.row_mut(i).copy_from_slice(&filter.p.row(i)[..health]));
    }

    pub fn mixture(&self) -> &Belief {
        &self.mixture
    }

    pub fn has_shape_of(&self, other: &Self) -> bool {
        self.filter.shape() == other.filter.shape()
            && self.mixture.shape() == other.mixture.shape()
            && self.suspects.has_shape_of(&other.suspects)
    }

    /// Takes the filter through a step in time. The suspects follow when they are weighed.
    pub fn predict(&mut self, prior: &Prior, transition: &Transition, scratch: &mut Scratch) {
        scratch.live.find(&self.filter);
        transition.advance(&mut self.filter, &scratch.live);
        prior.wear.diffuse(&mut self.filter.p, transition.time);
    }

    /// Brings the mixture up to date.
    pub fn mix(&mut self, scratch: &mut Scratch) {
        self.copy_filter_to_mixture();
        self.suspects.mix(&mut self.mixture, &mut scratch.suspects);
    }

    /// Makes the mixture the filter's belief, which frees the suspects.
    pub fn fold(&mut self, scratch: &mut Scratch) {
        self.suspects.mix(&mut self.filter, &mut scratch.suspects);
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

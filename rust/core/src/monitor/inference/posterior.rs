//! The filter, the hypotheses beside it, and their mixture, which is the estimate.

use serde::{Deserialize, Serialize};

use super::bank::{Bank, SavedBank};
use super::gain::Gain;
use super::innovation::Innovation;
use super::jump::Jump;
use super::mixture::Mixer;
use super::support::{Structure, Support};
use super::transition::Transition;
use crate::Result;
use crate::filter::Belief;
use crate::linalg::Padded;

/// A weighted sum of a few quantities of the state.
pub type Weights = [(usize, f64)];

pub struct Posterior {
    /// The belief if nothing has happened since the last fold.
    pub filter: Belief,
    pub bank: Bank,
    /// With the covariance of the head of the state only.
    mixture: Belief,
    /// The factor by which each quantity has been scaled, while a smoother wants to know.
    scaled: Vec<f64>,
    structure: Structure,
    support: Support,
    mixer: Mixer,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SavedPosterior {
    #[serde(with = "super::packed::PackedBelief")]
    pub filter: Belief,
    pub bank: SavedBank,
    pub mixture: Belief,
}

impl Posterior {
    /// At the `prior`. The mixture gives the covariance of the first `head` quantities.
    pub fn new(
        (prior, head): (&Belief, usize),
        structure: &Structure,
        jumps: Vec<Jump>,
        readings: usize,
    ) -> Self {
        let longest = jumps.iter().map(|jump| jump.indices.len()).max().unwrap_or(0);
        let p = Padded::from_fn(head, head, |i, k| prior.p[(i, k)]);
        Self {
            filter: prior.clone(),
            bank: Bank::new(jumps, structure, readings),
            mixture: Belief { x: prior.x.clone(), p },
            scaled: Vec::new(),
            structure: structure.clone(),
            support: Support::full(structure.size()),
            mixer: Mixer::new(longest, structure.size()),
        }
    }

    pub fn start_again(&mut self, prior: &Belief) {
        self.filter.copy_from(prior);
        self.bank.clear();
        self.mix();
    }

    pub fn mixture(&self) -> &Belief {
        &self.mixture
    }

    /// Takes the filter through a step in time. The bank follows in `update` or in `pass`.
    pub fn predict(&mut self, transition: &Transition) {
        self.find_support(transition);
        transition.advance(&mut self.filter, &self.support.all);
    }

    /// Has to follow any change to the filter between `predict` and `screen`.
    pub fn find_support(&mut self, transition: &Transition) {
        self.support.find(|i| self.filter.mean_square(i) != 0.0, transition, &self.structure);
    }

    /// Sorts the readings into those to use and those to hold out, by the `reference` state.
    pub fn screen(&self, innovation: &mut Innovation, reference: &[f64], threshold: f64) {
        innovation.screen((&self.filter, &self.support, &self.structure), reference, threshold);
    }

    /// Updates the filter, then every hypothesis.
    pub fn update(
        &mut self,
        transition: &Transition,
        (innovation, gain): (&Innovation, &mut Gain),
        spike_rate: impl Fn(usize) -> f64,
    ) -> Result<()> {
        gain.update((&mut self.filter, &self.support.all), innovation)?;
        self.bank.carry((transition, &self.support, &self.structure), Some((innovation, &gain.u)));
        self.bank.weigh(innovation, spike_rate);
        Ok(())
    }

    /// Ends a step in which no reading counts.
    pub fn pass(&mut self, transition: &Transition) {
        self.find_support(transition);
        self.filter.p.mirror_corner(self.support.all.end());
        self.bank.carry((transition, &self.support, &self.structure), None);
    }

    /// Multiplies each hypothesis's odds by a `power` of the probability that all these sums of the
    /// state have their signs, over that in the filter. A Gaussian cannot hold such knowledge; odds
    /// can. A sum's spread is taken as that of its first quantity.
    pub fn favour_signs(
        &mut self,
        sums: impl Iterator<Item = ([(usize, f64); 2], f64)>,
        power: f64,
    ) {
        let sums = sums.map(|(weights, sign)| {
            let per_sd = sign / self.filter.sd(weights[0].0).max(f64::MIN_POSITIVE.sqrt());
            let weights = weights.map(|(index, weight)| (index, weight * per_sd));
            (weights, sum_along(&weights, &self.filter.x))
        });
        let (of_filter, own) = self.bank.regressions.log_chances_positive(sums);
        let log_odds = self.bank.odds.log.iter_mut();
        log_odds.zip(own).for_each(|(log_odds, own)| *log_odds += power * (own - of_filter));
    }

    /// Brings the mixture up to date with the bank's probabilities.
    pub fn mix(&mut self) {
        let Self { filter, mixture, .. } = self;
        let (head, _) = mixture.p.shape();
        mixture.x.copy_from_slice(&filter.x);
        (0..head).for_each(|i| mixture.p.row_mut(i).copy_from_slice(&filter.p.row(i)[..head]));
        self.mixer.mix(&self.bank, mixture);
    }

    /// Makes the mixture the filter's belief, which empties the bank.
    pub fn fold(&mut self) {
        self.mixer.mix(&self.bank, &mut self.filter);
        self.bank.clear();
    }

    /// Multiplies one quantity, in the filter and under every hypothesis.
    pub fn scale(&mut self, index: usize, factor: f64) {
        let Belief { x, p } = &mut self.filter;
        x[index] *= factor;
        for other in 0..x.len() {
            p[(index, other)] *= factor;
            p[(other, index)] *= factor;
        }
        self.bank.regressions.scale(index, factor);
        if let Some(scaled) = self.scaled.get_mut(index) {
            *scaled *= factor;
        }
    }

    /// The factor by which each quantity has been scaled since the last call; none at the first.
    pub fn take_scaling(&mut self) -> Vec<f64> {
        std::mem::replace(&mut self.scaled, vec![1.0; self.filter.x.len()])
    }

    /// The mixture's mean and standard deviation of a sum of the state.
    pub fn along(&mut self, weights: &Weights) -> [f64; 2] {
        let variance = variance_along(weights, |i, k| self.filter.p[(i, k)])
            + self.mixer.variance_along(&self.bank, |error| sum_along(weights, error));
        [sum_along(weights, &self.mixture.x), variance.max(0.0).sqrt()]
    }

    pub fn save(&self) -> SavedPosterior {
        let (filter, mixture) = (self.filter.clone(), self.mixture.clone());
        SavedPosterior { filter, bank: self.bank.save(), mixture }
    }

    pub fn fits(&self, SavedPosterior { filter, bank, mixture }: &SavedPosterior) -> bool {
        (filter.shape(), mixture.shape()) == (self.filter.shape(), self.mixture.shape())
            && self.bank.fits(bank)
    }

    /// Continues from a posterior that `fits`.
    pub fn restore(&mut self, SavedPosterior { filter, bank, mixture }: &SavedPosterior) {
        self.filter.copy_from(filter);
        self.bank.restore(bank);
        self.mixture.copy_from(mixture);
    }
}

pub fn sum_along(weights: &Weights, state: &[f64]) -> f64 {
    weights.iter().map(|&(i, weight)| weight * state[i]).sum()
}

pub fn variance_along(weights: &Weights, p: impl Fn(usize, usize) -> f64) -> f64 {
    let row = |i: usize| weights.iter().map(|&(k, weight)| weight * p(i, k)).sum::<f64>();
    weights.iter().map(|&(i, weight)| weight * row(i)).sum()
}

//! Suspected events: a few onsets for each cause, each with a size and odds against "nothing".
//!
//! The suspects are the hypotheses of a generalised likelihood ratio test (Willsky and Jones), with
//! a prior on each one's size. The filter runs as if nothing had happened. Because it is linear, a jump of size `θ` leaves it an
//! error `E θ` and adds `H E θ` to its residuals, where `E` follows from the filter's own gains. So
//! a suspect needs no filter of its own, only `E` and a small regression for `θ`.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::causes::{Cause, Kind};
use super::readings::{Readings, Role};
use super::size::{Evidence, Size};
use super::state::Transition;
use crate::filter::Belief;
use crate::linalg::{Padded, dot};

/// The onsets kept for each cause.
const ONSETS: usize = 4;
/// The scale of a spike's Cauchy distribution, in standard deviations of the noise.
const SPIKE_SCALE: f64 = 10.0;
/// A suspect does not change the estimate if it is less probable than this: when an event is
/// certain, and when there is none.
const NEGLIGIBLE: (f64, f64) = (1e-4, 0.01);
/// The log odds below which a suspect is dropped.
const REFUTED: f64 = -25.0;

/// One cause with one onset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Suspect {
    pub cause: usize,
    log_odds: f64,
    pub probability: f64,
    /// The time since its onset, in lives, and the steps.
    pub age: f64,
    pub steps: usize,
    /// The factor by which its cause's prior was widened.
    pub scale: f64,
    pub size: Size,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Suspects {
    /// Ordered by cause.
    all: Vec<Suspect>,
    /// `E`: the state by the columns of every suspect.
    #[serde(with = "super::packed")]
    errors: Padded,
}

impl Suspects {
    pub fn new(causes: &[Cause], states: usize) -> Self {
        let (mut all, mut column) = (Vec::new(), 0);
        for (cause, Cause { kind, indices, .. }) in causes.iter().enumerate() {
            // A change of several modules has many columns, and shows at once.
            for _ in 0..if *kind == Kind::Several { 2 } else { ONSETS } {
                all.push(Suspect {
                    cause,
                    log_odds: f64::NEG_INFINITY,
                    probability: 0.0,
                    age: 0.0,
                    steps: 0,
                    scale: 1.0,
                    size: Size {
                        column,
                        mean: vec![0.0; indices.len()],
                        covariance: vec![0.0; indices.len().pow(2)],
                    },
                });
                column += indices.len();
            }
        }
        Self { all, errors: Padded::zeros(states, column) }
    }

    pub fn has_shape_of(&self, other: &Self) -> bool {
        let shape =
            |s: &Suspect| (s.cause, s.size.column, s.size.mean.len(), s.size.covariance.len());
        self.errors.shape() == other.errors.shape()
            && self.all.iter().map(shape).eq(other.all.iter().map(shape))
    }

    /// How many elements their sizes have together.
    pub fn columns(&self) -> usize {
        self.errors.shape().1
    }

    /// Takes over the suspects of a smaller state, whose quantities are now at `places`. What a
    /// cause has gained, the model's error, leaves them no error of the filter.
    pub fn take_over(&mut self, old: &Self, places: &[usize]) -> bool {
        let fits = |(new, was): (&Suspect, &Suspect)| {
            let Size { column, mean, covariance } = &was.size;
            new.cause == was.cause
                && (1..=new.size.mean.len()).contains(&mean.len())
                && covariance.len() == mean.len().pow(2)
                && column.saturating_add(mean.len()) <= old.columns()
        };
        let is_alike = self.all.len() == old.all.len()
            && old.errors.shape().0 == places.len()
            && self.all.iter().zip(&old.all).all(fits);
        if !is_alike {
            return false;
        }
        for (new, was) in self.all.iter_mut().zip(&old.all) {
            let (mut size, count) = (new.size.clone(), was.size.mean.len());
            size.mean[..count].copy_from_slice(&was.size.mean);
            let rows = size.covariance.chunks_exact_mut(size.mean.len());
            for (row, known) in rows.zip(was.size.covariance.chunks_exact(count)) {
                row[..count].copy_from_slice(known);
            }
            for (i, &place) in places.iter().enumerate() {
                let known = &old.errors.row(i)[was.size.column..][..count];
                self.errors.row_mut(place)[size.column..][..count].copy_from_slice(known);
            }
            *new = Suspect { size, ..*was };
        }
        true
    }

    /// Takes them through a step in time.
    pub fn advance(&mut self, transition: &Transition) {
        transition.apply_to_columns(&mut self.errors);
        for suspect in &mut self.all {
            suspect.age += transition.time;
            suspect.steps = suspect.steps.saturating_add(1);
        }
    }

    /// Multiplies one quantity under every suspect.
    pub fn scale(&mut self, index: usize, factor: f64) {
        self.errors.row_mut(index).iter_mut().for_each(|error| *error *= factor);
    }

    pub fn clear(&mut self) {
        self.errors.clear();
        for suspect in &mut self.all {
            (suspect.log_odds, suspect.probability) = (f64::NEG_INFINITY, 0.0);
        }
    }

    /// Starts a suspect at this sample for each cause that `prior` gives odds and a scale. It takes
    /// the place of that cause's weakest one.
    pub fn raise(&mut self, causes: &[Cause], prior: impl Fn(usize) -> Option<(f64, f64)>) {
        for onsets in self.all.chunk_by_mut(|a, b| a.cause == b.cause) {
            let weakest = onsets.iter_mut().min_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
            let Some(suspect) = weakest else { continue };
            let Some((odds, scale)) = prior(suspect.cause) else { continue };
            let Cause { indices, mean, covariance, .. } = &causes[suspect.cause];
            (suspect.log_odds, suspect.scale) = (odds.ln(), scale);
            (suspect.age, suspect.steps) = (0.0, 0);
            suspect.size.mean.copy_from_slice(mean.as_slice());
            (suspect.size.covariance.iter_mut().zip(covariance))
                .for_each(|(to, c)| *to = c * scale * scale);
            for (column, &index) in (suspect.size.column..).zip(indices) {
                (0..self.errors.shape().0).for_each(|row| self.errors[(row, column)] = 0.0);
                self.errors[(index, column)] = 1.0;
            }
        }
    }

    /// Takes them through the filter's last update, which changes each one's size and odds. A reading
    /// that was held out is either a spike, with that sensor's `spike_rate`, or the suspect's doing.
    pub fn weigh(
        &mut self,
        filter: &Belief,
        readings: &mut Readings,
        evidence: &mut Evidence,
        spike_rate: impl Fn(usize) -> f64,
        scratch: &mut [f64],
    ) {
        readings.carry(filter, &mut self.errors);
        evidence.gather(readings);
        for suspect in self.all.iter_mut().filter(|suspect| suspect.log_odds.is_finite()) {
            suspect.log_odds += suspect.size.learn(readings, evidence, scratch);
            if suspect.log_odds < REFUTED {
                suspect.log_odds = f64::NEG_INFINITY;
            }
        }
        for j in readings.with_role(Role::HeldOut) {
            let (rate, white) = (spike_rate(j), readings.white(j));
            let spike = rate / (PI * SPIKE_SCALE * (1.0 + (white / SPIKE_SCALE).powi(2)));
            let sound = |error: f64, variance: f64| {
                (1.0 - rate) * (-0.5 * error * error / variance).exp() / (TAU * variance).sqrt()
            };
            let nothing = spike + sound(white, 1.0);
            for suspect in self.all.iter_mut().filter(|suspect| suspect.log_odds.is_finite()) {
                let (error, variance) = suspect.size.predict(readings, j, scratch);
                let explained = sound(error, variance);
                suspect.log_odds += ((spike + explained) / nothing).ln();
                if explained > spike {
                    suspect.size.absorb(error, variance, scratch);
                }
            }
        }
    }

    /// Sets the probabilities of the suspects that `chosen` accepts, in competition with these log
    /// odds of nothing having happened. Returns the probability of that.
    pub fn normalise(&mut self, nothing: f64, chosen: impl Fn(&Suspect) -> bool) -> f64 {
        let odds = |suspect: &Suspect| if chosen(suspect) { suspect.log_odds } else { f64::MIN };
        let highest = self.all.iter().map(odds).fold(nothing, f64::max);
        let nothing = (nothing - highest).max(REFUTED).exp();
        let mut total = nothing;
        for suspect in &mut self.all {
            let relative = odds(suspect) - highest;
            suspect.probability = if relative > REFUTED { relative.exp() } else { 0.0 };
            total += suspect.probability;
        }
        self.all.iter_mut().for_each(|suspect| suspect.probability /= total);
        nothing / total
    }

    /// Lowers the odds of all suspects alike.
    pub fn discount(&mut self, log_factor: f64) {
        self.all.iter_mut().for_each(|suspect| suspect.log_odds -= log_factor);
    }

    /// Multiplies each suspect's odds by how much likelier its state is than the filter's, by this
    /// log-likelihood. `state` is scratch space.
    pub fn favour(
        &mut self,
        filter: &[f64],
        state: &mut [f64],
        likelihood: impl Fn(&[f64]) -> f64,
    ) {
        let nothing = likelihood(filter);
        for suspect in self.all.iter_mut().filter(|suspect| suspect.log_odds.is_finite()) {
            let Size { column, mean, .. } = &suspect.size;
            for (i, value) in state.iter_mut().enumerate() {
                *value = filter[i] + dot(&self.errors.row(i)[*column..], mean);
            }
            suspect.log_odds += likelihood(state) - nothing;
        }
    }

    /// The log of the odds of all suspects together.
    pub fn log_odds(&self) -> f64 {
        let highest = self.all.iter().map(|suspect| suspect.log_odds).fold(f64::MIN, f64::max);
        highest + self.all.iter().map(|s| (s.log_odds - highest).exp()).sum::<f64>().ln()
    }

    /// For each cause, its likeliest suspect and the probability of all of its suspects.
    pub fn by_cause(&self) -> impl Iterator<Item = (&Suspect, f64)> {
        self.all.chunk_by(|a, b| a.cause == b.cause).filter_map(|onsets| {
            let best = onsets.iter().max_by(|a, b| a.probability.total_cmp(&b.probability))?;
            Some((best, onsets.iter().map(|suspect| suspect.probability).sum()))
        })
    }

    fn probable(&self) -> impl Iterator<Item = &Suspect> {
        let any: f64 = self.all.iter().map(|suspect| suspect.probability).sum();
        let least = any * NEGLIGIBLE.0 + (1.0 - any) * NEGLIGIBLE.1;
        self.all.iter().filter(move |suspect| suspect.probability > least)
    }

    /// What the mixture adds to the filter's variance of the sum of the state with these weights.
    /// `scratch` is at least as long as the state.
    pub fn variance_along(&self, weights: &[(usize, f64)], scratch: &mut [f64]) -> f64 {
        let (mut mean, mut square) = (0.0, 0.0);
        for Suspect { probability, size, .. } in self.probable() {
            let effect = &mut scratch[..size.mean.len()];
            for (column, effect) in (size.column..).zip(&mut *effect) {
                *effect =
                    weights.iter().map(|&(i, weight)| weight * self.errors[(i, column)]).sum();
            }
            let shift = dot(effect, &size.mean);
            let rows = size.covariance.chunks_exact(effect.len()).zip(&*effect);
            let variance: f64 = rows.map(|(row, along)| along * dot(row, effect)).sum();
            mean += probability * shift;
            square += probability * (shift * shift + variance);
        }
        square - mean * mean
    }

    /// Turns the filter's belief into the mean and covariance of the mixture over all suspects. Its
    /// covariance may be that of the head of the state only. `shift` is as long as the state.
    pub fn mix(&self, belief: &mut Belief, shift: &mut [f64], scratch: &mut [f64]) {
        let (head, _) = belief.p.shape();
        shift.fill(0.0);
        for Suspect { probability, size, .. } in self.probable() {
            let Size { column, mean: size, covariance } = size;
            let error = |row: usize| &self.errors.row(row)[*column..][..size.len()];
            for (i, shift) in shift.iter_mut().enumerate() {
                *shift += probability * dot(error(i), size);
            }
            for i in 0..head {
                // One row of E times the second moment of θ.
                let mean = dot(error(i), size);
                for (a, row) in covariance.chunks_exact(size.len()).enumerate() {
                    scratch[a] = probability * (dot(row, error(i)) + mean * size[a]);
                }
                (i..head).for_each(|k| belief.p[(i, k)] += dot(scratch, error(k)));
            }
        }
        for i in 0..head {
            (i..head).for_each(|k| belief.p[(i, k)] -= shift[i] * shift[k]);
        }
        belief.p.mirror_rows(head);
        belief.x.iter_mut().zip(shift).for_each(|(mean, shift)| *mean += *shift);
    }
}

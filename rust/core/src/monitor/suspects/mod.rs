//! Suspected events: a few onsets for each cause, each with a size and odds against "nothing".
//!
//! The suspects are the hypotheses of a generalised likelihood ratio test (Willsky and Jones), with
//! a prior on each one's size. The filter runs as if nothing had happened. Because it is linear, a
//! jump of size `θ` leaves it an error `E θ` and adds `H E θ` to its residuals, where `E` follows
//! from the filter's own gains. So a suspect needs no filter of its own, only its columns of `E`
//! (`strips`), a small regression for `θ` (`sizes`) and its `odds`.
//!
//! A cause has four suspects, which go through the arithmetic together, as one vector. Suspect `s`
//! is onset `s % 4` of cause `s / 4`.

mod mixture;
mod odds;
mod signatures;
mod sizes;
mod stored;
mod strips;
mod weighing;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::causes::{Cause, Kind, Place};
use super::live::joined;
use super::prior::Prior;
use crate::linalg::{Four, Padded, Picks};
use mixture::Share;
use odds::Odds;
use signatures::Signatures;
use sizes::{Regressor, Sizes};
use stored::Stored;
use strips::{PLACES, Strips};

/// The most onsets that are kept for a cause.
const ONSETS: usize = 4;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub(super) struct Suspects {
    /// For each cause: how many of its suspects are ever raised, and their sizes.
    kept: Vec<usize>,
    sizes: Vec<Sizes>,
    onsets: Onsets,
    odds: Odds,
    /// `E`: the state by the columns of every suspect.
    errors: Strips,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Onset {
    /// The time since, in lives, and the steps.
    pub age: f64,
    pub steps: usize,
    /// The factor by which the cause's prior was widened.
    pub scale: f64,
}

/// The parts of each suspect's `Onset`.
#[derive(Clone, Debug, PartialEq)]
struct Onsets {
    ages: Vec<f64>,
    steps: Vec<usize>,
    scales: Vec<f64>,
}

impl Onsets {
    fn get(&self, s: usize) -> Onset {
        Onset { age: self.ages[s], steps: self.steps[s], scale: self.scales[s] }
    }

    #[inline]
    fn set(&mut self, s: usize, Onset { age, steps, scale }: Onset) {
        (self.ages[s], self.steps[s], self.scales[s]) = (age, steps, scale);
    }

    #[inline(always)]
    fn pass(&mut self, time: f64) {
        self.ages.iter_mut().for_each(|age| *age += time);
        self.steps.iter_mut().for_each(|steps| *steps = steps.saturating_add(1));
    }
}

/// A cause, as its likeliest suspect and the probability of all of its suspects.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub cause: usize,
    pub probability: f64,
    pub onset: Onset,
    suspect: usize,
}

/// Scratch space; nothing in it outlives a step.
pub(super) struct Room {
    strips: Vec<Members>,
    /// The columns of the suspects just raised, in order, each with the quantity that jumps in it.
    raised: Vec<(usize, usize)>,
    /// The rows of a strip that the readings show, while any sensor is faulty.
    seen: Picks,
    signatures: Signatures,
    regressor: Regressor,
    /// The two parts of each suspect's evidence.
    gains: Vec<[f64; ONSETS]>,
    shrinks: Vec<[f64; ONSETS]>,
    share: Share,
}

/// Who has columns in one strip of `E`.
struct Members {
    suspects: Range<usize>,
    /// The sensors that they blame.
    blamed: Range<usize>,
    /// The columns that they fill, and whether all their sizes are short.
    columns: usize,
    are_short: bool,
    /// The rows that the readings show while all sensors are sound.
    seen: Picks,
}

impl Room {
    pub fn new(prior: &Prior, Suspects { sizes, errors, .. }: &Suspects) -> Self {
        let members = |strip: usize| {
            let (mut suspects, mut blamed, mut places, mut are_short) = (0..0, 0..0, 0, true);
            for (index, (cause, sizes)) in prior.causes.iter().zip(sizes).enumerate() {
                let Some(last) = sizes.places().rfind(|place| place / PLACES == strip) else {
                    continue;
                };
                suspects = joined(suspects, index * ONSETS..(index + 1) * ONSETS);
                if let Place::Sensor(j) = cause.kind.place() {
                    blamed = joined(blamed, j..j + 1);
                }
                (places, are_short) = (last % PLACES + 1, are_short && sizes.is_short());
            }
            let mut seen = Picks::all(0);
            seen.choose(prior.layout.rate(0), blamed.clone().map(|j| prior.layout.offset(j)));
            Members { suspects, blamed, columns: places * ONSETS, are_short, seen }
        };
        let places = errors.0.len() * PLACES;
        let longest = sizes.iter().map(|sizes| sizes.mean.len()).max().unwrap_or(0);
        Self {
            strips: (0..errors.0.len()).map(members).collect(),
            raised: Vec::with_capacity(places),
            seen: Picks::all(errors.rows()),
            signatures: Signatures::new(prior.error.readings(), places),
            regressor: Regressor::new(longest),
            gains: vec![[0.0; ONSETS]; sizes.len()],
            shrinks: vec![[1.0; ONSETS]; sizes.len()],
            share: Share::new(longest, errors.rows()),
        }
    }
}

impl Suspects {
    pub fn new(causes: &[Cause], states: usize) -> Self {
        // A change of several modules shows at once.
        let kept = |cause: &Cause| if cause.kind == Kind::Several { 2 } else { ONSETS };
        Self::blank(causes.iter().map(|cause| (kept(cause), cause.indices.len())), states)
    }

    /// None has been raised. Each cause has so many suspects, whose sizes have so many elements.
    fn blank(causes: impl Iterator<Item = (usize, usize)>, states: usize) -> Self {
        let (mut kept, mut sizes, mut places) = (Vec::new(), Vec::new(), 0_usize);
        for (onsets, length) in causes {
            // The cause that keeps fewer is seldom raised, and strips of its own can be skipped.
            if kept.last() != Some(&onsets) {
                places = places.next_multiple_of(PLACES);
            }
            kept.push(onsets);
            sizes.push(Sizes::zeros(places..places + length));
            places += length;
        }
        let count = ONSETS * sizes.len();
        Self {
            kept,
            sizes,
            onsets: Onsets {
                ages: vec![0.0; count],
                steps: vec![0; count],
                scales: vec![1.0; count],
            },
            odds: Odds { log: vec![f64::NEG_INFINITY; count], probability: vec![0.0; count] },
            errors: Strips::zeros(states, places),
        }
    }

    pub fn count(&self) -> usize {
        self.odds.log.len()
    }

    pub fn has_shape_of(&self, other: &Self) -> bool {
        self.errors.rows() == other.errors.rows()
            && self.kept == other.kept
            && self.sizes.iter().map(Sizes::places).eq(other.sizes.iter().map(Sizes::places))
    }

    /// A cause's suspects.
    #[inline]
    fn of(&self, cause: usize) -> Range<usize> {
        ONSETS * cause..ONSETS * cause + self.kept[cause]
    }

    /// A suspect's columns of `E`.
    #[inline]
    fn columns(&self, suspect: usize) -> impl Iterator<Item = usize> + use<> {
        self.sizes[suspect / ONSETS].places().map(move |place| place * ONSETS + suspect % ONSETS)
    }

    /// Multiplies one quantity under every suspect.
    pub fn scale(&mut self, index: usize, factor: f64) {
        self.errors.scale_row(index, factor);
    }

    pub fn clear(&mut self) {
        self.errors.0.iter_mut().for_each(Padded::clear);
        self.odds.clear();
    }

    /// Sets the probabilities of the suspects whose cause is `chosen`, in competition with these
    /// log odds of nothing having happened. Returns the probability of that.
    pub fn normalise(&mut self, nothing: f64, chosen: impl Fn(usize) -> bool) -> f64 {
        let excluded = (0..self.sizes.len()).filter(|cause| !chosen(*cause));
        self.odds.normalise(nothing, excluded.map(|cause| ONSETS * cause..ONSETS * (cause + 1)))
    }

    /// Lowers the odds of all suspects alike, to these together.
    pub fn limit_odds(&mut self, odds: f64) {
        let excess = self.odds.log_of_all() - odds.ln();
        self.odds.log.iter_mut().for_each(|log| *log -= excess);
    }

    /// Adds these to the suspects' log odds.
    pub fn favour(&mut self, logs: impl Iterator<Item = f64>) {
        self.odds.log.iter_mut().zip(logs).for_each(|(log, favour)| *log += favour);
    }

    /// Writes how far each suspect moves the sum of the state with these weights.
    #[inline(always)]
    pub fn write_shifts(&self, [(a, of_a), (b, of_b)]: [(usize, f64); 2], shifts: &mut [f64]) {
        for (sizes, shifts) in self.sizes.iter().zip(shifts.as_chunks_mut().0) {
            let mut sum = Four::ZERO;
            for (place, &mean) in sizes.places().zip(&sizes.mean) {
                sum = sum
                    + (self.errors.get(a, place) * of_a + self.errors.get(b, place) * of_b) * mean;
            }
            *shifts = sum.0;
        }
    }

    /// The probability of each cause.
    pub fn probabilities(&self) -> impl Iterator<Item = f64> {
        self.odds.probability.as_chunks::<ONSETS>().0.iter().map(|onsets| onsets.iter().sum())
    }

    /// The likeliest of the causes whose index is `eligible`.
    pub fn likeliest(&self, eligible: impl Fn(usize) -> bool) -> Option<Verdict> {
        let causes = self.probabilities().enumerate().filter(|(cause, _)| eligible(*cause));
        causes.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(cause, _)| self.verdict(cause))
    }

    pub fn verdict(&self, cause: usize) -> Verdict {
        let (suspects, probability) = (self.of(cause), &self.odds.probability);
        let likelier = |a: usize, b: usize| if probability[b] >= probability[a] { b } else { a };
        let suspect = suspects.clone().fold(suspects.start, likelier);
        let probability = probability[suspects].iter().sum();
        Verdict { cause, probability, onset: self.onsets.get(suspect), suspect }
    }

    /// The mean size of a verdict's suspect.
    pub fn size(&self, verdict: Verdict) -> impl Iterator<Item = f64> {
        self.sizes[verdict.cause].mean.iter().map(move |mean| mean.0[verdict.suspect % ONSETS])
    }
}

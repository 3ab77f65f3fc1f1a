//! The hypotheses of a jump: a few onsets for each cause, each with a size and odds.
//!
//! The filter runs as if nothing had happened. Because it is linear, a jump of size `θ` leaves it an
//! error `E θ` and adds `H E θ` to its residuals, where `E` follows from the filter's own gains
//! (Willsky and Jones, 1976). So a hypothesis needs no filter of its own: only its columns of `E`, a
//! Gaussian regression for `θ`, and its odds, in which `θ` is integrated out.
//!
//! Hypothesis `h` is of cause `h / ONSETS`.

use serde::{Deserialize, Serialize};

use super::innovation::{Innovation, Outlier};
use super::jump::{Jump, ONSETS};
use super::kernels::Regressions;
use super::odds::Odds;
use super::support::{Structure, Support};
use super::transition::Transition;
use crate::linalg::Padded;

/// A sample's place in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Instant {
    pub step: i64,
    /// The time since the start, in the state model's unit.
    pub age: f64,
    /// The time as the caller gave it.
    pub time: f64,
}

/// What a new hypothesis starts from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prior {
    pub log_odds: f64,
    /// The factor on the spread of its jump.
    pub scale: f64,
}

/// A cause: the probability of all of its hypotheses, and the likeliest one.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub cause: usize,
    pub probability: f64,
    pub onset: Instant,
    pub scale: f64,
    hypothesis: usize,
}

pub struct Bank {
    /// Each hypothesis's onset, and the scale of its prior.
    origins: Vec<(Instant, f64)>,
    pub(super) odds: Odds,
    pub(super) regressions: Regressions,
}

impl Bank {
    /// With one cause for each jump, and no hypothesis yet.
    pub(super) fn new(jumps: Vec<Jump>, structure: &Structure, readings: usize) -> Self {
        let count = ONSETS * jumps.len();
        Self {
            origins: vec![(Instant::default(), 1.0); count],
            odds: Odds { log: vec![f64::NEG_INFINITY; count], probability: vec![0.0; count] },
            regressions: Regressions::new(jumps, structure.size(), readings),
        }
    }

    pub fn clear(&mut self) {
        self.odds.clear();
        self.regressions.clear();
    }

    /// Starts a hypothesis for each cause that has a prior, in place of that cause's weakest one.
    pub fn raise(&mut self, onset: Instant, priors: impl Iterator<Item = Option<Prior>>) {
        for (cause, prior) in priors.enumerate() {
            let Some(Prior { log_odds, scale }) = prior else { continue };
            let hypothesis = self.odds.weakest(cause, self.regressions.jumps()[cause].onsets);
            (self.odds.log[hypothesis], self.origins[hypothesis]) = (log_odds, (onset, scale));
            self.regressions.start(hypothesis, scale);
        }
    }

    /// Takes the errors through a step in time, and then through the filter's update, if any.
    pub(super) fn carry(
        &mut self,
        step: (&Transition, &Support, &Structure),
        update: Option<(&Innovation, &Padded)>,
    ) {
        self.regressions.carry(&self.odds.log, step, update);
    }

    /// Lets the readings change each one's size and odds. A reading that was held out is either a
    /// spike, at its `spike_rate`, or the hypothesis's doing.
    pub(super) fn weigh(&mut self, innovation: &Innovation, spike_rate: impl Fn(usize) -> f64) {
        let evidence = self.regressions.learn(&self.odds.log, innovation);
        self.odds.weigh(evidence);
        for j in innovation.held_out() {
            let outlier = Outlier::new(innovation.white[j], spike_rate(j));
            let nothing = outlier.density();
            let log_odds = &mut self.odds.log;
            self.regressions.learn_if(log_odds, (j, innovation), |log_odds, error, variance| {
                let explained = outlier.sound(error, variance);
                *log_odds += ((outlier.spike + explained) / nothing).ln();
                explained > outlier.spike
            });
        }
    }

    /// Sets each one's probability, and returns that of nothing having happened. Odds that together
    /// are above `most_odds` are first lowered to that, all alike.
    pub fn normalise(&mut self, most_odds: f64) -> f64 {
        let nothing = self.odds.normalise(0.0, std::iter::empty());
        if nothing * (1.0 + most_odds) >= 1.0 {
            return nothing;
        }
        let excess = self.odds.log_sum(f64::MIN) - most_odds.ln();
        self.odds.log.iter_mut().for_each(|log| *log -= excess);
        self.odds.normalise(0.0, std::iter::empty())
    }

    /// Sets each one's probability, given that one of the `chosen` causes has happened.
    pub fn condition_on(&mut self, chosen: impl Fn(usize) -> bool) {
        let causes = 0..self.regressions.jumps().len();
        self.odds.normalise(f64::MIN, causes.filter(|cause| !chosen(*cause)));
    }

    /// The log of one plus the odds of all. What a sample adds to it is the log of its density in
    /// the mixture, over that in the filter.
    pub fn log_total(&self) -> f64 {
        self.odds.log_sum(0.0)
    }

    /// The probability of each cause.
    pub fn probabilities(&self) -> impl Iterator<Item = f64> {
        self.odds.probability.as_chunks::<ONSETS>().0.iter().map(|onsets| onsets.iter().sum())
    }

    /// The likeliest of the causes that are `eligible`.
    pub fn likeliest(&self, eligible: impl Fn(usize) -> bool) -> Option<Candidate> {
        let causes = self.probabilities().enumerate().filter(|(cause, _)| eligible(*cause));
        causes.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(cause, _)| self.candidate(cause))
    }

    pub fn candidate(&self, cause: usize) -> Candidate {
        let (first, probability) = (cause * ONSETS, &self.odds.probability);
        let own = first..first + self.regressions.jumps()[cause].onsets;
        let likelier = |a: usize, b: usize| if probability[b] >= probability[a] { b } else { a };
        let hypothesis = own.clone().fold(first, likelier);
        let (onset, scale) = self.origins[hypothesis];
        Candidate { cause, probability: probability[own].iter().sum(), onset, scale, hypothesis }
    }

    /// The mean size of a candidate's jump.
    pub fn size(&self, candidate: Candidate) -> impl Iterator<Item = f64> {
        self.regressions.mean(candidate.hypothesis)
    }
}

/// The hypotheses that stand, as plain data.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedBank {
    /// The number of elements in each cause's jump.
    pub lengths: Vec<usize>,
    pub hypotheses: Vec<SavedHypothesis>,
    /// A row for each element of each one's size: its column of `E`, its mean, its covariances.
    #[serde(with = "super::packed")]
    pub elements: Padded,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SavedHypothesis {
    pub index: usize,
    pub log_odds: f64,
    pub probability: f64,
    pub onset: Instant,
    pub scale: f64,
}

impl Bank {
    fn lengths(&self) -> Vec<usize> {
        self.regressions.jumps().iter().map(|jump| jump.indices.len()).collect()
    }

    pub(super) fn save(&self) -> SavedBank {
        let (Odds { log, probability }, lengths) = (&self.odds, self.lengths());
        let standing = (0..log.len()).filter(|&h| log[h].is_finite());
        let elements = standing.clone().flat_map(|h| (0..lengths[h / ONSETS]).map(move |a| (h, a)));
        let mut rows = Padded::zeros(elements.clone().count(), self.regressions.element_length());
        for (i, element) in elements.enumerate() {
            self.regressions.write_element(element, rows.row_mut(i));
        }
        let saved = |index: usize| {
            let (onset, scale) = self.origins[index];
            let (log_odds, probability) = (log[index], probability[index]);
            SavedHypothesis { index, log_odds, probability, onset, scale }
        };
        SavedBank { hypotheses: standing.map(saved).collect(), lengths, elements: rows }
    }

    pub(super) fn fits(&self, SavedBank { lengths, hypotheses, elements }: &SavedBank) -> bool {
        let rows = hypotheses.iter().map(|saved| lengths.get(saved.index / ONSETS));
        let shape = rows.sum::<Option<_>>().map(|rows| (rows, self.regressions.element_length()));
        *lengths == self.lengths() && shape == Some(elements.shape())
    }

    pub(super) fn restore(&mut self, saved: &SavedBank) {
        self.clear();
        let mut rows = (0..).map(|i| saved.elements.row(i));
        for &SavedHypothesis { index, log_odds, probability, onset, scale } in &saved.hypotheses {
            (self.odds.log[index], self.odds.probability[index]) = (log_odds, probability);
            self.origins[index] = (onset, scale);
            for (a, row) in (0..saved.lengths[index / ONSETS]).zip(&mut rows) {
                self.regressions.set_element((index, a), row);
            }
        }
    }
}

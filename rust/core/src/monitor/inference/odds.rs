//! Each hypothesis's odds against "nothing has happened", and the probabilities that follow.

use super::jump::ONSETS;
use crate::linalg::{exponentials, largest, total, vectorised};

/// The log odds below which a hypothesis is dropped.
const REFUTED: f64 = -25.0;
/// A hypothesis is left out of the mixture if it is less probable than this: when an event is
/// certain, and when there is none.
const NEGLIGIBLE: (f64, f64) = (1e-4, 0.01);

pub struct Odds {
    /// Minus infinity for a hypothesis that has been dropped. Any other one *stands*.
    pub log: Vec<f64>,
    pub probability: Vec<f64>,
}

impl Odds {
    pub fn clear(&mut self) {
        self.log.fill(f64::NEG_INFINITY);
        self.probability.fill(0.0);
    }

    /// Of the first so many hypotheses of a cause, the first of those with the lowest odds.
    #[inline]
    pub fn weakest(&self, cause: usize, count: usize) -> usize {
        let logs = self.log.as_chunks::<ONSETS>().0[cause];
        let mut weakest = (0, logs[0]);
        for (onset, &log) in logs.iter().enumerate().skip(1) {
            // Which it is cannot be foreseen, so a branch would be slow.
            let is_weaker = (onset < count) & (log < weakest.1);
            weakest = std::hint::select_unpredictable(is_weaker, (onset, log), weakest);
        }
        cause * ONSETS + weakest.0
    }

    /// Adds the log of each one's likelihood ratio, and drops those that it refutes.
    pub fn weigh(&mut self, evidence: &[f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (log, evidence) in self.log.iter_mut().zip(evidence) {
                    let sum = *log + evidence;
                    *log = if sum >= REFUTED { sum } else { f64::NEG_INFINITY };
                }
            },
        );
    }

    /// Sets the probabilities of all but the `excluded` causes' hypotheses, in competition with
    /// these log odds of nothing having happened. Returns the probability of that.
    pub fn normalise(&mut self, nothing: f64, excluded: impl Iterator<Item = usize>) -> f64 {
        let odds = &mut self.probability[..];
        odds.copy_from_slice(&self.log);
        excluded.for_each(|cause| odds[cause * ONSETS..][..ONSETS].fill(f64::NEG_INFINITY));
        vectorised(
            #[inline(always)]
            || {
                let highest = largest(odds, nothing);
                for log in &mut *odds {
                    *log =
                        if *log - highest > REFUTED { *log - highest } else { f64::NEG_INFINITY };
                }
                exponentials(odds);
                let nothing = (nothing - highest).max(REFUTED).exp();
                let share = 1.0 / (nothing + total(odds));
                odds.iter_mut().for_each(|odds| *odds *= share);
                nothing * share
            },
        )
    }

    /// The log of the sum of all odds and `other`, which is a log too.
    pub fn log_sum(&self, other: f64) -> f64 {
        let highest = largest(&self.log, other);
        let odds = self.log.iter().copied().chain([other]).map(|log| (log - highest).exp());
        highest + odds.sum::<f64>().ln()
    }

    /// The hypotheses that count in the mixture, with their probabilities.
    pub fn probable(&self) -> impl Iterator<Item = (usize, f64)> {
        let any = total(&self.probability);
        let least = any * NEGLIGIBLE.0 + (1.0 - any) * NEGLIGIBLE.1;
        let has_any = any > least && largest(&self.probability, 0.0) > least;
        let candidates = if has_any { &self.probability[..] } else { &[] };
        candidates.iter().copied().enumerate().filter(move |(_, probability)| *probability > least)
    }
}

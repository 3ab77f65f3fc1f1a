//! Each suspect's odds against "nothing has happened", and the probabilities that follow.

use std::ops::Range;

use super::ONSETS;
use crate::linalg::{exponentials, largest, total, vectorised};

/// The log odds below which a suspect is dropped.
const REFUTED: f64 = -25.0;
/// A suspect does not change the estimate if it is less probable than this: when an event is
/// certain, and when there is none.
const NEGLIGIBLE: (f64, f64) = (1e-4, 0.01);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Odds {
    /// Minus infinity for a suspect that has been dropped.
    pub log: Vec<f64>,
    pub probability: Vec<f64>,
}

impl Odds {
    pub fn clear(&mut self) {
        self.log.fill(f64::NEG_INFINITY);
        self.probability.fill(0.0);
    }

    #[inline(always)]
    pub fn any_stands(&self, among: Range<usize>) -> bool {
        self.log[among].iter().any(|log| log.is_finite())
    }

    /// For each cause, whether any of its suspects stands.
    #[inline(always)]
    pub fn standing(&self) -> impl Iterator<Item = bool> {
        self.log.as_chunks::<ONSETS>().0.iter().map(|logs| logs.iter().any(|log| log.is_finite()))
    }

    /// Of the first so many suspects of a cause, the first of those with the lowest odds.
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
    #[inline(always)]
    pub fn weigh(&mut self, evidence: impl Iterator<Item = f64>) {
        for (log, evidence) in self.log.iter_mut().zip(evidence) {
            let sum = *log + evidence;
            *log = if sum >= REFUTED { sum } else { f64::NEG_INFINITY };
        }
    }

    /// Sets the probabilities of all but the `excluded` suspects, in competition with these log
    /// odds of nothing having happened. Returns the probability of that.
    pub fn normalise(&mut self, nothing: f64, excluded: impl Iterator<Item = Range<usize>>) -> f64 {
        let odds = &mut self.probability[..];
        odds.copy_from_slice(&self.log);
        excluded.for_each(|suspects| odds[suspects].fill(f64::NEG_INFINITY));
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

    /// The log of the odds of all suspects together.
    pub fn log_of_all(&self) -> f64 {
        let highest = largest(&self.log, f64::MIN);
        highest + self.log.iter().map(|log| (log - highest).exp()).sum::<f64>().ln()
    }

    /// The suspects that count in the estimate, with their probabilities.
    pub fn probable(&self) -> impl Iterator<Item = (usize, f64)> {
        let any = total(&self.probability);
        let least = any * NEGLIGIBLE.0 + (1.0 - any) * NEGLIGIBLE.1;
        let has_any = any > least && largest(&self.probability, 0.0) > least;
        let candidates = if has_any { &self.probability[..] } else { &[] };
        candidates.iter().copied().enumerate().filter(move |(_, probability)| *probability > least)
    }
}

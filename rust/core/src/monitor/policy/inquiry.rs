//! From hypotheses to an event: when it opens, and when it is accepted.
//!
//! An event opens when the hypotheses together are probable enough. While it is open the estimate is
//! their mixture, so nothing hangs on a guess. It is accepted, which folds it into the filter and
//! frees the bank for the next one, when its cause is clear or cannot be waited for.

use serde::{Deserialize, Serialize};

use super::sensors::Watches;
use crate::monitor::inference::{Bank, Candidate};
use crate::monitor::model::StateModel;
use crate::monitor::model::causes::{Cause, GRADUAL_SPACING, Location};

/// The probability that nothing happened, below which an event is beyond doubt.
const CERTAIN: f64 = 1e-4;
/// The probability at which a cause is clear.
pub const CLEAR: f64 = 0.999;
/// The fewest samples for which an event stays open.
const LEAST_OPEN: u32 = 5;
/// So many unexplained readings in a row are a second event, which cannot wait for the first.
const SECOND_EVENT: u32 = 3;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Inquiry {
    /// The samples and the time for which an event has been open.
    open: Option<(u32, f64)>,
    /// Whether it is more probably not in this engine.
    is_elsewhere: bool,
    /// The probability that nothing has happened.
    nothing: f64,
}

impl Inquiry {
    pub const CLOSED: Self = Self { open: None, is_elsewhere: false, nothing: 1.0 };

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    pub fn is_reported(&self) -> bool {
        self.is_open() && !self.is_elsewhere
    }

    /// Whether nothing has happened, more probably than not.
    pub fn is_quiet(&self) -> bool {
        self.nothing > 0.5
    }

    pub fn is_certain(&self) -> bool {
        self.nothing < CERTAIN
    }

    /// Opens or dismisses an event after a step of this time, given the probability of `nothing`.
    pub fn judge(&mut self, nothing: f64, bank: &Bank, model: &StateModel, time: f64) {
        let (causes, confidence) = (&model.causes, model.settings.confidence);
        self.nothing = nothing;
        self.open = match self.open {
            Some(_) if self.is_quiet() => None,
            Some((samples, open)) => Some((samples.saturating_add(1), open + time)),
            None if 1.0 - self.nothing > confidence => Some((1, 0.0)),
            None => None,
        };
        self.is_elsewhere = self.is_open()
            && probability_in(Location::Elsewhere, bank, causes) > (1.0 - self.nothing) / 2.0;
    }

    /// The likeliest cause of the open event.
    pub fn leader(&self, bank: &Bank, causes: &[Cause]) -> Option<Candidate> {
        self.open?;
        bank.likeliest(|cause| (causes[cause].location == Location::Elsewhere) == self.is_elsewhere)
    }

    /// Whether the open event should be accepted now.
    pub fn is_ripe(&self, bank: &Bank, causes: &[Cause], watches: &Watches) -> bool {
        let (Some((samples, time)), Some(leader)) = (self.open, self.leader(bank, causes)) else {
            return false;
        };
        let is_late = time > causes[leader.cause].patience;
        let is_urgent =
            (0..watches.count()).any(|j| (SECOND_EVENT..samples).contains(&watches.held_out(j)));
        // Modules that few sensors cannot tell apart never become clear, and go in as a mixture.
        let is_damage = probability_in(Location::GasPath, bank, causes) > CLEAR;
        let is_clear = leader.probability > CLEAR || is_damage && time > GRADUAL_SPACING;
        let is_settled = self.is_certain() && (is_clear || is_urgent);
        samples >= LEAST_OPEN && (is_settled || is_late)
    }
}

fn probability_in(location: Location, bank: &Bank, causes: &[Cause]) -> f64 {
    let here = bank.probabilities().zip(causes).filter(|(_, cause)| cause.location == location);
    here.map(|(probability, _)| probability).sum()
}

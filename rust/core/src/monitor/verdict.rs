//! From suspects to events: when to report one, and when to accept it.
//!
//! An event opens when the suspects together are probable enough. While it is open the estimate is
//! their mixture, so nothing hangs on a guess. It is accepted, which folds it into the filter and
//! frees the suspects for the next one, when its cause is clear or cannot be waited for.

use serde::{Deserialize, Serialize};

use super::causes::{Cause, Kind, Place};
use super::readings::{Readings, Role};
use super::sensors::Watches;
use super::suspects::{Suspects, Verdict};

/// The chance that nothing happened, below which an event is beyond doubt.
const CERTAIN: f64 = 1e-4;
/// The odds that one sample can give an event. A whole row can be wrong, by a bad condition or an
/// unsteady snapshot, and the next must be able to undo it.
const ONE_SAMPLE: f64 = 100.0;
/// The probability at which a cause is clear.
pub const CLEAR: f64 = 0.999;
/// The fewest samples for which an event stays open, and the longest time, in lives.
const LEAST_OPEN: u32 = 5;
const LONGEST_OPEN: f64 = 0.2;
/// The same for a drift: which of two lanes drifts may take long to show.
const LONGEST_DRIFT: f64 = 0.6;
/// So many unexplained readings in a row are a second event, which cannot wait for the first.
const SECOND_EVENT: u32 = 3;
/// The time between the onsets of gradual suspects, in lives.
pub const GRADUAL_SPACING: f64 = 0.04;
/// The time over which something may have gone wrong before the first sample, in lives.
const UNSEEN_PAST: f64 = 0.1;
/// A residual of this many standard deviations is typical of a fault; a larger one widens its prior.
const TYPICAL_RESIDUAL: f64 = 12.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Event {
    /// How many have been reported.
    number: u32,
    /// The samples and the time for which the present one has been open.
    open: Option<(u32, f64)>,
    /// Whether it is more probably a sister's, and so is not reported.
    #[serde(default)]
    is_sisters: bool,
    /// Whether one was taken back at the last sample.
    dismissed: bool,
    /// Whether there has been maintenance since the last sample.
    maintained: bool,
    /// The probability that nothing has happened.
    nothing: f64,
    /// The time that no abrupt suspect, and no gradual one, stands for yet.
    unwatched: (f64, f64),
}

impl Default for Event {
    fn default() -> Self {
        Self {
            number: 0,
            open: None,
            is_sisters: false,
            dismissed: false,
            maintained: false,
            nothing: 1.0,
            unwatched: (UNSEEN_PAST, GRADUAL_SPACING),
        }
    }
}

impl Event {
    pub fn number(&self) -> u32 {
        self.number
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    pub fn is_reported(&self) -> bool {
        self.is_open() && !self.is_sisters
    }

    pub fn was_dismissed(&self) -> bool {
        self.dismissed
    }

    pub fn is_certain(&self) -> bool {
        self.nothing < CERTAIN
    }

    pub fn lifts_rate_limits(&self) -> bool {
        self.is_reported() || self.dismissed || self.maintained
    }

    pub fn set_maintained(&mut self, maintained: bool) {
        self.maintained = maintained;
    }

    /// The odds and the scale of each cause's suspect that is to stand for a step of this time.
    pub fn suspect<'a>(
        &mut self,
        causes: &'a [Cause],
        time: f64,
        seen: &Readings,
    ) -> impl Iterator<Item = Option<(f64, f64)>> + use<'a> {
        let (abrupt, gradual) = (self.unwatched.0 + time, self.unwatched.1 + time);
        let is_due = gradual >= GRADUAL_SPACING;
        self.unwatched = (0.0, if is_due { 0.0 } else { gradual });

        // Sizes have heavy tails: a prior that is widened to fit pays for it in its odds.
        let residuals = seen.with_role(Role::HeldOut).map(|j| seen.white()[j].abs());
        let scale = residuals.fold(TYPICAL_RESIDUAL, f64::max) / TYPICAL_RESIDUAL;
        let is_quiet = seen.with_role(Role::HeldOut).next().is_none();
        causes.iter().map(move |cause| {
            let (time, scale) = match cause.kind.is_gradual() {
                true => (if is_due { gradual } else { 0.0 }, 1.0),
                // It is costly to follow, and never comes quietly.
                false if cause.kind == Kind::Several && is_quiet => return None,
                false => (abrupt, scale),
            };
            Some((cause.frequency * time / scale, scale)).filter(|(odds, _)| *odds > 0.0)
        })
    }

    /// Sets the suspects' probabilities after a step of this time, and opens or dismisses an event.
    pub fn judge(&mut self, suspects: &mut Suspects, causes: &[Cause], time: f64, confidence: f64) {
        let (was_quiet, was_reported) = (self.nothing > 0.5, self.is_reported());
        self.nothing = suspects.normalise(0.0, |_| true);
        if was_quiet && self.nothing * (1.0 + ONE_SAMPLE) < 1.0 {
            suspects.limit_odds(ONE_SAMPLE);
            self.nothing = suspects.normalise(0.0, |_| true);
        }
        self.open = match self.open {
            Some(_) if self.nothing > 0.5 => None,
            Some((samples, open)) => Some((samples.saturating_add(1), open + time)),
            None if 1.0 - self.nothing > confidence => Some((1, 0.0)),
            None => None,
        };
        self.is_sisters = self.is_open()
            && probability_in(Place::Sister, suspects, causes) > (1.0 - self.nothing) / 2.0;
        self.dismissed = was_reported && !self.is_reported();
        if self.is_reported() && !was_reported {
            self.number = self.number.saturating_add(1);
        }
    }

    /// The likeliest cause of the open event.
    pub fn leader(&self, suspects: &Suspects, causes: &[Cause]) -> Option<Verdict> {
        self.open?;
        suspects.likeliest(|cause| (causes[cause].kind == Kind::Sister) == self.is_sisters)
    }

    /// Whether the open event should be accepted now.
    pub fn is_ripe(&self, suspects: &Suspects, causes: &[Cause], watches: &Watches) -> bool {
        let (Some((samples, time)), Some(leader)) = (self.open, self.leader(suspects, causes))
        else {
            return false;
        };
        let is_drift = matches!(causes[leader.cause].kind, Kind::Drift(_));
        let is_late = time > if is_drift { LONGEST_DRIFT } else { LONGEST_OPEN };
        let is_urgent = watches.held_out().any(|run| (SECOND_EVENT..samples).contains(&run));
        // Modules that few sensors cannot tell apart never become clear, and go in as a mixture.
        let is_damage = probability_in(Place::GasPath, suspects, causes) > CLEAR;
        let is_clear = leader.probability > CLEAR || is_damage && time > GRADUAL_SPACING;
        let is_settled = self.is_certain() && (is_clear || is_urgent);
        samples >= LEAST_OPEN && (is_settled || is_late)
    }

    /// Takes back whatever has been reported.
    pub fn start_again(&mut self) {
        *self = Self { number: self.number - u32::from(self.is_reported()), ..Self::default() };
    }

    /// Ends the event, once it is in the filter.
    pub fn close(&mut self) {
        (self.open, self.nothing) = (None, 1.0);
    }
}

fn probability_in(place: Place, suspects: &Suspects, causes: &[Cause]) -> f64 {
    let here =
        suspects.probabilities().zip(causes).filter(|(_, cause)| cause.kind.place() == place);
    here.map(|(probability, _)| probability).sum()
}

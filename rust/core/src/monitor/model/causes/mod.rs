//! The sudden changes that the monitor looks for, and their odds before any reading.
//!
//! A new cause is a file here that makes [`Cause`] values, and an entry in `FAMILIES`.

mod cause;
mod damage;
mod sensor;
mod sister;

use std::ops::Deref;

use serde::{Deserialize, Serialize};

pub use cause::{Cause, Location, Pace, Setup};

use crate::monitor::inference::Prior;

/// The order gives each cause its code in the `event` output, so new ones go last.
const FAMILIES: [fn(&Setup) -> Vec<Cause>; 3] = [damage::causes, sensor::causes, sister::causes];

/// The time between the onsets of gradual hypotheses.
pub const GRADUAL_SPACING: f64 = 0.04;
/// The time over which something may have gone wrong before the first sample.
const UNSEEN_PAST: f64 = 0.1;
/// An outlier of this many standard deviations is typical of a fault; a larger one widens its prior.
const TYPICAL_OUTLIER: f64 = 12.0;

pub struct Causes {
    list: Vec<Cause>,
    log_frequencies: Vec<f64>,
}

/// The time that no abrupt hypothesis, and no gradual one, stands for yet.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Uncovered(f64, f64);

impl Uncovered {
    pub const AT_START: Self = Self(UNSEEN_PAST, GRADUAL_SPACING);
}

impl Causes {
    pub(super) fn new(setup: &Setup) -> Self {
        let list: Vec<_> = FAMILIES.iter().flat_map(|family| family(setup)).collect();
        Self { log_frequencies: list.iter().map(|cause| cause.frequency.ln()).collect(), list }
    }

    /// For each cause, the prior of the hypothesis that is due after this time, if any. Its odds are the cause's
    /// frequency times the time that it covers.
    pub fn priors(
        &self,
        uncovered: &mut Uncovered,
        time: f64,
        largest_outlier: Option<f64>,
    ) -> impl Iterator<Item = Option<Prior>> + use<'_> {
        let (abrupt, gradual) = (uncovered.0 + time, uncovered.1 + time);
        let is_due = gradual >= GRADUAL_SPACING;
        *uncovered = Uncovered(0.0, if is_due { 0.0 } else { gradual });

        // Sizes have heavy tails: a prior that is widened to fit pays for it in its odds.
        let scale = largest_outlier.map_or(1.0, |size| (size / TYPICAL_OUTLIER).max(1.0));
        let abrupt = Prior { log_odds: (abrupt / scale).ln(), scale };
        let gradual = is_due.then(|| Prior { log_odds: gradual.ln(), scale: 1.0 });
        self.list.iter().zip(&self.log_frequencies).map(move |(cause, log_frequency)| {
            let Prior { log_odds, scale } = match cause.pace {
                Pace::Abrupt => abrupt,
                Pace::Gradual => gradual?,
                Pace::Gross => largest_outlier.and(Some(abrupt))?,
            };
            let log_odds = log_odds + log_frequency;
            log_odds.is_finite().then_some(Prior { log_odds, scale })
        })
    }
}

impl Deref for Causes {
    type Target = [Cause];

    fn deref(&self) -> &[Cause] {
        &self.list
    }
}

//! Keeps one wild sample out of a filter's memory.
//!
//! A reading is far if it lies many standard deviations from its prediction, and the last sample
//! did not point the same way. A sample with such a reading may have wrong inputs too, so all of it
//! is held out. A real change is confirmed by the next sample, and costs one sample of delay.
//!
//! A wide prior cannot tell that the first sample is wild. So if the second contradicts it, both
//! are dropped and the filter starts again.

use serde::{Deserialize, Serialize};

use super::Observation;
use crate::estimator::{Estimate, SensorStatus};
use crate::linalg::Padded;

/// The usual distance of a far reading, in standard deviations of its residual.
pub const WILD_THRESHOLD: f64 = 10.0;
/// More wild samples in a row, or more fresh starts, mean a poor model and not bad luck.
const PATIENCE: u8 = 2;
/// Huber's loss copes with fewer far readings than this.
const TOO_MANY_FOR_HUBER: usize = 3;

/// How many samples a belief rests on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Footing {
    None,
    One,
    #[default]
    Several,
}

/// What becomes of a sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Verdict {
    #[default]
    Use,
    HoldOut,
    StartAgain,
}

/// What the screen remembers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Screen {
    /// On the last sample.
    pub verdict: Verdict,
    /// The time from the belief to the last sample, if that was not used.
    pub skipped: f64,
    support: Footing,
    wild_in_a_row: u8,
    fresh_starts: u8,
}

/// The readings of one sample that are far.
#[derive(Clone, Copy, Default)]
pub struct Far {
    usable: usize,
    /// Those that are left out in any case.
    invalid: usize,
}

impl Screen {
    pub fn at_prior() -> Self {
        Self { support: Footing::None, ..Self::default() }
    }

    pub fn is_idle(&self) -> bool {
        *self == Self::default()
    }

    /// Sets the verdict on a sample with these residuals.
    #[inline]
    pub fn judge(&mut self, far: Far, residuals: &[f64], is_robust: bool) {
        let is_settled = self.support == Footing::Several;
        let is_wild = match is_robust && is_settled {
            true => far.usable + far.invalid >= TOO_MANY_FOR_HUBER,
            false => far.usable > 0 || far.invalid > 1,
        };
        self.verdict = if !is_wild || self.wild_in_a_row >= PATIENCE {
            Verdict::Use
        } else if is_settled || self.fresh_starts >= PATIENCE {
            Verdict::HoldOut
        } else {
            Verdict::StartAgain
        };
        self.wild_in_a_row = if is_wild { self.wild_in_a_row.saturating_add(1) } else { 0 };
        if self.verdict == Verdict::StartAgain {
            self.fresh_starts += u8::from(self.support == Footing::One);
            self.support = Footing::None;
        } else if self.verdict == Verdict::Use
            && !is_settled
            && residuals.iter().any(|residual| !residual.is_nan())
        {
            self.support =
                if self.support == Footing::None { Footing::One } else { Footing::Several };
            self.fresh_starts *= u8::from(self.support == Footing::One);
        }
    }
}

/// One sample's residuals beside the last one's, and the covariance of its prediction.
pub struct Comparison<'a> {
    pub observation: &'a Observation,
    pub p: &'a Padded,
    pub last_residuals: &'a [f64],
    pub threshold: f64,
}

impl Comparison<'_> {
    /// Counts the far readings.
    #[inline]
    pub fn count(&self, estimate: &Estimate) -> Far {
        let mut far = Far::default();
        let beyond_noise = (estimate.residual.iter().zip(&self.observation.sigma))
            .fold(false, |any, (residual, sigma)| any | (residual.abs() > self.threshold * sigma));
        if beyond_noise {
            for (i, &residual) in estimate.residual.iter().enumerate() {
                let is_invalid = estimate.status[i] == SensorStatus::Invalid;
                let count = if is_invalid { &mut far.invalid } else { &mut far.usable };
                *count += usize::from(self.is_far(i, residual));
            }
        }
        far
    }

    /// Reports the far readings of a sample that is not used.
    #[cold]
    pub fn mark(&self, estimate: &mut Estimate) {
        for (i, &residual) in estimate.residual.iter().enumerate() {
            if estimate.status[i] == SensorStatus::Ok && self.is_far(i, residual) {
                (estimate.status[i], estimate.fault[i]) = (SensorStatus::Spike, residual);
            }
        }
    }

    /// Anything from zero to the last residual is to be expected while a filter follows a change.
    fn is_far(&self, sensor: usize, residual: f64) -> bool {
        let last = self.last_residuals[sensor];
        let surprise = residual - residual.clamp(last.min(0.0), last.max(0.0));
        let predicted = self.observation.predicted_sd(sensor, self.p);
        let variance = self.observation.r[(sensor, sensor)] + predicted * predicted;
        surprise.abs() > self.threshold * variance.sqrt()
    }
}

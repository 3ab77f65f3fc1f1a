//! Which samples a communication step holds.
//!
//! Sample `k` falls at `origin + k * period`, and belongs to the step `[t, t + h)` that contains
//! it. The importer's `t` is believed, never a sum of steps, so rounding does not accumulate.

use std::ops::Range;

use gaspath_core::{Result, ensure};
use serde::{Deserialize, Serialize};

/// Instants this close, as a share of the step or the period, are the same instant.
const TOLERANCE: f64 = 1e-3;
/// Beyond this count, neighbouring sample times are no longer distinct numbers.
const MAX_SAMPLES: f64 = 1e15;

/// Whether `time` is later than `limit` by more than an importer's rounding.
#[inline]
pub fn is_after(time: f64, limit: f64, period: f64) -> bool {
    time > limit + TOLERANCE * period + 4.0 * f64::EPSILON * limit.abs()
}

/// How far a simulation has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Clock {
    /// The end of the last step.
    pub time: f64,
    /// The start of the first step.
    origin: Option<f64>,
    /// The first sample that no step has held yet.
    next: u64,
}

impl Clock {
    /// The clock after the step `[t, t + h)`, and the samples that came due with it.
    #[inline]
    pub fn advanced(&self, t: f64, h: f64, period: f64) -> Result<(Self, Range<u64>)> {
        let time = t + h;
        ensure!(
            h >= 0.0 && time.is_finite(),
            "a step of {h} from time {t} is not possible: both must be finite, the step positive"
        );
        let rounding = 4.0 * f64::EPSILON * t.abs().max(time.abs());
        ensure!(
            self.origin.is_none() || t >= self.time - TOLERANCE * period - rounding,
            "a step from time {t} goes back before {}; restore an FMU state to repeat a step",
            self.time
        );
        let origin = self.origin.unwrap_or(t);
        let periods = (time - origin - TOLERANCE * h.min(period) - rounding) / period;
        ensure!(
            periods < MAX_SAMPLES,
            "time {time} is over {MAX_SAMPLES:e} samples from the start"
        );
        // Without SSE4, `ceil` is a call to a library.
        let whole = periods as i64;
        let next = ((whole + i64::from((whole as f64) < periods)).max(0) as u64).max(self.next);
        Ok((Self { time, origin: Some(origin), next }, self.next..next))
    }

    /// The time of a sample.
    pub fn time_of(&self, sample: u64, period: f64) -> f64 {
        self.origin.unwrap_or(self.time) + sample as f64 * period
    }

    /// The last sample that falls at or before `t`.
    pub fn sample_at(&self, t: f64, period: f64) -> u64 {
        let rounding = 4.0 * f64::EPSILON * t.abs();
        ((t + rounding - self.time_of(0, period)) / period + TOLERANCE) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many samples each step holds.
    fn counts(steps: impl Iterator<Item = (f64, f64)>, period: f64) -> Vec<u64> {
        let mut clock = Clock::default();
        let count = |(t, h)| {
            let due;
            (clock, due) = clock.advanced(t, h, period).unwrap();
            due.end - due.start
        };
        steps.map(count).collect()
    }

    fn even(start: f64, h: f64, count: usize) -> impl Iterator<Item = (f64, f64)> {
        (0..count).map(move |k| (start + k as f64 * h, h))
    }

    #[test]
    fn steps_of_other_sizes_hold_the_samples_inside_them() {
        assert_eq!(counts(even(0.0, 0.005, 7), 0.015), [1, 0, 0, 1, 0, 0, 1]);
        assert_eq!(counts(even(-3.0, 0.0375, 4), 0.015), [3, 2, 3, 2]);
        assert_eq!(counts(even(0.0, 1e-7, 3), 1.0), [1, 0, 0]);
        assert_eq!(counts([(0.0, 0.0), (0.0, 1.0), (1.0, 0.2)].into_iter(), 1.0), [0, 1, 1]);
    }

    #[test]
    fn rounding_never_moves_a_sample_to_another_step() {
        let summed = std::iter::successors(Some(0.0), |t| Some(t + 0.015)).map(|t| (t, 0.015));
        assert!(counts(summed.take(2_000_000), 0.015).iter().all(|&count| count == 1));
        assert!(counts(even(1.8e9, 0.015, 10_000), 0.015).iter().all(|&count| count == 1));
        let jittered = even(0.0, 0.05, 100).map(|(t, h)| (t + 3e-9 * (1e3 * t).sin(), h));
        assert!(counts(jittered, 0.05).iter().all(|&count| count == 1));
    }

    #[test]
    fn impossible_steps_are_refused() {
        let (clock, _) = Clock::default().advanced(0.0, 2.0, 1.0).unwrap();
        for (t, h) in [(1.0, 1.0), (2.0, -1.0), (2.0, f64::NAN), (f64::NAN, 1.0), (2.0, 1e300)] {
            assert!(clock.advanced(t, h, 1.0).is_err(), "{t} {h}");
        }
    }
}

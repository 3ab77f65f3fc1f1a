//! The Kalman update, from what the screening of the readings has already worked out.
//!
//! With the whitener `W` of the readings in use and `U = W H P`, all that is left of the update is
//! `x ← x + U'W r` and `P ← P - U'U`.

use super::live::Live;
use super::readings::Readings;
use crate::Result;
use crate::filter::{Belief, CANCELLATION, Update};
use crate::linalg::{ColumnSums, LANES, Padded, Rule, picked_product};

/// The columns of the covariance that are updated together.
const BAND: usize = 2 * LANES;

pub(super) struct Gain {
    u: Padded,
    /// Of the columns of `U`: how far each quantity moves, and the variance that it loses.
    sums: ColumnSums,
    /// For when the subtraction would cancel.
    careful: Update,
}

impl Gain {
    pub fn new(states: usize, readings: usize) -> Self {
        Self {
            u: Padded::zeros(readings, states),
            sums: ColumnSums::new(states),
            careful: Update::new(states, readings),
        }
    }

    /// That of the last update: the readings by the state.
    pub fn u(&self) -> &Padded {
        &self.u
    }

    pub fn update(&mut self, belief: &mut Belief, readings: &Readings, live: &Live) -> Result<()> {
        let (Self { u, sums, careful }, in_use, end) = (self, readings.in_use(), live.end());
        let (out, cross) = (u.view_mut().columns(0..end), readings.cross().view().columns(0..end));
        picked_product((out, in_use), Rule::Replace, readings.whitener_t(), (cross, in_use));
        sums.gather(u.view().columns(0..end), in_use, readings.white());

        let keeps = |&i: &usize| sums.square()[i] <= (1.0 - CANCELLATION) * belief.p[(i, i)];
        if !(in_use.is_empty() || readings.is_well_conditioned() && live.all().iter().all(keeps)) {
            belief.p.mirror_corner(end);
            let (sensitivity, noise, residuals) = readings.unwhitened();
            return careful.apply(belief, sensitivity, noise, residuals);
        }
        belief.x[..end].iter_mut().zip(sums.score()).for_each(|(x, shift)| *x += shift);
        // Each band of columns down to the diagonal, and the rest by symmetry.
        for first in (0..end).step_by(BAND) {
            let band = first..end.min(first + BAND);
            let p = (belief.p.view_mut().rows(0..band.end).columns(band.clone()), live.all());
            picked_product(p, Rule::Subtract, u, (u.view().columns(band), in_use));
        }
        belief.p.mirror_corner(end);
        Ok(())
    }
}

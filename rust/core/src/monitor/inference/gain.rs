//! The Kalman update, from what the screening of the readings has already worked out.
//!
//! With the whitener `W` of the readings in use and `U = W H P`, all that is left of the update is
//! `x ← x + U'W r` and `P ← P - U'U`.

use super::innovation::{Innovation, Readings};
use crate::Result;
use crate::filter::{Belief, CANCELLATION, Update};
use crate::linalg::{ColumnSums, Padded, Picks, Pivots, Rule, picked_product, subtract_gram};

/// A workspace for the update.
pub struct Gain {
    /// That of the last update: the readings by the state.
    pub(super) u: Padded,
    /// Of the columns of `U`: how far each quantity moves, and the variance that it loses.
    sums: ColumnSums,
    /// For when the subtraction would cancel.
    careful: Update,
}

impl Gain {
    pub fn new(size: usize, readings: usize) -> Self {
        Self {
            u: Padded::zeros(readings, size),
            sums: ColumnSums::new(size),
            careful: Update::new(size, readings),
        }
    }

    pub(super) fn update(
        &mut self,
        (belief, support): (&mut Belief, &Picks),
        innovation: &Innovation,
    ) -> Result<()> {
        let Innovation { in_use, cross, whitener_t, white, pivots, .. } = innovation;
        let (Self { u, sums, careful }, end) = (self, support.end());
        let (out, cross) = (u.view_mut().columns(0..end), cross.view().columns(0..end));
        picked_product((out, in_use), Rule::Replace, whitener_t, (cross, in_use));
        sums.gather(u.view().columns(0..end), in_use, white);

        let keeps = |&i: &usize| sums.square()[i] <= (1.0 - CANCELLATION) * belief.p[(i, i)];
        if !(in_use.is_empty() || *pivots == Pivots::Sound && support.iter().all(keeps)) {
            belief.p.mirror_corner(end);
            let Readings { h_t, r, .. } = &innovation.readings;
            return careful.apply(belief, h_t, r, &innovation.used);
        }
        belief.x[..end].iter_mut().zip(sums.score()).for_each(|(x, shift)| *x += shift);
        subtract_gram((&mut belief.p, support), (u, in_use));
        Ok(())
    }
}

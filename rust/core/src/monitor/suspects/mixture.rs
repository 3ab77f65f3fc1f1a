//! The mean and covariance of the mixture over all suspects.

use super::{ONSETS, Room, Suspects};
use crate::filter::Belief;
use crate::linalg::{Four, Padded, Start, product};

/// Room for one suspect's share of the mixture.
pub(super) struct Share {
    /// Its columns of `E`, as rows.
    errors: Padded,
    /// Its probability times the mean of `θ`, and times the second moment.
    mean: Vec<f64>,
    moment: Padded,
    /// `moment errors`
    weighted: Padded,
    /// The sum of all shares of the mean.
    shift: Vec<f64>,
}

impl Share {
    pub fn new(longest: usize, states: usize) -> Self {
        Self {
            errors: Padded::zeros(longest, states),
            mean: vec![0.0; longest],
            moment: Padded::zeros(longest, longest),
            weighted: Padded::zeros(longest, states),
            shift: vec![0.0; states],
        }
    }
}

impl Suspects {
    /// Turns the filter's belief into the mixture's. Its covariance may be that of the head of the
    /// state only.
    pub fn mix(&self, belief: &mut Belief, room: &mut Room) {
        let mut probable = self.odds.probable().peekable();
        if probable.peek().is_none() {
            return;
        }
        let Share { errors, mean, moment, weighted, shift } = &mut room.share;
        let (head, _) = belief.p.shape();
        shift.fill(0.0);
        for (suspect, probability) in probable {
            let (sizes, onset) = (&self.sizes[suspect / ONSETS], suspect % ONSETS);
            let length = sizes.mean.len();
            for (a, column) in self.columns(suspect).enumerate() {
                self.errors.write_column(column, errors.row_mut(a));
                mean[a] = probability * sizes.mean[a].0[onset];
                let others = sizes.mean.iter().zip(&sizes.covariance[a * length..]);
                for (moment, (other, covariance)) in moment.row_mut(a).iter_mut().zip(others) {
                    *moment = probability * covariance.0[onset] + mean[a] * other.0[onset];
                }
            }
            errors.add_product_to(&mean[..length], shift);

            let errors = errors.view().rows(0..length).columns(0..head);
            let moment = moment.view().rows(0..length).factor(length);
            product(
                weighted.view_mut().rows(0..length).columns(0..head),
                Start::Zero,
                moment,
                errors,
            );
            // The rest of the last vector would end up in the padding.
            (0..length).for_each(|a| weighted.row_mut(a)[head..].fill(0.0));
            let weighted = weighted.view().rows(0..length).columns(0..head);
            product(belief.p.view_mut(), Start::Increase, errors.factor(head).t(), weighted);
        }
        for i in 0..head {
            belief
                .p
                .row_mut(i)
                .iter_mut()
                .zip(&*shift)
                .for_each(|(p, other)| *p -= shift[i] * other);
        }
        belief.p.mirror_rows(head);
        belief.x.iter_mut().zip(shift).for_each(|(mean, shift)| *mean += *shift);
    }

    /// What the mixture adds to the filter's variance of the sum of the state with these weights.
    /// `scratch` is at least as long as the state.
    pub fn variance_along(&self, weights: &[(usize, f64)], scratch: &mut [f64]) -> f64 {
        let (mut mean, mut square) = (0.0, 0.0);
        for (suspect, probability) in self.odds.probable() {
            let (sizes, onset) = (&self.sizes[suspect / ONSETS], suspect % ONSETS);
            let effect = &mut scratch[..sizes.mean.len()];
            for (column, effect) in self.columns(suspect).zip(&mut *effect) {
                *effect =
                    weights.iter().map(|&(i, weight)| weight * self.errors[(i, column)]).sum();
            }
            let along = |values: &[Four]| -> f64 {
                values.iter().zip(&*effect).map(|(value, effect)| value.0[onset] * effect).sum()
            };
            let rows = sizes.covariance.chunks_exact(effect.len()).zip(&*effect);
            let variance: f64 = rows.map(|(row, effect)| effect * along(row)).sum();
            let shift = along(&sizes.mean);
            mean += probability * shift;
            square += probability * (shift * shift + variance);
        }
        square - mean * mean
    }
}

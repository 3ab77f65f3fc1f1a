//! The mean and covariance of the mixture over all hypotheses.
//!
//! With probabilities `π`, it adds `d = Σ π E θ` to the filter's mean, and
//! `Σ π E (Θ + θθ') E' - d d'` to its covariance, where `Θ` is the covariance of the size `θ`.

use super::bank::Bank;
use crate::filter::Belief;
use crate::linalg::{Padded, Start, dot, product};

/// A workspace, for one hypothesis at a time.
pub struct Mixer {
    /// `E'` and `θ`
    errors: Padded,
    mean: Vec<f64>,
    /// `π (Θ + θθ')`, and that times `E'`.
    moment: Padded,
    weighted: Padded,
    /// `d`
    shift: Vec<f64>,
}

impl Mixer {
    /// For jumps of up to `longest` elements.
    pub fn new(longest: usize, size: usize) -> Self {
        Self {
            errors: Padded::zeros(longest, size),
            mean: Vec::with_capacity(longest),
            moment: Padded::zeros(longest, longest),
            weighted: Padded::zeros(longest, size),
            shift: vec![0.0; size],
        }
    }

    /// Takes up a hypothesis, and leaves `π θ` in `mean`. Returns the length of that.
    fn take(&mut self, bank: &Bank, (hypothesis, probability): (usize, f64)) -> usize {
        let Self { errors, mean, moment, .. } = self;
        mean.clear();
        mean.extend(bank.regressions.mean(hypothesis));
        for (a, own) in mean.iter().enumerate() {
            bank.regressions.write_error((hypothesis, a), errors.row_mut(a));
            let others = bank.regressions.covariances((hypothesis, a)).zip(&*mean);
            for (moment, (covariance, other)) in moment.row_mut(a).iter_mut().zip(others) {
                *moment = probability * (covariance + own * other);
            }
        }
        mean.iter_mut().for_each(|mean| *mean *= probability);
        mean.len()
    }

    /// Turns the filter's belief into the mixture's. Its covariance may be that of the head of the
    /// state only.
    pub fn mix(&mut self, bank: &Bank, belief: &mut Belief) {
        let mut probable = bank.odds.probable().peekable();
        if probable.peek().is_none() {
            return;
        }
        let (head, _) = belief.p.shape();
        self.shift.fill(0.0);
        for hypothesis in probable {
            let length = self.take(bank, hypothesis);
            let Self { errors, mean, moment, weighted, shift } = self;
            errors.add_product_to(mean, shift);
            let errors = errors.view().rows(0..length).columns(0..head);
            let out = weighted.view_mut().rows(0..length).columns(0..head);
            product(out, Start::Zero, moment.view().rows(0..length).factor(length), errors);
            // The rest of the last vector would end up in the padding.
            (0..length).for_each(|a| weighted.row_mut(a)[head..].fill(0.0));
            let weighted = weighted.view().rows(0..length).columns(0..head);
            product(belief.p.view_mut(), Start::Increase, errors.factor(head).t(), weighted);
        }
        for (i, own) in self.shift[..head].iter().enumerate() {
            let row = belief.p.row_mut(i).iter_mut();
            row.zip(&self.shift).for_each(|(p, other)| *p -= own * other);
        }
        belief.p.mirror_rows(head);
        belief.x.iter_mut().zip(&self.shift).for_each(|(mean, shift)| *mean += shift);
    }

    /// What the mixture adds to the filter's variance of a function `along` that is linear.
    pub fn variance_along(&mut self, bank: &Bank, along: impl Fn(&[f64]) -> f64) -> f64 {
        let (mut mean, mut square) = (0.0, 0.0);
        for hypothesis in bank.odds.probable() {
            let length = self.take(bank, hypothesis);
            let effects = &mut self.shift[..length];
            (0..length).for_each(|a| effects[a] = along(self.errors.row(a)));
            mean += dot(effects, &self.mean);
            square +=
                (0..length).map(|a| effects[a] * dot(effects, self.moment.row(a))).sum::<f64>();
        }
        square - mean * mean
    }
}

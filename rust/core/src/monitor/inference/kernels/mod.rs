//! The arithmetic of all hypotheses at once: their errors `E`, and the regressions for their sizes.
//!
//! [`Regressions`] is the interface; how the numbers lie in memory is known only behind it. The
//! hypotheses of one cause go through the arithmetic together, as one vector.

mod errors;
mod signatures;
mod sizes;
mod strips;

use super::innovation::Innovation;
use super::jump::{Jump, ONSETS};
use super::support::{Structure, Support};
use super::transition::Transition;
use crate::linalg::{Four, Padded, exponentials, logarithms, vectorised};
use errors::Errors;
use signatures::Signatures;
use sizes::{Evidence, Regressor, Sizes};

/// The slope of the logistic curve that is closest to the normal distribution.
const LOGISTIC_SLOPE: f64 = 1.7;
/// A sum this many standard deviations below zero is as unlikely to be positive as any.
const FAR_BELOW: f64 = 10.0;

/// A hypothesis, and one element of its size.
type Element = (usize, usize);

pub struct Regressions {
    jumps: Vec<Jump>,
    sizes: Vec<Sizes>,
    errors: Errors,
    signatures: Signatures,
    regressor: Regressor,
    /// Workspaces, with a number for each hypothesis and one more.
    values: [Vec<f64>; 2],
}

impl Regressions {
    pub fn new(jumps: Vec<Jump>, size: usize, readings: usize) -> Self {
        let longest = jumps.iter().map(|jump| jump.indices.len()).max().unwrap_or(0);
        let sizes = Sizes::of_all(&jumps);
        let errors = Errors::new(&jumps, &sizes, size);
        Self {
            signatures: Signatures::new(readings, errors.strips.0.len()),
            regressor: Regressor::new(longest),
            values: [(); 2].map(|()| vec![0.0; ONSETS * jumps.len() + 1]),
            jumps,
            sizes,
            errors,
        }
    }

    pub fn jumps(&self) -> &[Jump] {
        &self.jumps
    }

    pub fn clear(&mut self) {
        self.errors.clear();
    }

    /// Gives a hypothesis its prior size, with this factor on the spread. It jumps in `carry`.
    #[inline]
    pub fn start(&mut self, hypothesis: usize, scale: f64) {
        let (jump, sizes) =
            (&self.jumps[hypothesis / ONSETS], &mut self.sizes[hypothesis / ONSETS]);
        let covariance = jump.covariance.as_slice().iter().map(|c| c * scale * scale);
        sizes.set(hypothesis % ONSETS, jump.mean.as_slice(), covariance);
        for (a, &index) in jump.indices.iter().enumerate() {
            self.errors.start(sizes.column(hypothesis % ONSETS, a), index);
        }
    }

    /// `E ← F E`, then the new jumps. With an update, of whitener `W` and `U = W H P`, the
    /// signatures are `G = W H E`, and `E ← E - U'G`. Only hypotheses of finite odds are kept up.
    pub fn carry(
        &mut self,
        log_odds: &[f64],
        step: (&Transition, &Support, &Structure),
        update: Option<(&Innovation, &Padded)>,
    ) {
        self.errors.carry(log_odds, step, update, &mut self.signatures);
    }

    /// Learns each size from the readings in use. Returns the log of their likelihood under each
    /// hypothesis, over that if nothing has happened.
    pub fn learn(&mut self, log_odds: &[f64], innovation: &Innovation) -> &[f64] {
        let Self { sizes, signatures, regressor, values: [gains, shrinks], .. } = self;
        vectorised(
            #[inline(always)]
            || {
                let parts = gains.as_chunks_mut().0.iter_mut().zip(shrinks.as_chunks_mut().0);
                let causes = sizes.iter_mut().zip(log_odds.as_chunks::<ONSETS>().0);
                for ((sizes, log_odds), (gains, shrinks)) in causes.zip(parts) {
                    let Evidence { gain, shrink } = match errors::any_stands(log_odds) {
                        true => sizes.learn(signatures, innovation, regressor),
                        false => Evidence { gain: Four::ZERO, shrink: Four::ONE },
                    };
                    (*gains, *shrinks) = (gain.0, shrink.0);
                }
                logarithms(&mut shrinks[..log_odds.len()]);
                gains.iter_mut().zip(&*shrinks).for_each(|(gain, log)| *gain = 0.5 * (*gain - log));
            },
        );
        gains
    }

    /// Offers one more reading to each hypothesis. `explains` gets its log odds, and the error and
    /// variance that it leaves of the whitened reading, and says whether to learn from that.
    pub fn learn_if(
        &mut self,
        log_odds: &mut [f64],
        (reading, innovation): (usize, &Innovation),
        mut explains: impl FnMut(&mut f64, f64, f64) -> bool,
    ) {
        let Self { sizes, signatures, regressor, .. } = self;
        let causes = sizes.iter_mut().zip(log_odds.chunks_exact_mut(ONSETS));
        for (sizes, log_odds) in causes.filter(|(_, log_odds)| errors::any_stands(log_odds)) {
            let (error, variance) = sizes.predict(signatures, innovation, reading, regressor);
            let weights = std::array::from_fn(|k| {
                let (log_odds, variance) = (&mut log_odds[k], variance.0[k]);
                let learns = log_odds.is_finite() && explains(log_odds, error.0[k], variance);
                if learns { 1.0 / variance } else { 0.0 }
            });
            sizes.absorb(error, Four(weights), regressor);
        }
    }

    /// The log of the probability that several sums of the state, each of unit variance, are all
    /// positive: in the filter, and under each hypothesis. Each comes with its value in the filter.
    pub fn log_chances_positive(
        &mut self,
        sums: impl Iterator<Item = ([(usize, f64); 2], f64)>,
    ) -> (f64, &[f64]) {
        let Self { sizes, errors: Errors { strips, .. }, values: [odds, logs], .. } = self;
        logs.fill(1.0);
        for ([(a, of_a), (b, of_b)], in_filter) in sums {
            vectorised(
                #[inline(always)]
                || {
                    odds[0] = 0.0;
                    for (sizes, shifts) in sizes.iter().zip(odds[1..].as_chunks_mut().0) {
                        let mut sum = Four::ZERO;
                        for (group, &mean) in sizes.groups().zip(&sizes.mean) {
                            sum = sum
                                + (strips.get(a, group) * of_a + strips.get(b, group) * of_b)
                                    * mean;
                        }
                        *shifts = sum.0;
                    }
                    for z in &mut *odds {
                        *z = -LOGISTIC_SLOPE * (in_filter + *z).max(-FAR_BELOW);
                    }
                    exponentials(odds);
                    for (product, odds) in logs.iter_mut().zip(&*odds) {
                        *product = (*product / (1.0 + odds)).max(f64::MIN_POSITIVE);
                    }
                },
            );
        }
        vectorised(
            #[inline(always)]
            || logarithms(logs),
        );
        (logs[0], &logs[1..])
    }

    /// Multiplies one quantity under every hypothesis.
    pub fn scale(&mut self, index: usize, factor: f64) {
        self.errors.strips.scale_row(index, factor);
    }

    /// The mean of a hypothesis's size.
    pub fn mean(&self, hypothesis: usize) -> impl Iterator<Item = f64> {
        self.sizes[hypothesis / ONSETS].mean.iter().map(move |mean| mean.0[hypothesis % ONSETS])
    }

    /// An element's row of the covariance of the size.
    pub fn covariances(&self, (hypothesis, a): Element) -> impl Iterator<Item = f64> {
        let Sizes { mean, covariance, .. } = &self.sizes[hypothesis / ONSETS];
        covariance[a * mean.len()..][..mean.len()].iter().map(move |c| c.0[hypothesis % ONSETS])
    }

    /// Writes an element's column of `E`.
    pub fn write_error(&self, (hypothesis, a): Element, column: &mut [f64]) {
        let sizes = &self.sizes[hypothesis / ONSETS];
        self.errors.strips.write_column(sizes.column(hypothesis % ONSETS, a), column);
    }

    /// The length that `write_element` needs.
    pub fn element_length(&self) -> usize {
        self.errors.strips.rows() + 1 + self.regressor.longest()
    }

    /// Writes an element's column of `E`, its mean and its covariances.
    pub fn write_element(&self, element: Element, values: &mut [f64]) {
        let (column, rest) = values.split_at_mut(self.errors.strips.rows());
        self.write_error(element, column);
        let moments = self.mean(element.0).nth(element.1).into_iter();
        rest.iter_mut().zip(moments.chain(self.covariances(element))).for_each(|(to, v)| *to = v);
    }

    /// Takes what `write_element` wrote.
    pub fn set_element(&mut self, (hypothesis, a): Element, values: &[f64]) {
        let (column, moments) = values.split_at(self.errors.strips.rows());
        let (sizes, onset) = (&mut self.sizes[hypothesis / ONSETS], hypothesis % ONSETS);
        self.errors.strips.set_column(sizes.column(onset, a), column);
        let row = sizes.covariance[a * sizes.mean.len()..][..sizes.mean.len()].iter_mut();
        let own = [&mut sizes.mean[a]].into_iter().chain(row);
        own.zip(moments).for_each(|(to, value)| to.0[onset] = *value);
    }
}

//! All that the monitor has learned from its samples.

use serde::{Deserialize, Serialize};

use super::bad_rows::Footing;
use super::inquiry::Inquiry;
use super::sensors::Watches;
use crate::monitor::inference::{Instant, Posterior, SavedPosterior};
use crate::monitor::model::causes::Uncovered;
use crate::monitor::model::{Ages, MeanJacobian, StateModel};

/// With a [`SavedPosterior`], it is plain data.
#[derive(Clone, Serialize, Deserialize)]
pub struct Memory<P = Posterior> {
    pub posterior: P,
    /// The samples so far.
    pub step: i64,
    pub footing: Footing,
    pub ages: Ages,
    pub uncovered: Uncovered,
    pub inquiry: Inquiry,
    pub watches: Watches,
    /// Only if the conditions are noisy.
    pub mean_jacobian: Option<MeanJacobian>,
}

impl Memory {
    pub fn new(model: &StateModel) -> Self {
        let is_noisy = model.input_noise.iter().any(|sd| *sd > 0.0);
        let jacobian = (model.health(), model.sensors());
        Self {
            posterior: model.posterior(),
            step: 0,
            footing: Footing::Prior,
            ages: Ages { engine: 0.0, offsets: vec![0.0; model.sensors()] },
            uncovered: Uncovered::AT_START,
            inquiry: Inquiry::CLOSED,
            watches: Watches::new(model.error.readings()),
            mean_jacobian: is_noisy.then(|| MeanJacobian::new(model.input_noise.len(), jacobian)),
        }
    }

    /// Whether readings are no outliers if the hypotheses explain them: once an event is beyond
    /// doubt, or while one row is all there is.
    pub fn believes_mixture(&self) -> bool {
        self.inquiry.is_certain() || matches!(self.footing, Footing::OneRow(_))
    }

    /// The latest sample, to which its caller gave this time.
    pub fn now(&self, time: f64) -> Instant {
        Instant { step: self.step, age: self.ages.engine, time }
    }

    pub fn save(&self) -> Memory<SavedPosterior> {
        let Self { step, footing, uncovered, inquiry, .. } = *self;
        Memory {
            posterior: self.posterior.save(),
            step,
            footing,
            ages: self.ages.clone(),
            uncovered,
            inquiry,
            watches: self.watches.clone(),
            mean_jacobian: self.mean_jacobian.clone(),
        }
    }

    pub fn fits(&self, saved: &Memory<SavedPosterior>) -> bool {
        let jacobian = |mean: &Option<MeanJacobian>| mean.as_ref().map(MeanJacobian::shape);
        self.posterior.fits(&saved.posterior)
            && self.ages.offsets.len() == saved.ages.offsets.len()
            && self.watches.count() == saved.watches.count()
            && jacobian(&self.mean_jacobian) == jacobian(&saved.mean_jacobian)
    }

    /// Continues from a memory that `fits`.
    pub fn restore(&mut self, saved: &Memory<SavedPosterior>) {
        self.posterior.restore(&saved.posterior);
        (self.step, self.footing) = (saved.step, saved.footing);
        (self.uncovered, self.inquiry) = (saved.uncovered, saved.inquiry);
        (self.ages, self.watches) = (saved.ages.clone(), saved.watches.clone());
        self.mean_jacobian = saved.mean_jacobian.clone();
    }
}

//! All that the monitor has learned from its samples.

use serde::{Deserialize, Serialize};

use super::inquiry::Inquiry;
use super::sensors::Watches;
use crate::monitor::inference::{Instant, Posterior, SavedPosterior};
use crate::monitor::model::causes::Uncovered;
use crate::monitor::model::{Ages, MeanJacobian, StateModel};

/// With a [`SavedPosterior`], it is plain data.
#[derive(Clone, Serialize, Deserialize)]
pub struct Memory<P = Posterior> {
    pub posterior: P,
    /// The samples so far, and whether any had a reading.
    pub step: i64,
    pub has_readings: bool,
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
            has_readings: false,
            ages: Ages { engine: 0.0, offsets: vec![0.0; model.sensors()] },
            uncovered: Uncovered::AT_START,
            inquiry: Inquiry::CLOSED,
            watches: Watches::new(model.error.readings()),
            mean_jacobian: is_noisy.then(|| MeanJacobian::new(model.input_noise.len(), jacobian)),
        }
    }

    /// The latest sample, to which its caller gave this time.
    pub fn now(&self, time: f64) -> Instant {
        Instant { step: self.step, age: self.ages.engine, time }
    }

    /// Copies another of the same monitor, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.posterior.copy_from(&other.posterior);
        self.copy_rest_from(other);
    }

    pub fn save(&self) -> Memory<SavedPosterior> {
        let Self { step, has_readings, uncovered, inquiry, .. } = *self;
        Memory {
            posterior: self.posterior.save(),
            step,
            has_readings,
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
        self.copy_rest_from(saved);
    }

    fn copy_rest_from<P>(&mut self, other: &Memory<P>) {
        (self.step, self.has_readings) = (other.step, other.has_readings);
        (self.uncovered, self.inquiry) = (other.uncovered, other.inquiry);
        self.ages.engine = other.ages.engine;
        self.ages.offsets.copy_from_slice(&other.ages.offsets);
        self.watches.copy_from(&other.watches);
        if let (Some(own), Some(other)) = (&mut self.mean_jacobian, &other.mean_jacobian) {
            own.copy_from(other);
        }
    }
}

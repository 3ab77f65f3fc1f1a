//! The recursive filters.
//!
//! All are the same few stages: [`Predictor`], [`Observation`], [`Update`] or Huber's loss in its
//! place, and [`Projector`]. Each filter's file says how it arranges them.

mod belief;
mod constraints;
mod correction;
mod fixed_gain_error;
mod gap;
mod h_infinity;
mod kalman;
mod lockstep;
mod observation;
mod prediction;
mod projection;
mod recursion;
mod robust;
mod screen;
pub mod smoother;
mod stages;
mod steady_gain;
mod tuning;
mod unscented;
mod update;

pub use belief::Belief;
pub use constraints::{Constraints, LinearRows, Previous, Weight};
pub use lockstep::Lockstep;
pub use observation::Observation;
pub use prediction::Predictor;
pub use projection::Projector;
pub use robust::HuberSettings;
pub use screen::WILD_THRESHOLD;
pub use steady_gain::Settings as SteadyGainSettings;
pub use tuning::Tuning;
pub(crate) use update::CANCELLATION;
pub use update::Update;

use crate::Result;
use crate::estimator::Estimator;
use crate::linalg::Table;
use crate::model::Model;
use recursion::Recursion;
use stages::Stages;

/// What each filter is made from, besides the settings that are its alone.
pub struct Parts<'a> {
    /// The engine.
    pub model: Box<dyn Model>,
    /// Noise, prior and constraints.
    pub tuning: &'a Tuning,
    /// When given, Huber's loss replaces least squares in the update.
    pub huber: Option<&'a HuberSettings>,
}

impl Parts<'_> {
    /// The Kalman filter: linear, semilinear or extended, as the model is.
    pub fn kalman(self) -> Result<Box<dyn Estimator>> {
        let stages = Stages::new(self.model, self.tuning, self.huber)?;
        Recursion::boxed(kalman::Kalman::default(), stages, self.tuning)
    }

    /// Simon's minimax filter, with this weight on the estimation error.
    pub fn h_infinity(self, weight: &Table) -> Result<Box<dyn Estimator>> {
        let mut stages = Stages::new(self.model, self.tuning, self.huber)?;
        Recursion::boxed(
            h_infinity::HInfinity::new(weight, &mut stages, self.tuning)?,
            stages,
            self.tuning,
        )
    }

    /// The unscented filter, with sigma points at this spread.
    pub fn unscented(self, spread: f64) -> Result<Box<dyn Estimator>> {
        let stages = Stages::new(self.model, self.tuning, self.huber)?;
        Recursion::boxed(unscented::Unscented::new(spread, &stages)?, stages, self.tuning)
    }

    /// A filter whose gains were designed off line.
    pub fn steady_gain(self, settings: &SteadyGainSettings) -> Result<Box<dyn Estimator>> {
        let mut stages = Stages::new(self.model, self.tuning, self.huber)?;
        Recursion::boxed(
            steady_gain::SteadyGain::new(settings, &mut stages, self.tuning)?,
            stages,
            self.tuning,
        )
    }
}

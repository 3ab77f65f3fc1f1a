//! Every kind of estimator, as a description names it.

use serde::{Deserialize, Serialize};

use crate::estimator::Estimator;
use crate::filter::{HuberSettings, Lockstep, Parts, SteadyGainSettings, Tuning};
use crate::linalg::Table;
use crate::model::Model;
use crate::{Result, ensure, monitor};

/// An estimator, apart from its model.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FilterSpec {
    /// Noise, prior and constraints.
    pub tuning: Tuning,
    /// The algorithm.
    pub method: Method,
    /// When given, Huber's loss replaces least squares in the update.
    #[serde(default)]
    pub huber: Option<HuberSettings>,
}

/// The algorithms, with the settings that are theirs alone.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub enum Method {
    /// Linear, semilinear or extended, as the model is.
    Kalman,
    /// Simon's minimax filter.
    HInfinity {
        /// The weight `G` on the estimation error.
        weight: Table,
    },
    /// Sigma points in place of Jacobians.
    Unscented {
        /// The points lie this many times `sqrt(n)` standard deviations out.
        spread: f64,
    },
    /// Gains designed off line: the steady Kalman filter, OTKF, and Csank's EKF and OTEKF.
    SteadyGain(SteadyGainSettings),
    /// Wear, abrupt faults, sensor faults and maintenance together.
    Monitor(monitor::Settings),
}

impl FilterSpec {
    /// The estimator on this model, at its prior.
    pub fn build(&self, model: Box<dyn Model>) -> Result<Box<dyn Estimator>> {
        let parts = Parts { model, tuning: &self.tuning, huber: self.huber.as_ref() };
        match &self.method {
            Method::Kalman => parts.kalman(),
            Method::HInfinity { weight } => parts.h_infinity(weight),
            Method::Unscented { spread } => parts.unscented(*spread),
            Method::SteadyGain(settings) => parts.steady_gain(settings),
            Method::Monitor(settings) => {
                ensure!(
                    self.huber.is_none(),
                    "the monitor screens readings itself; leave out huber"
                );
                settings.build(parts.model, parts.tuning)
            }
        }
    }

    /// Goes on from `estimator`, which this has built, several engines at a time if that can be.
    pub fn lockstep(&self, estimator: &mut dyn Estimator) -> Result<Option<Lockstep>> {
        match (&self.method, &self.huber) {
            (Method::Kalman, None) => Lockstep::of(&self.tuning, estimator),
            _ => Ok(None),
        }
    }
}

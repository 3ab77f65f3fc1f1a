//! A Bayesian multiple-hypothesis filter for a linear state that may jump. It knows no engine.
//!
//! One Kalman filter runs as if nothing had happened: [`Transition`], [`Innovation`], [`Gain`]. A
//! [`Bank`] beside it weighs hypotheses of a jump, and the [`Posterior`] is the mixture of all.

mod bank;
mod gain;
mod innovation;
mod jump;
mod kernels;
mod mixture;
mod odds;
pub mod packed;
mod posterior;
mod support;
mod transition;

pub use bank::{Bank, Candidate, Instant, Prior, SavedBank, SavedHypothesis};
pub use gain::Gain;
pub use innovation::{Innovation, Readings, Role};
pub use jump::{Jump, ONSETS};
pub use posterior::{Posterior, SavedPosterior, sum_along, variance_along};
pub use support::Structure;
pub use transition::{Flow, Transition};

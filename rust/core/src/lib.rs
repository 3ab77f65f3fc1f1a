//! The numerics of gaspath: engine models, and estimators of their health.
//!
//! An [`Estimator`](estimator::Estimator) sees an engine only through the [`Model`](model::Model)
//! trait. A [`Block`](block::Block) puts named columns around one, for flight tables and FMUs.

pub mod block;
pub mod description;
pub mod engine;
mod error;
pub mod estimator;
pub mod events;
pub mod filter;
pub mod forecast;
pub mod linalg;
pub mod model;
pub mod monitor;
pub mod plant;
pub mod qp;
mod sample;
mod state;
pub mod upgrade;
mod variable;

pub use error::{Error, Result};
pub use state::State;
pub use variable::Variable;

//! A two-spool turbofan, modelled component by component.
//!
//! A [`Design`] is sized into an engine. `cycle` follows the gas through it once, for values or for
//! dual numbers, and `solver` finds where its components agree. [`ModelSpec`] offers that to
//! estimators; [`plant`](crate::plant) adds the fuel controller and sensor faults, for simulation.

mod components;
pub(crate) mod control;
pub(crate) mod cycle;
mod design;
mod dual;
mod gas;
mod generic;
mod inlet;
mod maps;
pub(crate) mod model;
pub(crate) mod quantities;
mod sizing;
pub(crate) mod solver;
mod spline;
mod tangent;

pub use control::Control;
pub use design::{
    Bleed, BleedValve, Burner, Compressor, Design, DesignPoint, Exhaust, Limits, Losses, Sink,
    Spool, Turbine,
};
pub use inlet::{Conditions, ram_conditions};
pub use maps::{CompressorTable, TurbineTable};
pub use model::{ModelSpec, Turbofan};
pub use solver::Mode;

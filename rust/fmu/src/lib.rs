//! FMI 2 and FMI 3, as co-simulation and as Model Exchange, over any
//! [`Block`](gaspath_core::block::Block).
//!
//! One library serves every FMU: it builds its block from the description among the FMU's
//! resources. [`Slave`] holds all that an FMU does, and the C functions only translate to it.

mod blueprint;
mod clock;
#[allow(unsafe_code)]
mod ffi;
mod resources;
mod slave;
mod variables;
mod wiring;

pub use blueprint::Blueprint;
pub use resources::DESCRIPTION_FILE;
pub use slave::{Slave, Transition};
pub use variables::{Causality, Scalar, Type};

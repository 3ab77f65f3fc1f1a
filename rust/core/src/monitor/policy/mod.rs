//! What the monitor decides: when an event opens, is accepted or ends, and which rows and sensors
//! to believe. Time is in lives.

mod bad_rows;
mod decisions;
mod inquiry;
mod memory;
mod reporting;
mod sensors;

pub use bad_rows::{Footing, Ruling};
pub use decisions::{Decision, Journal};
pub use inquiry::{CLEAR, Inquiry};
pub use memory::Memory;
pub use reporting::Reporting;

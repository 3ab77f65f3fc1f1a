//! How many flights an engine has left, as a distribution.
//!
//! [`limit`] follows one quantity's trend to a limit. [`failure`] learns from engines whose lives
//! have ended. Both answer with a [`Forecast`]. docs/methods.md describes them.

pub mod failure;
mod life;
pub mod limit;
mod statistics;

pub use life::Life;

/// With fewer rows than this, a forecast rests mostly on the fleet.
const FEW_ROWS: usize = 10;

/// How far a forecast rests on the engine's own history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Its history is long enough, and like the fleet's.
    Ok,
    /// It has few usable rows since it was new or repaired.
    ShortHistory,
    /// It wears as no other engine did.
    UnlikeFleet,
}

impl Status {
    /// The name in a table.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::ShortHistory => "short_history",
            Self::UnlikeFleet => "unlike_fleet",
        }
    }
}

/// One engine's forecast.
#[derive(Clone, Debug)]
pub struct Forecast {
    /// The flights left after its last row.
    pub life: Life,
    /// What it rests on.
    pub status: Status,
}

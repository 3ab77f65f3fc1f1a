//! A whole row can be wrong, by a bad condition or an unsteady snapshot.
//!
//! One such row looks like the start of a fault, and only the next can tell. So each row gets one
//! ruling, on one principle: no row does what the next could not undo.

use serde::{Deserialize, Serialize};

use super::inquiry::Inquiry;
use super::sensors::Watches;
use crate::monitor::inference::Innovation;

/// The odds that one row can give an event.
const ONE_ROW: f64 = 100.0;
/// If the second row was the wrong one, the third contradicts that in turn. More mean a poor model.
const MOST_RESTARTS: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruling {
    Use,
    /// Nothing was suspected before it, so it can give an event only limited odds.
    Unconfirmed,
    /// It repeats the outliers that opened an event. The engine's slopes after that change judge it.
    Confirms,
    /// It would overturn the open event, whose odds are too high to be undone, and is left out.
    HoldOut,
    /// It contradicts the only row before it, which the prior was too wide to judge. That is dropped.
    StartAgain,
}

/// What the monitor's beliefs rest on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Footing {
    Prior,
    /// One row, after dropping this many.
    OneRow(u8),
    Firm,
}

impl Footing {
    /// Rules on a row that has been screened, and takes note of it.
    pub fn rule(&mut self, row: &Innovation, inquiry: &Inquiry, watches: &Watches) -> Ruling {
        let outliers = row.held_out().count();
        let confirms = || (0..watches.count()).filter(|&j| watches.held_out(j) > 0).count() > 1;
        *self = match *self {
            footing if row.is_empty() => footing,
            Self::Prior => Self::OneRow(0),
            Self::OneRow(dropped @ ..MOST_RESTARTS) if outliers > 0 => {
                *self = Self::OneRow(dropped + 1);
                return Ruling::StartAgain;
            }
            _ => Self::Firm,
        };
        match inquiry.is_open() && outliers > 1 {
            true if !confirms() => Ruling::HoldOut,
            true if !inquiry.is_certain() => Ruling::Confirms,
            _ if inquiry.is_quiet() => Ruling::Unconfirmed,
            _ => Ruling::Use,
        }
    }
}

impl Ruling {
    /// The odds at which an event stops after this row.
    pub fn most_odds(self) -> f64 {
        if matches!(self, Self::Unconfirmed | Self::StartAgain) { ONE_ROW } else { f64::INFINITY }
    }
}

//! A whole row can be wrong, by a bad condition or an unsteady snapshot.
//!
//! One such row looks like the start of a fault, and only the next can tell. So a surprising row is
//! *on trial*: it is used, but the monitor also keeps its memory without it, and goes back to that if
//! the next row fits it better. The first row is always on trial: the prior is too wide to judge it.

use serde::{Deserialize, Serialize};

use super::memory::Memory;
use crate::monitor::inference::Innovation;

/// More surprising rows than this in succession are the truth, or a poor model.
const MOST_TRIALS: u32 = 3;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Trials {
    /// The step of the row that is on trial.
    pub open: Option<i64>,
    in_succession: u32,
}

impl Trials {
    /// Puts a row that has been screened on trial, if it deserves that. Returns whether it has.
    pub fn open_if_due(&mut self, memory: &Memory, row: &Innovation, threshold: f64) -> bool {
        let newly_held_out = row.held_out().filter(|&j| memory.watches.held_out(j) == 0).count();
        let is_doubtful = !memory.has_readings || newly_held_out > 1 || row.misfit() > threshold;
        self.in_succession = if is_doubtful { self.in_succession.saturating_add(1) } else { 0 };
        self.open = (1..=MOST_TRIALS).contains(&self.in_succession).then_some(memory.step);
        self.open.is_some()
    }
}

/// Whether the next row, screened `with` the one on trial and `without` it, contradicts that.
pub fn contradicts(with: &Innovation, without: &Innovation, threshold: f64) -> bool {
    let discord = |row: &Innovation| (row.held_out().count(), row.misfit() > threshold);
    discord(with) > discord(without)
}

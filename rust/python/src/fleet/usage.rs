//! How much an engine has been used between two rows. Wear follows that, and not the calendar.

use serde::{Deserialize, Serialize};

/// A reading of the engine's counter of cycles or hours, and the engine's age at it.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Mark {
    count: f64,
    age: f64,
}

/// Follows a counter that may be missing from some rows, mistyped, or set back to zero.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Usage {
    age: f64,
    highest: Option<Mark>,
    last: Option<Mark>,
}

impl Usage {
    /// The use since the last row, if the counter shows it. Use that was assumed for rows without
    /// a count is not counted again.
    pub fn since_last_row(&self, count: f64) -> Option<f64> {
        let mark = [self.highest, self.last].into_iter().flatten().find(|m| m.count <= count)?;
        Some((count - mark.count - (self.age - mark.age)).max(0.0))
    }

    pub fn note(&mut self, used: f64, count: f64) {
        self.age += used;
        if count.is_finite() {
            self.last = Some(Mark { count, age: self.age });
            if self.highest.is_none_or(|highest| highest.count <= count) {
                self.highest = self.last;
            }
        }
    }
}

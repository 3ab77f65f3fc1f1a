//! What the monitor has told its user.

use serde::{Deserialize, Serialize};

use super::inquiry::Inquiry;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Reporting {
    /// How many events have opened.
    pub number: u32,
    pub is_open: bool,
    /// Whether one was taken back at the last sample.
    pub is_dismissed: bool,
    /// Whether health has been restored since the last sample.
    pub is_maintained: bool,
}

impl Reporting {
    /// Follows the inquiry through a sample.
    pub fn follow(&mut self, inquiry: &Inquiry) {
        let was_open = std::mem::replace(&mut self.is_open, inquiry.is_reported());
        self.is_dismissed = was_open && !self.is_open;
        self.number = self.number.saturating_add(u32::from(self.is_open && !was_open));
    }

    /// Follows it through the decisions between samples. Returns whether they accepted the event.
    pub fn follow_decisions(&mut self, inquiry: &Inquiry) -> bool {
        let is_accepted = self.is_open && !inquiry.is_open();
        self.is_open &= !is_accepted;
        is_accepted
    }

    /// Rate limits are those of wear: they give way to an event, and to maintenance.
    pub fn lifts_rate_limits(&self) -> bool {
        self.is_open || self.is_dismissed || self.is_maintained
    }
}

//! Model Exchange: no continuous states, and a time event at each sample.
//!
//! The event that ends a period takes the co-simulation step over it, on the inputs as they stood
//! when time left its start. So both interfaces give the same numbers, and a chain of FMUs does not
//! depend on the order in which an importer handles their events.

use gaspath_core::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Mode, Slave};

/// The inputs of the sample under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Latch {
    /// Whether time has moved on since the sample, so that `inputs` are final.
    pub is_closed: bool,
    pub inputs: Vec<f64>,
}

impl Slave {
    /// Moves to a time, as a solver may many times between two samples.
    pub fn set_time(&mut self, time: f64) -> Result<()> {
        ensure!(time.is_finite(), "the time is {time}; it must be finite");
        if self.progress.mode != Mode::Stepping {
            return Ok(());
        }
        if !self.latch.is_closed && time > self.values[self.places.time] {
            self.refresh_start();
            self.latch.inputs.copy_from_slice(&self.values[self.places.inputs.clone()]);
            self.latch.is_closed = true;
        }
        self.values[self.places.time] = time;
        Ok(())
    }

    /// Handles an event. Returns the time of the next, and any note for the importer's log.
    pub fn handle_event(&mut self) -> Result<(f64, Option<String>)> {
        self.require(&[Mode::Stepping], "an event")?;
        let (clock, now) = (self.progress.clock, self.values[self.places.time]);
        let under_way = clock.sample_at(clock.time, self.period);
        let reached = clock.sample_at(now, self.period).max(under_way);
        let mut note = None;
        if reached > under_way {
            self.swap_latched();
            let stepped =
                self.advance(clock.time, clock.time_of(reached, self.period) - clock.time);
            self.swap_latched();
            note = stepped?;
            self.values[self.places.time] = now;
            self.latch.is_closed = false;
        }
        Ok((clock.time_of(reached.saturating_add(1), self.period), note))
    }

    fn swap_latched(&mut self) {
        self.latch.inputs.swap_with_slice(&mut self.values[self.places.inputs.clone()]);
    }
}

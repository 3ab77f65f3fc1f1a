//! An FMU's state.

use std::ops::Range;

use gaspath_core::{Result, State, ensure};
use serde::{Deserialize, Serialize};

use super::exchange::Latch;
use super::{Progress, Slave};
use crate::wiring::Wiring;

#[derive(Serialize, Deserialize)]
struct Snapshot {
    fingerprint: u32,
    progress: Progress,
    /// The values before the outputs, the outputs, and those after them up to and with time.
    given: Vec<f64>,
    outputs: Vec<f64>,
    clock: Vec<f64>,
    open_inputs: f64,
    settings: Vec<f64>,
    wiring: Wiring,
    latch: Latch,
    block: State,
}

impl Slave {
    /// A snapshot of everything that affects a later step.
    pub fn state(&self) -> State {
        let [given, outputs, clock, settings] =
            self.saved_places().map(|at| self.values[at].to_vec());
        State::of(&Snapshot {
            fingerprint: self.blueprint.owner.fingerprint(),
            progress: self.progress,
            given,
            outputs,
            clock,
            open_inputs: self.values[self.places.open_inputs],
            settings,
            wiring: self.wiring.clone(),
            latch: self.latch.clone(),
            block: self.block.state(),
        })
    }

    /// Continues from a snapshot. One of another FMU is refused, and changes nothing.
    pub fn restore(&mut self, state: &State) -> Result<()> {
        let saved: Snapshot = state.read()?;
        let (parts, places) =
            ([&saved.given, &saved.outputs, &saved.clock, &saved.settings], self.saved_places());
        ensure!(
            saved.fingerprint == self.blueprint.owner.fingerprint()
                && parts.map(Vec::len) == places.clone().map(|at| at.len())
                && saved.wiring.count() == self.wiring.count()
                && saved.latch.inputs.len() == self.places.inputs.len(),
            "the state belongs to another FMU"
        );
        if saved.settings == self.values[self.places.settings.clone()] {
            self.block.restore(&saved.block)?;
        } else {
            let mut rebuilt = (self.blueprint.make)(&saved.settings)?;
            rebuilt.restore(&saved.block)?;
            self.block = rebuilt;
        }
        places.into_iter().zip(parts).for_each(|(at, part)| self.values[at].copy_from_slice(part));
        self.values[self.places.open_inputs] = saved.open_inputs;
        (self.progress, self.wiring, self.latch) = (saved.progress, saved.wiring, saved.latch);
        self.is_routine = false;
        self.open.clear();
        Ok(())
    }

    /// Returns to how [`Slave::new`] left it, default parameters included.
    pub fn reset(&mut self) -> Result<()> {
        self.restore(&self.fresh.clone())
    }

    /// A snapshot as bytes, which any instance of the same FMU can read.
    pub fn serialize(&self, state: &State) -> Vec<u8> {
        state.to_bytes(self.blueprint.owner.fingerprint())
    }

    /// Reads what [`Slave::serialize`] wrote.
    pub fn deserialize(&self, bytes: &[u8]) -> Result<State> {
        self.blueprint.owner.read(bytes, || self.fresh.clone())
    }

    fn saved_places(&self) -> [Range<usize>; 4] {
        let (outputs, settings) = (self.places.outputs.clone(), self.places.settings.clone());
        [0..outputs.start, outputs.clone(), outputs.end..self.places.time + 1, settings]
    }
}

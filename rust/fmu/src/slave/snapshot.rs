//! An FMU's state.

use gaspath_core::{Result, State, ensure};
use serde::{Deserialize, Serialize};

use super::exchange::Latch;
use super::{Progress, Slave};
use crate::wiring::Wiring;

/// Release 0.1.0 wrote the first four fields only.
#[derive(Serialize, Deserialize)]
struct Snapshot {
    fingerprint: u32,
    progress: Progress,
    /// Up to and with time.
    values: Vec<f64>,
    block: State,
    #[serde(default)]
    additions: Option<Additions>,
}

#[derive(Serialize, Deserialize)]
struct Additions {
    open_inputs: f64,
    settings: Vec<f64>,
    wiring: Wiring,
    latch: Latch,
}

impl Slave {
    /// A snapshot of everything that affects a later step.
    pub fn state(&self) -> State {
        State::of(&Snapshot {
            fingerprint: self.blueprint.fingerprint,
            progress: self.progress,
            values: self.values[..=self.places.time].to_vec(),
            block: self.block.state(),
            additions: Some(Additions {
                open_inputs: self.values[self.places.open_inputs],
                settings: self.values[self.places.settings.clone()].to_vec(),
                wiring: self.wiring.clone(),
                latch: self.latch.clone(),
            }),
        })
    }

    /// Continues from a snapshot. One of another FMU is refused, and changes nothing.
    pub fn restore(&mut self, state: &State) -> Result<()> {
        let Snapshot { fingerprint, progress, values, block, additions } = state.read()?;
        let Additions { open_inputs, settings, wiring, latch } =
            additions.unwrap_or_else(|| self.default_additions());
        let places = self.places.clone();
        let clock = places.outputs.end..=places.time;
        let clock_length = clock.clone().count();
        // Since release 0.1.0, an engine has gained inputs and an estimator outputs, all at the end.
        let given = match self.simulates {
            true => values.len().saturating_sub(places.outputs.len() + clock_length),
            false => places.outputs.start,
        };
        ensure!(
            fingerprint == self.blueprint.fingerprint
                && given <= places.outputs.start
                && values.len() >= given + clock_length
                && settings.len() == places.settings.len()
                && wiring.count() == self.wiring.count()
                && latch.inputs.len() == places.inputs.len(),
            "the state belongs to another FMU"
        );
        if settings == self.values[places.settings.clone()] {
            self.block.restore(&block)?;
        } else {
            let mut rebuilt = (self.blueprint.make)(&settings)?;
            rebuilt.restore(&block)?;
            self.block = rebuilt;
        }
        let (given, rest) = values.split_at(given);
        let (outputs, times) = rest.split_at(rest.len() - clock_length);
        let outputs =
            if outputs.len() == places.outputs.len() { outputs } else { self.block.outputs() };
        for (i, scalar) in self.scalars[..places.outputs.start].iter().enumerate() {
            self.values[i] = given.get(i).copied().unwrap_or(scalar.variable.nominal);
        }
        self.values[places.outputs].copy_from_slice(outputs);
        self.values[clock].copy_from_slice(times);
        self.values[places.open_inputs] = open_inputs;
        self.values[places.settings].copy_from_slice(&settings);
        (self.progress, self.wiring, self.latch) = (progress, wiring, latch);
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
        state.to_bytes(self.blueprint.fingerprint)
    }

    /// Reads what [`Slave::serialize`] wrote.
    pub fn deserialize(&self, bytes: &[u8]) -> Result<State> {
        State::from_bytes(bytes, self.blueprint.fingerprint)
    }

    fn default_additions(&self) -> Additions {
        let settings = &self.scalars[self.places.settings.clone()];
        Additions {
            open_inputs: 0.0,
            settings: settings.iter().map(|scalar| scalar.variable.nominal).collect(),
            wiring: Wiring::connected(self.wiring.count()),
            latch: Latch { is_closed: false, ..self.latch.clone() },
        }
    }
}

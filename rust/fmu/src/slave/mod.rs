//! A block as an FMU, apart from any version of FMI or any language.

mod access;
mod exchange;
mod snapshot;

use gaspath_core::block::Block;
use gaspath_core::estimator::SensorStatus;
use gaspath_core::{Result, State, Variable, ensure};
use serde::{Deserialize, Serialize};

use crate::Blueprint;
use crate::clock::{self, Clock};
use crate::variables::{self, Places, Scalar, Type};
use crate::wiring::Wiring;
use exchange::Latch;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Mode {
    #[default]
    Instantiated,
    Initializing,
    Stepping,
    Terminated,
}

/// A call that takes a slave from one mode to the next.
#[derive(Clone, Copy, Debug)]
pub enum Transition {
    /// Begins initialisation.
    EnterInitialization,
    /// Ends initialisation; steps may follow.
    ExitInitialization,
    /// Ends the simulation; values can still be read.
    Terminate,
}

/// What a slave remembers besides its block and its values.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Progress {
    mode: Mode,
    clock: Clock,
    stop_time: Option<f64>,
    last_sample: Option<u64>,
    /// Whether the outputs are those of a first sample of the present inputs.
    shows_start: bool,
    /// Whether the log has been told of long steps, and of open inputs.
    has_warned: bool,
    has_named_open: bool,
}

/// A block with a clock, held inputs and FMI's modes. Only a step or an event advances it.
pub struct Slave {
    blueprint: Blueprint,
    block: Box<dyn Block>,
    period: f64,
    simulates: bool,
    scalars: Vec<Scalar>,
    /// The type of each variable, packed: gets and sets are on the hot path.
    types: Vec<Type>,
    places: Places,
    values: Vec<f64>,
    progress: Progress,
    wiring: Wiring,
    latch: Latch,
    /// Whether it is running with every input connected, so that inputs need no watching.
    is_routine: bool,
    /// Room for the inputs without the open sensors.
    screened: Vec<f64>,
    /// Which inputs were open at the last sample.
    open: Vec<usize>,
    /// Where each input's status is, if it has one.
    statuses: Vec<Option<usize>>,
    fresh: State,
}

impl Slave {
    /// Builds the block with its default settings.
    pub fn new(blueprint: Blueprint) -> Result<Self> {
        let defaults: Vec<_> = blueprint.settings.iter().map(|one| one.variable.nominal).collect();
        let block = (blueprint.make)(&defaults)?;
        let interface = block.interface();
        let (scalars, places) = variables::list(interface, &blueprint.settings);
        let inputs = vec![0.0; places.inputs.len()];
        let status_of = |input: &Variable| {
            let name = format!("{}_status", input.name);
            places.outputs.clone().find(|&i| scalars[i].variable.name == name)
        };
        let mut slave = Self {
            open: Vec::with_capacity(inputs.len()),
            statuses: interface.inputs.iter().map(status_of).collect(),
            period: interface.sample_period,
            simulates: interface.simulates,
            types: scalars.iter().map(|scalar| scalar.r#type).collect(),
            values: scalars.iter().map(|scalar| scalar.variable.nominal).collect(),
            progress: Progress::default(),
            wiring: Wiring::open(blueprint.sensors.end),
            latch: Latch { is_closed: false, inputs: inputs.clone() },
            is_routine: false,
            screened: inputs,
            fresh: State::of(&()),
            blueprint,
            scalars,
            places,
            block,
        };
        slave.publish_numbers();
        slave.fresh = slave.state();
        Ok(slave)
    }

    /// The variables, by value reference.
    pub fn scalars(&self) -> &[Scalar] {
        &self.scalars
    }

    /// The present values, by value reference.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The time that one sample takes.
    pub fn period(&self) -> f64 {
        self.period
    }

    /// The end of the last step.
    pub fn time(&self) -> f64 {
        self.progress.clock.time
    }

    /// The GUID that ties a model description to this slave: "gaspath", then the fingerprint.
    /// The eight zeros between are free, to tell apart the FMUs of one description.
    pub fn token(&self) -> String {
        format!("{{67617370-6174-6800-0000-0000{:08x}}}", self.blueprint.owner.fingerprint())
    }

    /// Sets the time at which the simulation starts, and any beyond which it must not go.
    pub fn start_at(&mut self, time: f64, stop_time: Option<f64>) -> Result<()> {
        self.require(&[Mode::Instantiated], "setting the start time")?;
        ensure!(time.is_finite(), "the start time is {time}; it must be finite");
        (self.progress.clock.time, self.progress.stop_time) = (time, stop_time);
        self.values[self.places.sample_time] = time;
        self.values[self.places.time] = time;
        Ok(())
    }

    /// Moves to the next mode.
    pub fn change_mode(&mut self, transition: Transition) -> Result<()> {
        use Mode::*;
        let (from, to, what): (&[_], _, _) = match transition {
            Transition::EnterInitialization => (&[Instantiated], Initializing, "initialisation"),
            Transition::ExitInitialization => (&[Initializing], Stepping, "ending initialisation"),
            Transition::Terminate => (&[Stepping, Terminated], Terminated, "termination"),
        };
        self.require(from, what)?;
        (self.progress.mode, self.is_routine) = (to, false);
        Ok(())
    }

    /// Takes the samples in `[t, t + h)`, with the inputs as they are at `t`. Returns a note for
    /// the importer's log, if there is one.
    #[inline]
    pub fn step(&mut self, t: f64, h: f64) -> Result<Option<String>> {
        self.require(&[Mode::Stepping], "a step")?;
        if let Some(stop) = self.progress.stop_time {
            ensure!(
                !clock::is_after(t + h, stop, self.period),
                "the step to time {} goes past the stop time, {stop}",
                t + h
            );
        }
        self.advance(t, h)
    }

    /// An engine runs through every sample. An estimator takes the first only, since it would
    /// count a held reading as new evidence; its next sample predicts across the gap.
    #[inline]
    fn advance(&mut self, t: f64, h: f64) -> Result<Option<String>> {
        let (clock, due) = self.progress.clock.advanced(t, h, self.period)?;
        let count = due.end - due.start;
        let taken = if self.simulates {
            // A step that failed part of the way has taken some of them already.
            let untaken = self.progress.last_sample.map_or(0, |last| last.saturating_add(1));
            untaken.max(due.start)..due.end
        } else if count > 1 {
            // The first one, unless the importer has skipped ahead to `t`.
            let first = clock.sample_at(t, self.period).clamp(due.start, due.end - 1);
            first..first + 1
        } else {
            due
        };
        for sample in taken {
            let periods = self.progress.last_sample.map_or(1, |last| sample.saturating_sub(last));
            self.take(periods as f64 * self.period)?;
            self.progress.last_sample = Some(sample);
            self.values[self.places.sample_time] = clock.time_of(sample, self.period);
            self.values[self.places.sample_count] += 1.0;
            self.is_routine =
                self.is_routine || (self.blueprint.optional == 0 && self.wiring.is_complete());
        }
        self.progress.clock = clock;
        self.values[self.places.time] = clock.time;
        Ok(if self.is_routine && count <= 1 { None } else { self.note(count) })
    }

    /// Gives the block one sample, and publishes its answer.
    #[inline]
    fn take(&mut self, dt: f64) -> Result<()> {
        if !self.is_routine {
            return self.take_screened(dt);
        }
        self.block.step(&self.values[self.places.inputs.clone()], dt)?;
        self.publish();
        Ok(())
    }

    /// The same, without the inputs that nothing is connected to.
    fn take_screened(&mut self, dt: f64) -> Result<()> {
        self.screened.copy_from_slice(&self.values[self.places.inputs.clone()]);
        self.open.clear();
        let sensors = &self.blueprint.sensors;
        self.wiring.screen(&mut self.screened, &self.scalars, sensors, &mut self.open);
        let optional = self.screened.iter_mut().rev().take(self.blueprint.optional);
        optional.filter(|value| **value == 0.0).for_each(|value| *value = f64::NAN);
        self.block.step(&self.screened, dt)?;
        self.publish();
        self.values[self.places.open_inputs] = self.open.len() as f64;
        // The monitor would soon call such a sensor dead, which is for one that has failed.
        for status in self.open.iter().filter_map(|&input| self.statuses[input]) {
            self.values[status] = f64::from(SensorStatus::Missing as u8);
        }
        Ok(())
    }

    #[inline]
    fn publish(&mut self) {
        let outputs = self.block.outputs();
        if has_nan(outputs) && !has_nan(&self.values[self.places.inputs.clone()]) {
            self.publish_numbers();
        } else {
            self.values[self.places.outputs.clone()].copy_from_slice(outputs);
        }
    }

    /// NaN stops OMSimulator, so an importer that has sent none gets none: an output without a
    /// value keeps its last, and a status says why.
    #[cold]
    fn publish_numbers(&mut self) {
        let published = &mut self.values[self.places.outputs.clone()];
        for (slot, &output) in published.iter_mut().zip(self.block.outputs()) {
            if !output.is_nan() {
                *slot = output;
            }
        }
    }

    /// Until the first sample is taken, the outputs are what it would give.
    #[cold]
    fn refresh_start(&mut self) {
        let Progress { mode, last_sample, shows_start, .. } = self.progress;
        let is_starting = matches!(mode, Mode::Initializing | Mode::Stepping)
            && last_sample.is_none()
            && !self.latch.is_closed;
        if is_starting && !shows_start {
            let (block, wiring) = (self.block.state(), self.wiring.clone());
            // An importer may be halfway through its inputs. If they stay bad, the first step fails.
            if self.take(self.period).is_ok() {
                self.block.restore(&block).expect("a block takes its own state");
            }
            (self.wiring, self.progress.shows_start) = (wiring, true);
        }
    }

    /// Says once that steps are long, and once which inputs are open.
    #[cold]
    fn note(&mut self, samples: u64) -> Option<String> {
        if !self.open.is_empty() && !self.progress.has_named_open {
            self.progress.has_named_open = true;
            let names: Vec<_> =
                self.open.iter().map(|&i| &self.scalars[i].variable.name[..]).collect();
            return Some(format!(
                "nothing is connected to {}: a sensor counts as missing, and a condition keeps \
                 its start value",
                names.join(", ")
            ));
        }
        if samples <= 1 || self.simulates || self.progress.has_warned {
            return None;
        }
        self.progress.has_warned = true;
        Some(format!(
            "the step to time {} spans {samples} samples, and the inputs count for one of them; \
             use a step of {} to measure at every sample",
            self.time(),
            self.period
        ))
    }

    #[inline]
    fn require(&self, modes: &[Mode], what: &str) -> Result<()> {
        let mode = self.progress.mode;
        ensure!(modes.contains(&mode), "{what} is not allowed while the FMU is {mode:?}");
        Ok(())
    }
}

/// Without an early exit, so that it is vectorised.
#[inline]
fn has_nan(values: &[f64]) -> bool {
    values.iter().fold(false, |any, value| any | value.is_nan())
}

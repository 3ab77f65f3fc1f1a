//! The engine as a plant: with its controller, and with health and sensor faults as inputs.

use serde::{Deserialize, Serialize};

use crate::block::{Block, Interface};
use crate::engine::control::{Control, Controller, ESTIMATED, Fuel, LEVER, SENSED, Signals};
use crate::engine::cycle::{Cycle, FUEL, N1, N2, Point};
use crate::engine::model::{ModelSpec, SAMPLE_PERIOD, Turbofan};
use crate::engine::quantities::Quantity;
use crate::engine::solver::{Memory, Mode, NO_MEMORY, Solver, TIGHT};
use crate::model::Model;
use crate::{Error, Result, State, Variable, ensure};

/// The longest step of a transient, s. A longer one is taken for a mistaken unit.
const LONGEST_STEP: f64 = 3600.0;
/// The flight condition and the power setting.
const COMMANDS: usize = 4;

/// A simulated engine.
///
/// Its inputs are the model's, the health parameters, each sensor's `_offset`, each one's
/// `_gain_error`, then any `_feedback` of estimates and of their standard deviations, and
/// `margin_sds`. Its outputs are the readings, the unmeasured
/// outputs and `in_range`. A transient starts in steady state at its first inputs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlantSpec {
    /// The engine and its variables.
    pub model: ModelSpec,
    /// For a transient: with a controller, the power lever takes the place of fuel flow.
    pub control: Option<Control>,
}

impl PlantSpec {
    /// Sizes the engine, and trims it at the start values of its inputs.
    pub fn build(&self) -> Result<Box<dyn Block>> {
        let model = Turbofan::new(&self.model)?;
        ensure!(
            self.control.is_none() || model.mode == Mode::Transient,
            "a controller needs mode = \"transient\""
        );
        let controller = self.control.map(|_| Controller::new(&model.engine)).transpose()?;
        let interface = interface(&model, self.control)?;
        let inputs: Vec<_> = interface.inputs.iter().map(|input| input.nominal).collect();
        let mut plant = Plant {
            motion: Motion::default(),
            memory: [NO_MEMORY; 2],
            outputs: vec![0.0; interface.outputs.len()],
            held: inputs.clone(),
            arriving: inputs.clone(),
            model,
            controller,
            interface,
        };
        plant.step(&inputs, 0.0)?;
        plant.motion.started = false;
        Ok(Box::new(plant))
    }
}

fn interface(model: &Turbofan, control: Option<Control>) -> Result<Interface> {
    let signature = model.signature();
    let mut inputs = [&signature.inputs[..], &signature.health].concat();
    if control.is_some() {
        let about = format!("Power lever angle: {} is idle, {} full power", LEVER[0], LEVER[1]);
        inputs[COMMANDS - 1] = Variable::new("PLA_deg", "degree", &about, 70.0);
    }
    inputs.extend(signature.sensors.iter().map(|Variable { name, unit, .. }| Variable {
        is_difference: true,
        ..Variable::new(&format!("{name}_offset"), unit, &format!("Added to {name}"), 0.0)
    }));
    inputs.extend(signature.sensors.iter().map(|Variable { name, .. }| {
        Variable::new(&format!("{name}_gain_error"), "", &format!("Relative error of {name}"), 0.0)
    }));
    if control == Some(Control::Estimates) {
        inputs.extend(ESTIMATED.iter().map(|quantity| Variable {
            name: format!("{}_feedback", quantity.name()),
            description: format!("The estimate of {}", quantity.name()),
            ..quantity.variable(&model.engine)
        }));
        inputs.extend(ESTIMATED[1..].iter().map(|limited| {
            let about = "Standard deviation of the estimate of";
            limited.variable(&model.engine).difference("sd_feedback", about)
        }));
        let about = "How many standard deviations the estimates are kept from their limits";
        inputs.push(Variable::new("margin_sds", "", about, 0.0));
    }
    let mut outputs = [&signature.sensors[..], &signature.outputs].concat();
    outputs.push(Variable::new("in_range", "", "1 while the engine is on its maps, else 0", 1.0));
    for (i, output) in outputs.iter().enumerate() {
        ensure!(
            inputs.iter().chain(&outputs[..i]).all(|other| other.name != output.name),
            "{} can be only one of the plant's inputs, sensors and outputs",
            output.name
        );
    }
    let sample_period = model.sample_period();
    Ok(Interface { inputs, outputs, parameters: Vec::new(), sample_period, simulates: true })
}

/// What changes with time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Motion {
    started: bool,
    speeds: [f64; 2],
    accelerations: [f64; 2],
    fuel: Fuel,
    /// What the controller's sensors last read.
    sensed: [f64; SENSED.len()],
}

struct Plant {
    model: Turbofan,
    controller: Option<Controller>,
    interface: Interface,
    motion: Motion,
    /// Of the engine's solver and of the controller's.
    memory: [Memory; 2],
    /// The inputs of the last step.
    held: Vec<f64>,
    /// Room for those of this step, in which a missing one keeps its last value.
    arriving: Vec<f64>,
    outputs: Vec<f64>,
}

impl Plant {
    /// The engine's health; its sensors' offsets and gain errors; the estimates fed back.
    fn split<'a>(&self, inputs: &'a [f64]) -> [&'a [f64]; 4] {
        let (health, rest) = inputs[COMMANDS..].split_at(self.model.signature().health.len());
        let (offsets, rest) = rest.split_at(self.model.sensors.len());
        let (gain_errors, feedback) = rest.split_at(self.model.sensors.len());
        [health, offsets, gain_errors, feedback]
    }

    /// What a sensor reads; the truth, if it is not among those that can have faults.
    fn reading(&self, quantity: Quantity, cycle: &Cycle<f64>, inputs: &[f64]) -> f64 {
        let [_, offsets, gain_errors, _] = self.split(inputs);
        let truth = quantity.of(&self.model.engine, cycle);
        let index = self.model.sensors.iter().position(|&sensor| sensor == quantity);
        index.map_or(truth, |i| truth * (1.0 + gain_errors[i]) + offsets[i])
    }

    /// The steady state that a transient starts from.
    fn trimmed(&self, mut point: Point<f64>, lever: f64, memory: &mut Memory) -> Result<Motion> {
        let engine = &self.model.engine;
        let mut mode = Mode::FuelFlow;
        if self.controller.is_some() {
            point.variables[N1] = engine.fan_speed_demand(lever, &point.inlet)?;
            mode = Mode::FanSpeed;
        }
        let steady = Solver::new(engine, mode, &point.inlet).solve(&point, TIGHT, memory)?;
        let [.., n1, n2, flow] = steady.point.variables;
        Ok(Motion { speeds: [n1, n2], fuel: Fuel { flow, lagged: flow }, ..Motion::default() })
    }

    /// Moves on by at most a sample period, to an instant with these inputs.
    fn advance(
        &self,
        motion: &mut Motion,
        [memory, demand_memory]: &mut [Memory; 2],
        inputs: &[f64],
        dt: f64,
    ) -> Result<Cycle<f64>> {
        let (model, engine) = (&self.model, &self.model.engine);
        let [health, _, _, feedback] = self.split(inputs);
        let (mut point, lever) = (model.point(&[], health, inputs), inputs[COMMANDS - 1]);
        if model.is_dynamic() {
            if !motion.started {
                *motion = self.trimmed(point, lever, memory)?;
            } else if let Some(controller) = &self.controller {
                let estimated = match *feedback {
                    [thrust, t4, stall, t4_sd, stall_sd, sds] => {
                        ensure!(sds >= 0.0, "margin_sds is {sds}; it must be 0 or more");
                        Some([thrust, t4 + sds * t4_sd, stall - sds * stall_sd])
                    }
                    _ => None,
                };
                let signals =
                    Signals { lever, inlet: &point.inlet, sensed: motion.sensed, estimated };
                motion.fuel =
                    controller.advance(engine, motion.fuel, &signals, dt, demand_memory)?;
            }
            motion.speeds = [0, 1].map(|i| motion.speeds[i] + motion.accelerations[i] * dt);
            point.variables[N1..=N2].copy_from_slice(&motion.speeds);
            if self.controller.is_some() {
                point.variables[FUEL] = motion.fuel.flow;
            }
        }
        let cycle = Solver::new(engine, model.mode, &point.inlet).solve(&point, TIGHT, memory)?;
        motion.started = true;
        if model.is_dynamic() {
            motion.accelerations = model.accelerations(&cycle);
            motion.sensed = SENSED.map(|sensor| self.reading(sensor, &cycle, inputs));
        }
        Ok(cycle)
    }
}

impl Block for Plant {
    fn interface(&self) -> &Interface {
        &self.interface
    }

    fn step(&mut self, inputs: &[f64], dt: f64) -> Result<()> {
        let expected = self.held.len();
        ensure!(
            inputs.len() == expected,
            "{} inputs arrived; the engine has {expected}",
            inputs.len()
        );
        for (i, &input) in inputs.iter().enumerate() {
            ensure!(!input.is_infinite(), "{} is {input}", self.interface.inputs[i].name);
            self.arriving[i] = if input.is_nan() { self.held[i] } else { input };
        }
        let dt = if self.motion.started && self.model.is_dynamic() { dt } else { 0.0 };
        ensure!(
            (0.0..=LONGEST_STEP).contains(&dt),
            "the step is {dt} s; it must be 0 to {LONGEST_STEP} s"
        );
        let pieces = (dt / SAMPLE_PERIOD - 1e-6).ceil().max(1.0);

        let (mut motion, mut memory) = (self.motion, self.memory);
        for _ in 1..pieces as usize {
            self.advance(&mut motion, &mut memory, &self.held, dt / pieces)?;
        }
        let cycle = self.advance(&mut motion, &mut memory, &self.arriving, dt / pieces)?;

        (self.motion, self.memory) = (motion, memory);
        self.held.copy_from_slice(&self.arriving);
        for (i, &quantity) in self.model.sensors.iter().chain(&self.model.outputs).enumerate() {
            self.outputs[i] = self.reading(quantity, &cycle, &self.held);
        }
        let flag = self.outputs.len() - 1;
        self.outputs[flag] = f64::from(self.model.engine.in_range(&cycle));
        Ok(())
    }

    fn outputs(&self) -> &[f64] {
        &self.outputs
    }

    fn set_parameter(&mut self, index: usize, _value: f64) -> Result<()> {
        Err(Error::Invalid(format!(
            "the engine has no parameter {index}: all its settings are inputs"
        )))
    }

    fn state(&self) -> State {
        State::of(&(self.motion, self.memory.as_flattened(), &self.held, &self.outputs))
    }

    fn restore(&mut self, state: &State) -> Result<()> {
        let (motion, memory, held, outputs): (Motion, Vec<f64>, Vec<f64>, Vec<f64>) =
            state.read()?;
        ensure!(
            [memory.len(), held.len(), outputs.len()]
                == [self.memory.as_flattened().len(), self.held.len(), self.outputs.len()],
            "the saved state is of an engine with other inputs or outputs"
        );
        self.memory.as_flattened_mut().copy_from_slice(&memory);
        (self.motion, self.held, self.outputs) = (motion, held, outputs);
        Ok(())
    }
}

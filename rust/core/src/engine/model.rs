//! The engine as an estimator sees it.

use std::cell::RefCell;
use std::f64::consts::PI;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::cycle::{BALANCES, Cycle, Engine, HEALTH, N1, N2, Point, VARIABLES};
use super::design::Design;
use super::dual::{Dual, Real};
use super::inlet::Conditions;
use super::quantities::Quantity;
use super::solver::{Memory, Mode, NO_MEMORY, Solver, TIGHT};
use super::tangent::{FIRST_HEALTH, FIRST_INPUT};
use crate::model::{Jacobians, Measurement, Model, Signature};
use crate::{Error, Result, Variable, ensure};

/// The step of a transient, s.
pub const SAMPLE_PERIOD: f64 = 0.015;

/// The tolerance of a real-time step: far under any sensor's noise, and a pass or two cheaper.
const REAL_TIME: f64 = 1e-6;

/// A model of the turbofan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModelSpec {
    /// The engine.
    pub design: Design,
    /// What sets its power, and is the last input.
    #[serde(default)]
    pub mode: Mode,
    /// What the first three inputs are.
    #[serde(default)]
    pub conditions: Conditions,
    /// By default all eleven; any left out stays at zero.
    pub health: Option<Vec<String>>,
    /// By default all that can be measured and is not an input.
    pub sensors: Option<Vec<String>>,
    /// By default all that cannot be measured.
    pub outputs: Option<Vec<String>>,
}

impl ModelSpec {
    /// Sizes the engine.
    pub fn build(&self) -> Result<Box<dyn Model>> {
        Ok(Box::new(Turbofan::new(self)?))
    }
}

/// A sized engine with its variables chosen.
#[derive(Clone)]
pub struct Turbofan {
    pub(crate) engine: Engine,
    pub(crate) mode: Mode,
    pub(crate) conditions: Conditions,
    signature: Signature,
    /// The lane of each element of `x`.
    pub(crate) lanes: Vec<usize>,
    pub(crate) sensors: Vec<Quantity>,
    pub(crate) outputs: Vec<Quantity>,
    /// Of the low and the high spool, for speeds in rpm: `N dN/dt` is surplus power over this.
    pub(crate) inertia: [f64; 2],
    pub(crate) memory: Memory,
}

/// Sizing takes as long as a hundred solves, and a fleet asks for the same design for each engine.
fn sized(design: &Design) -> Result<Engine> {
    thread_local!(static LAST: RefCell<Option<Engine>> = const { RefCell::new(None) });
    LAST.with_borrow_mut(|last| match last {
        Some(engine) if engine.design == *design => Ok(engine.clone()),
        _ => Ok(last.insert(Engine::new(design)?).clone()),
    })
}

/// Looks each name up, and refuses one that is given twice.
fn chosen<T>(role: &str, names: &[String], find: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
    for (i, name) in names.iter().enumerate() {
        ensure!(!names[..i].contains(name), "{role} has {name:?} twice");
    }
    names.iter().map(|name| find(name)).collect()
}

fn health_index(name: &str) -> Result<usize> {
    HEALTH.iter().position(|&known| known == name).ok_or_else(|| {
        let known = HEALTH.join(", ");
        Error::Invalid(format!("the engine has no health parameter {name:?}; it has {known}"))
    })
}

fn health_variable(index: usize) -> Variable {
    let description = match HEALTH[index].split_once('_') {
        Some((module, "eff")) => format!("{} efficiency", module.to_uppercase()),
        Some((module, "flow")) => format!("{} flow capacity", module.to_uppercase()),
        _ => "Core or mixed nozzle area".into(),
    };
    Variable::new(HEALTH[index], "", &format!("{description}, fractional deviation"), 0.0)
}

impl Turbofan {
    /// Sizes the engine.
    pub fn new(spec: &ModelSpec) -> Result<Self> {
        let ModelSpec { design, mode, conditions, .. } = spec;
        let engine = sized(design)?;
        let inertia = [&design.low_spool, &design.high_spool].map(|spool| spool.inertia_kg_m2);
        ensure!(
            *mode != Mode::Transient || inertia.iter().all(Option::is_some),
            "a transient needs low_spool.inertia_kg_m2 and high_spool.inertia_kg_m2 in the design"
        );
        let (point, inlet) = (&design.point, &engine.nominal.inlet);
        let mut inputs = conditions.variables(match conditions {
            Conditions::Flight => [point.alt_m, point.mach, point.dTisa_K],
            Conditions::Inlet => [inlet.ambient_pressure, inlet.pressure, inlet.temperature],
        });
        let power = if *mode == Mode::FanSpeed { Quantity::N1 } else { Quantity::Fuel };
        inputs.push(power.variable(&engine));

        let is_input = |quantity: &Quantity| inputs.iter().any(|u| u.name == quantity.name());
        let sensors = match &spec.sensors {
            Some(names) => chosen("sensors", names, Quantity::named)?,
            None => Quantity::SENSORS.iter().copied().filter(|q| !is_input(q)).collect(),
        };
        let outputs = match &spec.outputs {
            Some(names) => chosen("outputs", names, Quantity::named)?,
            None => Quantity::UNMEASURED.iter().copied().filter(|q| !sensors.contains(q)).collect(),
        };
        let health = match &spec.health {
            Some(names) => chosen("health", names, health_index)?,
            None => (0..HEALTH.len()).collect(),
        };
        let variables = |list: &[Quantity]| list.iter().map(|q| q.variable(&engine)).collect();
        let signature = Signature {
            states: variables(&[Quantity::N1, Quantity::N2][..BALANCES - mode.unknowns()]),
            health: health.iter().copied().map(health_variable).collect(),
            inputs,
            sensors: variables(&sensors),
            outputs: variables(&outputs),
        };
        let inertia = inertia.map(|inertia| inertia.unwrap_or(f64::NAN) * (PI / 30.0).powi(2));
        let health = health.iter().map(|index| FIRST_HEALTH + index);
        let lanes = (mode.unknowns()..BALANCES).chain(health).collect();
        let (mode, conditions, memory) = (*mode, *conditions, NO_MEMORY);
        Ok(Self { engine, mode, conditions, signature, lanes, sensors, outputs, inertia, memory })
    }

    /// The fan speed, in rpm, that a power lever angle asks for at a flight condition.
    pub fn fan_speed_demand(&self, condition: [f64; 3], lever: f64) -> Result<f64> {
        let inlet = self.conditions.inlet(condition, self.engine.design.losses.inlet);
        self.engine.fan_speed_demand(lever, &inlet)
    }

    pub(crate) fn wanted(&self, x: &[f64], u: &[f64]) -> Point<f64> {
        let (states, health) = x.split_at(self.signature.states.len());
        self.point(states, health, u)
    }

    /// What the caller says of the engine; all else has its design value.
    pub(crate) fn point(&self, states: &[f64], health: &[f64], u: &[f64]) -> Point<f64> {
        let mut point = self.engine.nominal;
        point.inlet = self.conditions.inlet([u[0], u[1], u[2]], self.engine.design.losses.inlet);
        point.variables[N1..][..states.len()].copy_from_slice(states);
        point.variables[self.mode.order()[VARIABLES - 1]] = u[3];
        for (&lane, &value) in self.lanes[self.signature.states.len()..].iter().zip(health) {
            point.health[lane - FIRST_HEALTH] = value;
        }
        point
    }

    fn solve(&mut self, x: &[f64], u: &[f64], tolerance: f64) -> Result<Cycle<f64>> {
        let wanted = self.wanted(x, u);
        Solver::new(&self.engine, self.mode, &wanted.inlet).solve(
            &wanted,
            tolerance,
            &mut self.memory,
        )
    }

    /// The spools' accelerations, rpm/s.
    #[inline(always)]
    pub(crate) fn accelerations<T: Real>(&self, cycle: &Cycle<T>) -> [T; 2] {
        [0, 1].map(|i| cycle.surplus[i] / (cycle.point.variables[N1 + i] * self.inertia[i]))
    }

    fn read(&self, cycle: &Cycle<f64>, out: &mut Measurement) {
        let values = out.y.iter_mut().chain(&mut out.z);
        for (value, quantity) in values.zip(self.sensors.iter().chain(&self.outputs)) {
            *value = quantity.of(&self.engine, cycle);
        }
        out.in_range = self.engine.in_range(cycle);
    }

    /// One Euler step, which is all that a real-time model can afford.
    fn advance(&self, cycle: &Cycle<f64>, dt: f64, next: &mut [f64]) {
        for (speed, rate) in next.iter_mut().zip(self.accelerations(cycle)) {
            *speed += rate * dt;
        }
    }
}

impl Model for Turbofan {
    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn measure(
        &mut self,
        x: &[f64],
        u: &[f64],
        wanted: Jacobians,
        out: &mut Measurement,
    ) -> Result<()> {
        if wanted == Jacobians::None {
            return self.solve(x, u, TIGHT).map(|cycle| self.read(&cycle, out));
        }
        let sensors = self.sensors.len();
        out.in_range = self.differentiate(x, u, &mut |model, row, value| {
            if row < sensors {
                out.y[row] = value.value;
                model.fill(&mut out.dy_dx, row, value);
                for column in 0..u.len() {
                    out.dy_du[(row, column)] = value.slopes[FIRST_INPUT + column];
                }
            } else if let Some(output) = out.z.get_mut(row - sensors) {
                *output = value.value;
                model.fill(&mut out.dz_dx, row - sensors, value);
            }
        })?;
        Ok(())
    }

    fn predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        next: &mut [f64],
        transition: Option<&mut DMatrix<f64>>,
    ) -> Result<()> {
        next.copy_from_slice(x);
        match transition {
            Some(transition) => {
                transition.fill_with_identity();
                if self.is_dynamic() {
                    let quantities = self.sensors.len() + self.outputs.len();
                    self.differentiate(x, u, &mut |model, row, rate| {
                        if let Some(spool) = row.checked_sub(quantities) {
                            let speed = Dual::variable(x[spool], N1 + spool, 1.0) + *rate * dt;
                            next[spool] = speed.value;
                            model.fill(transition, spool, &speed);
                        }
                    })?;
                }
            }
            None if self.is_dynamic() => {
                let cycle = self.solve(x, u, TIGHT)?;
                self.advance(&cycle, dt, next);
            }
            None => {}
        }
        Ok(())
    }

    fn measure_and_predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        out: &mut Measurement,
        next: &mut [f64],
    ) -> Result<()> {
        let cycle = self.solve(x, u, REAL_TIME)?;
        self.read(&cycle, out);
        next.copy_from_slice(x);
        if self.is_dynamic() {
            self.advance(&cycle, dt, next);
        }
        Ok(())
    }

    fn trim(&mut self, x: &mut [f64], u: &[f64]) -> Result<()> {
        if self.is_dynamic() {
            let wanted = self.wanted(x, u);
            let steady = Solver::new(&self.engine, Mode::FuelFlow, &wanted.inlet);
            let mut memory = NO_MEMORY;
            let variables = steady.solve(&wanted, TIGHT, &mut memory)?.point.variables;
            x[..2].copy_from_slice(&variables[N1..=N2]);
            // The steady Jacobian is no use to a transient, but the answer is.
            self.memory = NO_MEMORY;
            self.memory[..VARIABLES].copy_from_slice(&memory[..VARIABLES]);
        }
        Ok(())
    }

    fn sample_period(&self) -> f64 {
        if self.is_dynamic() { SAMPLE_PERIOD } else { 1.0 }
    }

    fn memory(&self) -> &[f64] {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut [f64] {
        &mut self.memory
    }
}

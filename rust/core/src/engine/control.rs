//! The fuel controller.
//!
//! Each loop and each limit asks for a fuel flow. The lowest wins, unless it is under the
//! deceleration limit. The speed and thrust loops are proportional about one shared lag of the fuel
//! flow delivered, which makes them PI loops that cannot wind up while another is in charge.
#![allow(non_snake_case)]

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::cycle::{Engine, N1, Point};
use super::design::Limits;
use super::inlet::{Inlet, SEA_LEVEL_PRESSURE, SEA_LEVEL_TEMPERATURE};
use super::quantities::Quantity;
use super::solver::{Memory, Mode, NO_MEMORY, Solver, TIGHT};
use super::spline::Curve;
use crate::{Error, Result, ensure};

/// The power lever's angles at idle and at full power, in degrees.
pub const LEVER: [f64; 2] = [40.0, 80.0];

/// The time constant of the fuel metering valve, s.
const VALVE_LAG: f64 = 0.04;
/// The bandwidth of the speed and thrust loops, rad/s, as far as `HIGHEST_GAIN` allows.
const BANDWIDTH: f64 = 2.0;
const HIGHEST_GAIN: f64 = 10.0;

// Typical responses, which turn each error into a relative change of fuel flow: d ln / d ln Wf of
// the steady speeds and gross thrust; the same of turbine temperature, and the points of stall
// margin, before the spools move.
const N1_RESPONSE: f64 = 0.35;
const N2_RESPONSE: f64 = 0.15;
const THRUST_RESPONSE: f64 = 0.75;
const TEMPERATURE_RESPONSE: f64 = 0.45;
const MARGIN_RESPONSE: f64 = 25.0;

impl Engine {
    /// The fan speed that a power lever angle asks for, rpm.
    pub fn fan_speed_demand(&self, lever: f64, inlet: &Inlet<f64>) -> Result<f64> {
        let [idle_angle, full_angle] = LEVER;
        ensure!(
            (idle_angle..=full_angle).contains(&lever),
            "PLA_deg is {lever}; it must be {idle_angle} (idle) to {full_angle} (full power)"
        );
        // Idle rises in thin air, where the offtakes weigh more, and with ram, which windmills the fan.
        let thinning = (1.0 - inlet.ambient_pressure / SEA_LEVEL_PRESSURE) / 0.8;
        let ram = (inlet.pressure / inlet.ambient_pressure - 1.0) / 0.4;
        let aloft = (thinning.max(0.0) + ram.max(0.0)).min(1.0);
        let Limits { ground_idle, flight_idle, full_power, .. } = self.design.control;
        let idle = ground_idle + (flight_idle - ground_idle) * aloft;
        let power = (lever - idle_angle) / (full_angle - idle_angle);
        Ok((idle + (full_power - idle) * power) * self.scales(inlet)[N1])
    }

    /// A new engine's point at a fan speed, still to be solved.
    fn new_at(&self, fan_speed: f64, inlet: &Inlet<f64>) -> Point<f64> {
        let mut point = Point { inlet: *inlet, ..self.nominal };
        point.variables[N1] = fan_speed;
        point
    }
}

/// What the controller holds at the power lever's demand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    /// Fan speed. Measured T45 and a schedule of `Wf / Ps3` protect the turbines and the HPC.
    FanSpeed,
    /// Estimated thrust, at what a new engine gives. Estimated T4 and stall margin are limited.
    Estimates,
}

/// The sensors that the controller reads, in this order.
pub const SENSED: [Quantity; 4] = [Quantity::N1, Quantity::N2, Quantity::Ps3, Quantity::T45];
/// The estimates that it may be given, in this order.
pub const ESTIMATED: [Quantity; 3] = [Quantity::Thrust, Quantity::T4, Quantity::HpcMargin];

/// What the controller knows at one instant.
pub struct Signals<'a> {
    pub lever: f64,
    pub inlet: &'a Inlet<f64>,
    pub sensed: [f64; SENSED.len()],
    /// Only for [`Control::Estimates`].
    pub estimated: Option<[f64; ESTIMATED.len()]>,
}

/// The controller's state, kg/s.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Fuel {
    /// What the valve delivers.
    pub flow: f64,
    /// That, lagged as the spools lag it: the integral of the PI loops.
    pub lagged: f64,
}

/// The controller's settings for one engine.
pub struct Controller {
    /// `Wf / (Ps3 √T2)` by `Ps3 / P2`, for a new engine in steady state at sea level.
    steady_ratio: Curve,
    /// The spools' time constant at the design point, s.
    spool_lag: f64,
    /// Of N1, N2, T45 and T4.
    ceilings: [f64; 4],
}

impl Controller {
    pub fn new(engine: &Engine) -> Result<Self> {
        let (design, limits) = (&engine.design, &engine.design.control);
        let at_design = engine.balance(&engine.nominal);
        let ceiling = |given: Option<f64>, quantity: Quantity, factor: f64| {
            given.unwrap_or(factor * quantity.of(engine, &at_design))
        };
        let energy = [&design.low_spool, &design.high_spool].map(|spool| {
            spool.inertia_kg_m2.unwrap_or(0.0) * (spool.speed_rpm * PI / 30.0).powi(2)
        });
        let fan_power =
            at_design.s13.flow * (at_design.s13.enthalpy - engine.nominal.inlet.enthalpy);
        Ok(Self {
            steady_ratio: steady_ratio(engine)?,
            // A load that goes as the cube of speed gives a time constant of I ω² / (3 power).
            spool_lag: (energy[0] + energy[1]) / (3.0 * fan_power),
            ceilings: [
                ceiling(limits.max_N1_rpm, Quantity::N1, 1.05),
                ceiling(limits.max_N2_rpm, Quantity::N2, 1.05),
                ceiling(limits.max_T45_K, Quantity::T45, 1.08),
                ceiling(limits.max_T4_K, Quantity::T4, 1.08),
            ],
        })
    }

    /// The state `dt` later. `memory` is that of the new engine whose thrust is the demand.
    pub fn advance(
        &self,
        engine: &Engine,
        fuel: Fuel,
        signals: &Signals,
        dt: f64,
        memory: &mut Memory,
    ) -> Result<Fuel> {
        let (limits, reference) = (&engine.design.control, &engine.nominal);
        let Signals { inlet, sensed: [n1, n2, ps3, t45], .. } = *signals;
        let [max_n1, max_n2, max_t45, max_t4] = self.ceilings;
        let demand = engine.fan_speed_demand(signals.lever, inlet)?;

        // Torque goes with inlet pressure, and its slope with speed.
        let speed = (n1 / reference.variables[N1]).max(0.2);
        let theta = inlet.temperature / reference.inlet.temperature;
        let lag = self.spool_lag * theta * reference.inlet.pressure / (inlet.pressure * speed);
        let gain = (BANDWIDTH * lag).min(HIGHEST_GAIN * N1_RESPONSE);
        let through_spools = |error: f64, response| fuel.lagged * (1.0 + gain * error / response);
        let at_once = |error: f64, response| fuel.flow * (1.0 + error / response);
        let steady = self.steady_ratio.at(ps3 / inlet.pressure) * ps3 * inlet.temperature.sqrt();

        let [held, hottest, fastest] = match signals.estimated {
            None => [
                through_spools(1.0 - n1 / demand, N1_RESPONSE),
                at_once(1.0 - t45 / max_t45, TEMPERATURE_RESPONSE),
                steady * limits.acceleration_ratio,
            ],
            Some([thrust, t4, margin]) => {
                let solver = Solver::new(engine, Mode::FanSpeed, inlet);
                let new = solver.solve(&engine.new_at(demand, inlet), TIGHT, memory)?;
                let shortfall = (Quantity::Thrust.of(engine, &new) - thrust) / new.gross_thrust;
                [
                    through_spools(shortfall, THRUST_RESPONSE),
                    at_once(1.0 - t4 / max_t4, TEMPERATURE_RESPONSE),
                    at_once(margin - limits.min_stall_margin_pct, MARGIN_RESPONSE),
                ]
            }
        };
        let overspeed = through_spools(1.0 - n1 / max_n1, N1_RESPONSE)
            .min(through_spools(1.0 - n2 / max_n2, N2_RESPONSE));
        let command =
            held.min(hottest).min(fastest).min(overspeed).max(steady * limits.deceleration_ratio);

        let follow =
            |value: f64, target: f64, lag: f64| target + (value - target) * (-dt / lag).exp();
        Ok(Fuel {
            flow: follow(fuel.flow, command, VALVE_LAG),
            lagged: follow(fuel.lagged, fuel.flow, lag),
        })
    }
}

fn steady_ratio(engine: &Engine) -> Result<Curve> {
    const STEPS: u8 = 12;
    let Limits { ground_idle, full_power, .. } = engine.design.control;
    let pressure = SEA_LEVEL_PRESSURE * (1.0 - engine.design.losses.inlet);
    let inlet = Inlet::new(SEA_LEVEL_PRESSURE, pressure, SEA_LEVEL_TEMPERATURE);
    let (solver, mut memory) = (Solver::new(engine, Mode::FanSpeed, &inlet), NO_MEMORY);
    let (mut compressions, mut ratios) = (Vec::new(), Vec::new());
    for step in 0..=STEPS {
        let speed = ground_idle + (full_power - ground_idle) * f64::from(step) / f64::from(STEPS);
        let point = engine.new_at(speed * engine.scales(&inlet)[N1], &inlet);
        let cycle = solver.solve(&point, TIGHT, &mut memory).map_err(|cause| {
            Error::Invalid(format!(
                "control.ground_idle to control.full_power is too wide: {cause}"
            ))
        })?;
        compressions.push(Quantity::Ps3.of(engine, &cycle) / pressure);
        ratios.push(Quantity::FuelRatio.of(engine, &cycle) / SEA_LEVEL_TEMPERATURE.sqrt());
    }
    ensure!(
        compressions.is_sorted_by(|a, b| a < b),
        "Ps3 must rise from control.ground_idle to control.full_power"
    );
    Ok(Curve::new(compressions, &ratios))
}

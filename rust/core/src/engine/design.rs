//! What a user says of an engine: the contents of a design file.
//!
//! Field names are the file's keys, and end in their unit.
#![allow(non_snake_case)]

use serde::{Deserialize, Serialize};

use super::maps::{CompressorTable, TurbineTable};
use crate::{Result, ensure};

/// A two-spool turbofan at its design point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Design {
    /// Where and how hard it runs.
    pub point: DesignPoint,
    /// The fan, on the low spool.
    pub fan: Compressor,
    /// The booster, on the low spool.
    pub lpc: Compressor,
    /// The core compressor.
    pub hpc: Compressor,
    /// The burner and its fuel.
    #[serde(default)]
    pub burner: Burner,
    /// The turbine of the high spool.
    pub hpt: Turbine,
    /// The turbine of the low spool.
    pub lpt: Turbine,
    /// Fan, LPC and LPT.
    pub low_spool: Spool,
    /// HPC and HPT.
    pub high_spool: Spool,
    /// Fractions of total pressure lost.
    #[serde(default)]
    pub losses: Losses,
    /// Air taken from the HPC.
    #[serde(default)]
    pub bleeds: Vec<Bleed>,
    /// The valve that keeps the booster from stalling at low power.
    #[serde(default)]
    pub bleed_valve: BleedValve,
    /// The nozzles.
    #[serde(default)]
    pub exhaust: Exhaust,
    /// The fuel controller's schedule and limits.
    #[serde(default)]
    pub control: Limits,
}

/// The operating point that sizes the engine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DesignPoint {
    /// Pressure altitude.
    #[serde(default)]
    pub alt_m: f64,
    /// Flight Mach number.
    #[serde(default)]
    pub mach: f64,
    /// Ambient temperature above the standard day's.
    #[serde(default)]
    pub dTisa_K: f64,
    /// Air through the fan.
    pub air_flow_kg_s: f64,
    /// Bypass flow over core flow.
    pub bypass_ratio: f64,
    /// Burner exit temperature.
    pub T4_K: f64,
}

/// A fan or a compressor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Compressor {
    /// Of total pressures.
    pub pressure_ratio: f64,
    /// Isentropic.
    pub efficiency: f64,
    /// At constant corrected flow. It places the stall line of a generic map; a table has its own.
    pub stall_margin_pct: Option<f64>,
    /// The design point's speed on the map. A generic map begins to choke near 1.
    pub map_speed: Option<f64>,
    /// A table in place of the generic map.
    pub map: Option<CompressorTable>,
}

/// A turbine. The power that its spool takes sets its pressure ratio.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Turbine {
    /// Isentropic.
    pub efficiency: f64,
    /// A table in place of the generic map.
    pub map: Option<TurbineTable>,
}

/// A shaft with its rotors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spool {
    /// At the design point.
    pub speed_rpm: f64,
    /// Polar moment of inertia. Only transients need it.
    pub inertia_kg_m2: Option<f64>,
    /// Power taken for accessories, the same at every operating point.
    #[serde(default)]
    pub offtake_W: f64,
}

/// The combustor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Burner {
    /// The fraction of the heating value released.
    pub efficiency: f64,
    /// The fuel's lower heating value.
    pub heating_value_J_kg: f64,
}

impl Default for Burner {
    fn default() -> Self {
        Self { efficiency: 0.999, heating_value_J_kg: 43.1e6 }
    }
}

/// The fraction of total pressure that each duct loses, the same at every operating point.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Losses {
    pub inlet: f64,
    pub fan_to_lpc: f64,
    pub lpc_to_hpc: f64,
    pub burner: f64,
    pub hpt_to_lpt: f64,
    pub core_exhaust: f64,
    pub bypass: f64,
}

/// Cooling or customer air.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bleed {
    /// Where it goes.
    pub to: Sink,
    /// Of the flow into the HPC.
    pub fraction: f64,
    /// The part of the HPC's enthalpy rise that it has had; 1, the default, is the HPC's exit.
    pub work_fraction: Option<f64>,
}

/// Where bleed air goes. What enters at a turbine's inlet does work in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Sink {
    HptInlet,
    HptExit,
    LptInlet,
    LptExit,
    Overboard,
}

/// Spills booster air into the bypass, on a schedule of corrected fan speed over its design value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BleedValve {
    /// The part of the booster's flow that the open valve spills; 0, the default, is no valve.
    pub fraction: f64,
    /// It is fully open below this speed.
    pub open_below: f64,
    /// It is shut above this speed.
    pub shut_above: f64,
}

impl Default for BleedValve {
    fn default() -> Self {
        Self { fraction: 0.0, open_below: 0.4, shut_above: 0.85 }
    }
}

/// Convergent nozzles of fixed area.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Exhaust {
    /// Whether core and bypass mix, and leave by one nozzle.
    pub mixed: bool,
    /// The Mach number of the bypass air at the mixer.
    pub mixer_mach: f64,
    /// Jet speed over the isentropic one.
    pub velocity_coefficient: f64,
}

impl Default for Exhaust {
    fn default() -> Self {
        Self { mixed: false, mixer_mach: 0.4, velocity_coefficient: 0.995 }
    }
}

/// Refuses a value outside `low..=high`, by its key.
pub(super) fn check(table: &str, key: &str, value: f64, low: f64, high: f64) -> Result<()> {
    ensure!((low..=high).contains(&value), "{table}.{key} is {value}; it must be {low} to {high}");
    Ok(())
}

impl Design {
    /// Refuses values that no engine has; most are a mistaken unit.
    pub(super) fn check(&self) -> Result<()> {
        let Self { point, burner, losses, bleed_valve: valve, exhaust, .. } = self;
        for (table, key, value, low, high) in [
            ("point", "alt_m", point.alt_m, -2e3, 2e4),
            ("point", "mach", point.mach, 0.0, 1.0),
            ("point", "dTisa_K", point.dTisa_K, -45.0, 60.0),
            ("point", "air_flow_kg_s", point.air_flow_kg_s, 0.1, 1e4),
            ("point", "bypass_ratio", point.bypass_ratio, 0.1, 40.0),
            ("point", "T4_K", point.T4_K, 700.0, 2400.0),
            ("burner", "efficiency", burner.efficiency, 0.5, 1.0),
            ("burner", "heating_value_J_kg", burner.heating_value_J_kg, 3e7, 6e7),
            ("hpt", "efficiency", self.hpt.efficiency, 0.5, 0.98),
            ("lpt", "efficiency", self.lpt.efficiency, 0.5, 0.98),
            ("losses", "inlet", losses.inlet, 0.0, 0.1),
            ("losses", "fan_to_lpc", losses.fan_to_lpc, 0.0, 0.2),
            ("losses", "lpc_to_hpc", losses.lpc_to_hpc, 0.0, 0.2),
            ("losses", "burner", losses.burner, 0.0, 0.2),
            ("losses", "hpt_to_lpt", losses.hpt_to_lpt, 0.0, 0.2),
            ("losses", "core_exhaust", losses.core_exhaust, 0.0, 0.2),
            ("losses", "bypass", losses.bypass, 0.0, 0.2),
            ("bleeds", "fraction in all", self.bleeds.iter().map(|b| b.fraction).sum(), 0.0, 0.5),
            ("bleed_valve", "fraction", valve.fraction, 0.0, 0.6),
            ("bleed_valve", "shut_above", valve.shut_above, 0.1, 1.0),
            ("bleed_valve", "open_below", valve.open_below, 0.0, valve.shut_above - 0.05),
            ("exhaust", "mixer_mach", exhaust.mixer_mach, 0.1, 0.6),
            ("exhaust", "velocity_coefficient", exhaust.velocity_coefficient, 0.8, 1.0),
        ] {
            check(table, key, value, low, high)?;
        }
        for (name, compressor) in [("fan", &self.fan), ("lpc", &self.lpc), ("hpc", &self.hpc)] {
            check(name, "pressure_ratio", compressor.pressure_ratio, 1.05, 35.0)?;
            check(name, "efficiency", compressor.efficiency, 0.5, 0.98)?;
        }
        for (name, spool) in [("low_spool", &self.low_spool), ("high_spool", &self.high_spool)] {
            check(name, "speed_rpm", spool.speed_rpm, 100.0, 2e5)?;
            check(name, "offtake_W", spool.offtake_W, 0.0, 1e8)?;
            check(name, "inertia_kg_m2", spool.inertia_kg_m2.unwrap_or(1.0), 1e-5, 1e4)?;
        }
        for bleed in &self.bleeds {
            check("bleeds", "fraction", bleed.fraction, 0.0, 0.5)?;
            check("bleeds", "work_fraction", bleed.work_fraction.unwrap_or(1.0), 0.0, 1.0)?;
        }
        self.control.check()
    }
}

/// The power schedule and the limits. Fan speeds are corrected, and over the design's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Fan speed at idle, sea level static.
    pub ground_idle: f64,
    /// Fan speed at idle, high or fast.
    pub flight_idle: f64,
    /// Fan speed at full power.
    pub full_power: f64,
    /// By default 5 % over the design's.
    pub max_N1_rpm: Option<f64>,
    /// By default 5 % over the design's.
    pub max_N2_rpm: Option<f64>,
    /// Limits fan-speed control. By default 8 % over the design's.
    pub max_T45_K: Option<f64>,
    /// Limits control on estimates. By default 8 % over the design's.
    pub max_T4_K: Option<f64>,
    /// The HPC stall margin that control on estimates keeps.
    pub min_stall_margin_pct: f64,
    /// The most `Wf / Ps3`, over a new engine's steady value at the same `Ps3 / P2`.
    pub acceleration_ratio: f64,
    /// The least.
    pub deceleration_ratio: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            ground_idle: 0.38,
            flight_idle: 0.65,
            full_power: 1.0,
            max_N1_rpm: None,
            max_N2_rpm: None,
            max_T45_K: None,
            max_T4_K: None,
            min_stall_margin_pct: 10.0,
            acceleration_ratio: 1.35,
            deceleration_ratio: 0.7,
        }
    }
}

impl Limits {
    fn check(&self) -> Result<()> {
        for (key, value, low, high) in [
            ("full_power", Some(self.full_power), 0.5, 1.25),
            ("flight_idle", Some(self.flight_idle), 0.2, self.full_power),
            ("ground_idle", Some(self.ground_idle), 0.2, self.flight_idle),
            ("max_N1_rpm", self.max_N1_rpm, 100.0, 3e5),
            ("max_N2_rpm", self.max_N2_rpm, 100.0, 3e5),
            ("max_T45_K", self.max_T45_K, 500.0, 2400.0),
            ("max_T4_K", self.max_T4_K, 700.0, 2400.0),
            ("min_stall_margin_pct", Some(self.min_stall_margin_pct), 0.0, 60.0),
            ("acceleration_ratio", Some(self.acceleration_ratio), 1.05, 3.0),
            ("deceleration_ratio", Some(self.deceleration_ratio), 0.2, 0.95),
        ] {
            if let Some(value) = value {
                check("control", key, value, low, high)?;
            }
        }
        Ok(())
    }
}

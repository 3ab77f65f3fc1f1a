//! The air that reaches the fan: standard atmosphere, ram and inlet loss.

use serde::{Deserialize, Serialize};

use super::dual::Real;
use super::gas::{self, GAS_CONSTANT};
use crate::Variable;

pub const SEA_LEVEL_PRESSURE: f64 = 101_325.0;
pub const SEA_LEVEL_TEMPERATURE: f64 = 288.15;
const GRAVITY: f64 = 9.80665;
const LAPSE_RATE: f64 = 0.0065;
const TROPOPAUSE: f64 = 11_000.0;

/// From 2,000 m below sea level to 20,000 m, where the isothermal layer ends; Pa.
const AMBIENT_PRESSURES: std::ops::RangeInclusive<f64> = 5_474.0..=127_800.0;

/// The three inputs that give the flight condition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Conditions {
    /// Pressure altitude, Mach number and the offset from the standard temperature.
    #[default]
    Flight,
    /// Ambient pressure, and total pressure and temperature at the fan face.
    Inlet,
}

impl Conditions {
    pub(super) fn variables(self, nominal: [f64; 3]) -> Vec<Variable> {
        let rows = match self {
            Self::Flight => [
                ("alt_m", "m", "Pressure altitude"),
                ("mach", "", "Flight Mach number"),
                ("dTisa_K", "K", "Ambient temperature above the standard day's"),
            ],
            Self::Inlet => [
                ("Pamb_Pa", "Pa", "Ambient pressure"),
                ("P2_Pa", "Pa", "Fan inlet total pressure"),
                ("T2_K", "K", "Fan inlet total temperature"),
            ],
        };
        let variable = |((name, unit, description), nominal)| Variable {
            is_difference: name == "dTisa_K",
            ..Variable::new(name, unit, description, nominal)
        };
        rows.into_iter().zip(nominal).map(variable).collect()
    }

    /// The inlet conditions that these inputs give, behind an inlet with this pressure loss.
    pub(super) fn inlet<T: Real>(self, inputs: [T; 3], loss: f64) -> Inlet<T> {
        match (self, inputs) {
            (Self::Inlet, [ambient, pressure, temperature]) => {
                Inlet::new(ambient, pressure, temperature)
            }
            (Self::Flight, [altitude, mach, offset]) => {
                // Noise takes a standing engine just under zero; any more must not pass as ram.
                let mach = if mach.value() < -0.05 { T::from(f64::NAN) } else { mach };
                let (ambient, standard) = standard_atmosphere(altitude);
                let temperature = (standard + offset) * (mach.square() * 0.2 + 1.0);
                Inlet::new(ambient, ambient * gas::ram_ratio(mach) * (1.0 - loss), temperature)
            }
        }
    }
}

/// Total temperature and pressure ahead of the inlet, for the inputs of [`Conditions::Flight`].
pub fn ram_conditions(flight: [f64; 3]) -> (f64, f64) {
    let inlet = Conditions::Flight.inlet(flight, 0.0);
    (inlet.temperature, inlet.pressure)
}

/// Static pressure and temperature at a geopotential altitude.
fn standard_atmosphere<T: Real>(altitude: T) -> (T, T) {
    let above = altitude.value() > TROPOPAUSE;
    let in_troposphere = if above { T::from(TROPOPAUSE) } else { altitude };
    let temperature = in_troposphere * -LAPSE_RATE + SEA_LEVEL_TEMPERATURE;
    let cooling = temperature * (1.0 / SEA_LEVEL_TEMPERATURE);
    let mut pressure = cooling.powf(GRAVITY / (GAS_CONSTANT * LAPSE_RATE)) * SEA_LEVEL_PRESSURE;
    if above {
        let per_metre = -GRAVITY / (GAS_CONSTANT * temperature.value());
        pressure = pressure * ((altitude - TROPOPAUSE) * per_metre).exp();
    }
    (pressure, temperature)
}

/// The ambient pressure, and the total conditions at the fan face.
#[derive(Clone, Copy, Debug)]
pub struct Inlet<T> {
    pub ambient_pressure: T,
    pub pressure: T,
    pub temperature: T,
    pub enthalpy: T,
}

impl<T: Real> Inlet<T> {
    pub fn new(ambient_pressure: T, pressure: T, temperature: T) -> Self {
        Self { ambient_pressure, pressure, temperature, enthalpy: gas::enthalpy(temperature, 0.0) }
    }

    /// The flight speed behind this ram pressure; zero where noise puts it below ambient.
    pub fn flight_speed(&self, loss: f64) -> T {
        let expansion = self.ambient_pressure * (1.0 - loss) / self.pressure;
        if expansion.value() > 1.0 - 1e-12 {
            return T::from(0.0);
        }
        ((self.enthalpy - gas::isentropic(self.enthalpy, T::from(0.0), expansion)) * 2.0).sqrt()
    }

    /// Whether this is subsonic flight within the atmosphere and the gas properties modelled.
    pub fn in_range(&self) -> bool {
        let ambient = self.ambient_pressure.value();
        AMBIENT_PRESSURES.contains(&ambient)
            && gas::TEMPERATURES.contains(&self.temperature.value())
            && (0.85..=1.9).contains(&(self.pressure.value() / ambient))
    }
}

//! Corrected quantities: how an engine's variables scale with inlet temperature and pressure.

use serde::{Deserialize, Serialize};

use super::Signature;
use crate::{Error, Result, ensure};

/// Each variable is its corrected value times `θ^a δ^b`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Similarity {
    /// The input that is the inlet's total temperature, and its value where `θ` is 1.
    pub temperature: (usize, f64),
    /// The input that is the inlet's total pressure, and its value where `δ` is 1.
    pub pressure: (usize, f64),
    /// `(a, b)` for each element of `x`, `u`, `y` and `z`.
    pub exponents: Vec<(f64, f64)>,
    /// Whether the inlet's conditions are no inputs, and follow from the first three instead:
    /// altitude, Mach number and the offset from the standard temperature.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_flight: bool,
}

/// The inlet's total temperature and pressure at such a flight condition.
pub type Atmosphere = fn([f64; 3]) -> (f64, f64);

#[derive(Clone, Debug)]
pub struct Scales {
    similarity: Similarity,
    atmosphere: Atmosphere,
    /// The last flight condition, and what the atmosphere made of it.
    flight: ([f64; 3], (f64, f64)),
    /// The `θ` and `δ` that `scales` is for.
    ratios: (f64, f64),
    scales: Vec<f64>,
}

impl Scales {
    pub fn new(
        similarity: &Similarity,
        signature: &Signature,
        atmosphere: Atmosphere,
    ) -> Result<Self> {
        let Signature { inputs, sensors, outputs, .. } = signature;
        let count = signature.size() + inputs.len() + sensors.len() + outputs.len();
        ensure!(similarity.exponents.len() == count, "each variable needs a pair of exponents");
        ensure!(
            similarity.temperature.0.max(similarity.pressure.0) < inputs.len(),
            "the inlet temperature and pressure must be inputs"
        );
        ensure!(!similarity.from_flight || inputs.len() >= 3, "a flight condition is three inputs");
        Ok(Self {
            atmosphere,
            flight: ([f64::NAN; 3], (0.0, 0.0)),
            similarity: similarity.clone(),
            ratios: (1.0, 1.0),
            scales: vec![1.0; count],
        })
    }

    pub fn set(&mut self, u: &[f64]) -> Result<()> {
        let Similarity { temperature, pressure, exponents, from_flight } = &self.similarity;
        let inlet = match u.first_chunk().filter(|_| *from_flight) {
            None => (u[temperature.0], u[pressure.0]),
            Some(&flight) => {
                if flight != self.flight.0 {
                    self.flight = (flight, (self.atmosphere)(flight));
                }
                self.flight.1
            }
        };
        let (theta, delta) = (inlet.0 / temperature.1, inlet.1 / pressure.1);
        if !(theta > 0.0 && delta > 0.0) {
            return Err(Error::Model("the inlet temperature and pressure must be above 0".into()));
        } else if (theta, delta) != self.ratios {
            self.ratios = (theta, delta);
            let logs = (theta.ln(), delta.ln());
            for (scale, (a, b)) in self.scales.iter_mut().zip(exponents) {
                *scale = (a * logs.0 + b * logs.1).exp();
            }
        }
        Ok(())
    }

    /// Actual over corrected, for each element of `x`, `u`, `y` and `z`.
    pub fn all(&self) -> &[f64] {
        &self.scales
    }

    /// Corrected time over actual time: torque goes with `δ`, and speed with `√θ`.
    pub fn pace(&self) -> f64 {
        self.ratios.1 / self.ratios.0.sqrt()
    }
}

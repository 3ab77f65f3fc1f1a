//! All that the monitor believes before any sample, and that never changes.

use super::causes::{Cause, causes};
use super::discrepancy::ModelError;
use super::settings::{Gauge, Parameter, Settings};
use super::state::Layout;
use super::wear::Wear;
use crate::filter::Tuning;
use crate::linalg::check;
use crate::model::Signature;
use crate::{Result, ensure};

pub(super) struct Prior {
    pub settings: Settings,
    pub layout: Layout,
    pub error: ModelError,
    pub wear: Wear,
    pub causes: Vec<Cause>,
    /// The variance of each sensor's own noise, in its noisiest phase.
    pub noise: Vec<f64>,
    /// The standard deviation of each condition's noise; empty if none is given.
    pub input_noise: Vec<f64>,
    /// The weights of the state in the gauge's reading; empty without a gauge.
    pub gauge: Vec<(usize, f64)>,
}

impl Prior {
    /// `sigma` is the standard deviation of each sensor's stated noise.
    pub fn new(
        settings: &Settings,
        parameters: Vec<Parameter>,
        signature: &Signature,
        tuning: &Tuning,
        sigma: &[f64],
    ) -> Result<Self> {
        let (health, sensors) = (parameters.len(), sigma.len());
        let error = ModelError::new(&settings.discrepancy, health, sensors, settings.life)?;
        let noise: Vec<_> =
            (0..sensors).map(|j| sigma[j].powi(2) + error.most_own_noise(j)).collect();
        let names = signature.sensors.iter().map(|sensor| sensor.name.as_str());
        let named: Vec<_> = names.zip(noise.iter().map(|variance| variance.sqrt())).collect();
        let input_rows = tuning.input_noise.iter().flatten().enumerate();
        Ok(Self {
            settings: settings.clone(),
            layout: error.layout,
            causes: causes(settings, &error, &parameters, &named),
            wear: Wear::new(settings, parameters, &error, &tuning.prior(health)?),
            noise,
            input_noise: input_rows.map(|(a, row)| row[a].sqrt()).collect(),
            gauge: settings
                .gauge
                .as_ref()
                .map_or(Ok(Vec::new()), |gauge| weights(gauge, &error))?,
            error,
        })
    }
}

fn weights(
    Gauge { sensor, phase, slopes }: &Gauge,
    error: &ModelError,
) -> Result<Vec<(usize, f64)>> {
    check::vector("the gauge's slopes", slopes, error.layout.health)?;
    ensure!(
        *sensor < error.layout.sensors && *phase < error.views.len(),
        "the gauge names a sensor or a phase that the model does not have"
    );
    let errors = error.views[*phase].own[*sensor].iter().copied();
    Ok(slopes.iter().copied().enumerate().chain(errors).collect())
}

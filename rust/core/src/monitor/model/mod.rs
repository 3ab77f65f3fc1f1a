//! What the monitor believes before any sample, and never changes. Time is in lives.
//!
//! The state is a list of `blocks`, each with its own prior, transition, noise and part in the
//! readings. The `causes` are the ways in which it may jump.

mod blocks;
pub mod causes;
mod discrepancy;
pub mod maintenance;
mod mean_jacobian;
mod observation;
pub mod wear;

pub use blocks::{Ages, Blocks, FADING_TIME};
pub use mean_jacobian::MeanJacobian;

use super::inference::{Posterior, Structure};
use super::settings::{Settings, StandardReading};
use crate::filter::{Belief, Tuning};
use crate::linalg::check;
use crate::model::Signature;
use crate::{Result, ensure};
use causes::{Causes, Setup};
pub use discrepancy::ModelError;
use observation::Phase;
use wear::Wear;

pub struct StateModel {
    pub settings: Settings,
    pub wear: Wear,
    pub error: ModelError,
    pub blocks: Blocks,
    pub causes: Causes,
    /// The state of an engine at its first sample.
    pub prior: Belief,
    pub phases: Vec<Phase>,
    /// The variance of each sensor's own noise, in its noisiest phase.
    pub noise: Vec<f64>,
    /// The standard deviation of each condition's noise; empty if none is given.
    pub input_noise: Vec<f64>,
    /// The weights of the state in the standard reading; empty without one.
    pub standard_reading: Vec<(usize, f64)>,
}

impl StateModel {
    /// `sigma` is the standard deviation of each sensor's stated noise.
    pub fn new(
        settings: &Settings,
        signature: &Signature,
        tuning: &Tuning,
        sigma: &[f64],
    ) -> Result<Self> {
        let names: Vec<_> = signature.estimated().map(|v| v.name.as_str()).collect();
        let wear = Wear::new(settings, &names)?;
        let error = ModelError::new(&settings.discrepancy, names.len(), sigma.len())?;
        let own_noise = |(j, sd): (usize, &f64)| sd * sd + error.most_own_noise(j);
        let noise: Vec<_> = sigma.iter().enumerate().map(own_noise).collect();
        let blocks = Blocks::new(settings, &wear, &error, &tuning.prior(names.len())?, &noise);
        let phases = Phase::all(&error, &blocks);
        let input_rows = tuning.input_noise.iter().flatten().enumerate();
        let standard_reading = settings.standard_reading.as_ref();
        let sensors = &signature.sensors;
        let setup =
            Setup { settings, wear: &wear, error: &error, blocks: &blocks, sensors, noise: &noise };
        Ok(Self {
            settings: settings.clone(),
            causes: Causes::new(&setup),
            prior: blocks.prior(),
            input_noise: input_rows.map(|(a, row)| row[a].sqrt()).collect(),
            standard_reading: standard_reading
                .map_or(Ok(Vec::new()), |reading| weights(reading, names.len(), &phases))?,
            wear,
            error,
            blocks,
            phases,
            noise,
        })
    }

    /// The number of health parameters. They are the head of the state.
    pub fn health(&self) -> usize {
        self.wear.parameters.len()
    }

    pub fn sensors(&self) -> usize {
        self.noise.len()
    }

    pub fn size(&self) -> usize {
        self.prior.x.len()
    }

    /// The posterior before any sample.
    pub fn posterior(&self) -> Posterior {
        let loadings: Vec<_> = self.phases.iter().map(|phase| &phase.loading).collect();
        let structure = Structure::new(self.blocks.driven(), self.health(), &loadings);
        let jumps = self.causes.iter().map(|cause| cause.jump.clone()).collect();
        Posterior::new((&self.prior, self.health()), &structure, jumps, self.error.readings())
    }
}

fn weights(
    StandardReading { sensor, phase, slopes }: &StandardReading,
    health: usize,
    phases: &[Phase],
) -> Result<Vec<(usize, f64)>> {
    check::vector("the standard reading's slopes", slopes, health)?;
    let own = phases.get(*phase).and_then(|phase| phase.own.get(*sensor));
    ensure!(own.is_some(), "the standard reading is of a sensor or a phase that the model lacks");
    Ok(slopes.iter().copied().enumerate().chain(own.into_iter().flatten().copied()).collect())
}

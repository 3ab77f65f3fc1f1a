//! An estimator behind a user's columns, as a description names it.

use serde::{Deserialize, Serialize};

use super::{External, FilterSpec, Method, ModelSpec};
use crate::block::{Block, Columns, Surroundings};
use crate::estimator::Estimator;
use crate::filter::WILD_THRESHOLD;
use crate::{Result, Variable, ensure};

/// A model, an estimator on it, and the columns around them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EstimatorSpec {
    /// The model, with one sensor for each sensor column.
    pub model: ModelSpec,
    /// The estimator.
    pub filter: FilterSpec,
    /// The columns.
    pub columns: Columns,
    /// The time between two rows, unless the rows say otherwise.
    pub sample_period: f64,
    /// The model's time for each unit of the rows' time.
    pub time_scale: f64,
}

impl EstimatorSpec {
    /// Checks the parts against each other and builds the block.
    pub fn build(&self, external: Option<&External>) -> Result<Box<dyn Block>> {
        let around = Surroundings {
            columns: self.columns.clone(),
            parameters: self.parameters(),
            sample_period: self.sample_period,
            time_scale: self.time_scale,
            invalid_beyond: self.filter.tuning.invalid_beyond.clone(),
        };
        let (spec, external) = (self.clone(), external.cloned());
        around.build(Box::new(move |factors| spec.estimator(external.as_ref(), factors)))
    }

    /// Factors on the standard deviations. Gains that were designed off line cannot follow them.
    fn parameters(&self) -> Vec<Variable> {
        let factor =
            |name, what| Variable::new(name, "", &format!("Factor on the sd of {what}"), 1.0);
        let sensor = factor("sensor_noise_scale", "each sensor's noise");
        match self.filter.method {
            Method::SteadyGain(_) => Vec::new(),
            _ => vec![sensor, factor("process_noise_scale", "the random walk of health")],
        }
    }

    fn estimator(
        &self,
        external: Option<&External>,
        factors: &[f64],
    ) -> Result<Box<dyn Estimator>> {
        let mut filter = self.filter.clone();
        filter.tuning.wild_threshold.get_or_insert(WILD_THRESHOLD);
        filter.tuning.doubts_gaps = true;
        for (matrix, factor) in
            [&mut filter.tuning.r, &mut filter.tuning.q].into_iter().zip(factors)
        {
            ensure!(
                *factor > 0.0 && factor.is_finite(),
                "a noise scale must be above 0, not {factor}"
            );
            matrix.iter_mut().flatten().for_each(|element| *element *= factor * factor);
        }
        if let (Method::Monitor(settings), [_, process]) = (&mut filter.method, factors) {
            settings.bend *= process;
        }
        filter.build(self.model.build(external)?)
    }
}

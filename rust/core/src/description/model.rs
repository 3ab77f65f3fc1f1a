//! Every kind of model, as a description names it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::fitted::FittedSpec;
use crate::model::{LinearSpec, Model, Phased, Selection, Semilinear, Signature};
use crate::{Error, Result, engine, ensure};

/// The most estimated variables, and the most sensors, inputs or outputs.
const MAX_VARIABLES: usize = 1000;

/// Makes the model that a description leaves to its host, such as a Python function.
pub type External = Arc<dyn Fn(&ExternalSpec) -> Box<dyn Model> + Send + Sync>;

/// A model, as plain data.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub enum ModelSpec {
    /// Linear, or piecewise linear.
    Linear(LinearSpec),
    /// Fitted to a table.
    Fitted(FittedSpec),
    /// Fitted to each phase of flight.
    Phased {
        /// The model of each phase.
        phases: Vec<FittedSpec>,
    },
    /// The built-in turbofan.
    Engine(Box<engine::ModelSpec>),
    /// Computed by the host.
    External(ExternalSpec),
    /// Another model, with its Jacobians fixed at one point.
    Semilinear {
        /// The nonlinear model.
        model: Box<ModelSpec>,
        /// The health at that point.
        x: Vec<f64>,
        /// The inputs at that point.
        u: Vec<f64>,
    },
    /// Another model, through a choice of sensors and health parameters.
    #[serde(rename = "suite")]
    Selected {
        /// The whole model.
        model: Box<ModelSpec>,
        /// What is chosen of it.
        selection: Selection,
    },
}

/// What a description knows of a model that its host computes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExternalSpec {
    /// The variables.
    pub signature: Signature,
    /// The time that one sample takes.
    pub sample_period: f64,
}

impl ModelSpec {
    /// Checks the model and builds it.
    pub fn build(&self, external: Option<&External>) -> Result<Box<dyn Model>> {
        let model = match self {
            Self::Linear(spec) => {
                check_sizes(&spec.signature)?;
                spec.build(engine::ram_conditions)?
            }
            Self::Fitted(spec) => spec.build()?,
            Self::Phased { phases } => Box::new(Phased::new(phases)?),
            Self::Engine(spec) => spec.build()?,
            Self::Semilinear { model, x, u } => {
                Box::new(Semilinear::new(model.build(external)?, x, u)?)
            }
            Self::Selected { model, selection } => selection.apply(model.build(external)?)?,
            Self::External(spec) => {
                let Some(make) = external else {
                    return Err(Error::Invalid(
                        "this model is computed in Python, so it only runs there".into(),
                    ));
                };
                make(spec)
            }
        };
        check_sizes(model.signature())?;
        Ok(model)
    }
}

fn check_sizes(signature: &Signature) -> Result<()> {
    for (role, least, count) in [
        ("states and health parameters", 1, signature.size()),
        ("sensors", 1, signature.sensors.len()),
        ("inputs", 0, signature.inputs.len()),
        ("outputs", 0, signature.outputs.len()),
    ] {
        ensure!(
            (least..=MAX_VARIABLES).contains(&count),
            "a model has {least} to {MAX_VARIABLES} {role}; this one has {count}"
        );
    }
    Ok(())
}

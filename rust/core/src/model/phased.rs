//! One fitted model for each phase of flight. A row's conditions say which phase it is in.

use super::fitted::FittedSpec;
use super::{Jacobians, Measurement, Model, Signature};
use crate::{Result, Variable, ensure};

/// Fitted models of the same variables. The first gives their nominal values.
pub struct Phased {
    phases: Vec<(FittedSpec, Box<dyn Model>)>,
}

impl Phased {
    /// Checks the phases against each other and makes the model.
    pub fn new(specs: &[FittedSpec]) -> Result<Self> {
        let names = |spec: &FittedSpec| {
            let Signature { health, inputs, sensors, outputs, .. } = &spec.signature;
            let names = |role: &[Variable]| role.iter().map(|v| v.name.clone()).collect::<Vec<_>>();
            [health, inputs, sensors, outputs].map(|role| names(role))
        };
        ensure!(
            !specs.is_empty() && specs.iter().all(|spec| names(spec) == names(&specs[0])),
            "a phased model needs at least one phase, and the same variables in each"
        );
        let phases = specs.iter().map(|spec| Ok((spec.clone(), spec.build()?)));
        Ok(Self { phases: phases.collect::<Result<_>>()? })
    }
}

impl Model for Phased {
    fn signature(&self) -> &Signature {
        self.phases[0].1.signature()
    }

    fn measure(
        &mut self,
        x: &[f64],
        u: &[f64],
        wanted: Jacobians,
        out: &mut Measurement,
    ) -> Result<()> {
        let distances = self.phases.iter().map(|(spec, _)| spec.remoteness(u)).enumerate();
        out.phase = distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(phase, _)| phase);
        self.phases[out.phase].1.measure(x, u, wanted, out)
    }
}

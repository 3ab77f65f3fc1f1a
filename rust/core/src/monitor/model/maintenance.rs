//! What work on the engine does to the posterior.

use super::StateModel;
use super::wear::CORRELATION;
use crate::estimator::Maintenance;
use crate::monitor::inference::Posterior;
use crate::{Result, ensure};

/// The spread of the share of the loss that a wash recovers.
const WASH_SD: f64 = 0.3;

/// A piece of maintenance that this monitor knows how to take.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    Wash,
    /// The module's name is the first `length` bytes of this parameter's.
    Module {
        parameter: usize,
        length: usize,
    },
    Sensor(usize),
}

impl Work {
    pub fn identify(model: &StateModel, maintenance: Maintenance) -> Result<Self> {
        let parameters = &model.wear.parameters;
        let names = || parameters.iter().map(|p| p.name.as_str()).collect::<Vec<_>>().join(", ");
        match maintenance {
            Maintenance::Wash => {
                ensure!(
                    Self::Wash.concerned(model).next().is_some(),
                    "a wash cleans {}, but the health parameters are {}; set `washed`",
                    model.settings.washed.join(", "),
                    names()
                );
                Ok(Self::Wash)
            }
            Maintenance::Module(module) => {
                let parameter = parameters.iter().take_while(|p| !p.belongs_to(module)).count();
                ensure!(
                    parameter < parameters.len(),
                    "there is no module {module:?}: the health parameters are {}",
                    names()
                );
                Ok(Self::Module { parameter, length: module.len() })
            }
            Maintenance::Sensor(index) => {
                let count = model.sensors();
                ensure!(index < count, "there is no sensor {index}: the model has {count}");
                Ok(Self::Sensor(index))
            }
        }
    }

    /// The health parameters that it concerns.
    fn concerned(self, model: &StateModel) -> impl Iterator<Item = usize> + Clone {
        let parameters = &model.wear.parameters;
        (0..parameters.len()).filter(move |&i| match self {
            Self::Wash => model.settings.washed.iter().any(|name| parameters[i].belongs_to(name)),
            Self::Module { parameter, length } => {
                parameters[i].belongs_to(&parameters[parameter].name[..length])
            }
            Self::Sensor(_) => false,
        })
    }

    /// Washes or replaces the modules concerned. `loss` is a workspace as long as the state.
    pub fn restore_health(self, model: &StateModel, posterior: &mut Posterior, loss: &mut [f64]) {
        let (concerned, is_wash) = (self.concerned(model), matches!(self, Self::Wash));
        let recovery = if is_wash { model.settings.wash_recovery } else { 1.0 };
        loss.copy_from_slice(&posterior.filter.x);
        for i in concerned.clone() {
            let change = recovery.powi(2) * posterior.filter.mean_square(i);
            model.error.add_change(&mut posterior.filter.p, i, change);
            posterior.scale(i, 1.0 - recovery);
        }
        if is_wash {
            for (i, k) in pairs(concerned) {
                let (a, b) = (&model.wear.parameters[i], &model.wear.parameters[k]);
                posterior.filter.p[(i, k)] +=
                    WASH_SD.powi(2) * (loss[i] * loss[k]).abs() * a.correlation(b, CORRELATION);
            }
            return;
        }
        // A new module has lost nothing, and is otherwise like one at the first sample.
        let rates =
            concerned.clone().flat_map(|i| model.blocks.wear_rate(i).map(|(index, _)| index));
        for index in rates.clone() {
            posterior.scale(index, 0.0);
            posterior.filter.x[index] = model.prior.x[index];
        }
        pairs(concerned.chain(rates)).for_each(|at| posterior.filter.p[at] = model.prior.p[at]);
    }
}

fn pairs(all: impl Iterator<Item = usize> + Clone) -> impl Iterator<Item = (usize, usize)> {
    all.clone().flat_map(move |i| all.clone().map(move |k| (i, k)))
}

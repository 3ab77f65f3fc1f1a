//! What work on the engine does to the monitor's beliefs.

use super::beliefs::Beliefs;
use super::prior::Prior;
use crate::estimator::Maintenance;
use crate::{Result, ensure};

/// A piece of maintenance that this monitor knows how to take.
#[derive(Clone, Copy, Debug)]
pub(super) enum Work {
    Wash,
    /// The module's name is the first `length` bytes of this parameter's.
    Module {
        parameter: usize,
        length: usize,
    },
    Sensor(usize),
}

impl Prior {
    /// The health parameters that the work concerns.
    fn concerned(&self, work: Work) -> impl Iterator<Item = usize> + Clone {
        let parameters = &self.wear.parameters;
        (0..parameters.len()).filter(move |&i| match work {
            Work::Wash => {
                self.settings.washed.iter().any(|module| parameters[i].belongs_to(module))
            }
            Work::Module { parameter, length } => {
                parameters[i].belongs_to(&parameters[parameter].name[..length])
            }
            Work::Sensor(_) => false,
        })
    }

    pub fn identify(&self, maintenance: Maintenance) -> Result<Work> {
        let parameters = &self.wear.parameters;
        let names = || parameters.iter().map(|p| p.name.as_str()).collect::<Vec<_>>().join(", ");
        match maintenance {
            Maintenance::Wash => {
                ensure!(
                    self.concerned(Work::Wash).next().is_some(),
                    "a wash cleans {}, but the health parameters are {}; set `washed`",
                    self.settings.washed.join(", "),
                    names()
                );
                Ok(Work::Wash)
            }
            Maintenance::Module(module) => {
                let parameter = parameters.iter().take_while(|p| !p.belongs_to(module)).count();
                ensure!(
                    parameter < parameters.len(),
                    "there is no module {module:?}: the health parameters are {}",
                    names()
                );
                Ok(Work::Module { parameter, length: module.len() })
            }
            Maintenance::Sensor(index) => {
                let count = self.layout.sensors;
                ensure!(index < count, "there is no sensor {index}: the model has {count}");
                Ok(Work::Sensor(index))
            }
        }
    }

    /// Washes or replaces the modules concerned. `before` is scratch space as long as the state.
    pub fn restore_health(&self, work: Work, beliefs: &mut Beliefs, before: &mut [f64]) {
        let (layout, concerned) = (self.layout, self.concerned(work));
        let is_wash = matches!(work, Work::Wash);
        let recovery = if is_wash { self.settings.wash_recovery } else { 1.0 };
        before.copy_from_slice(&beliefs.filter.x);
        for i in concerned.clone() {
            let change = recovery.powi(2) * beliefs.filter.square_of(i);
            self.error.doubt_change(&mut beliefs.filter.p, i, change);
            beliefs.scale(i, 1.0 - recovery);
        }
        if is_wash {
            self.wear.doubt_wash(&mut beliefs.filter, concerned, before);
        } else {
            let indices = concerned.flat_map(|i| [i, layout.rate(i), layout.run_in(i)]);
            indices.clone().for_each(|index| beliefs.scale(index, 0.0));
            self.wear.renew(&mut beliefs.filter, indices);
        }
    }
}

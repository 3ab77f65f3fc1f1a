//! How a user's columns map to a model's variables, and the columns that an estimator gives back.

use serde::{Deserialize, Serialize};

use super::baseline::BaselineSpec;
use super::deviations::{Margin, Phase};
use crate::estimator::{Maintenance, SensorStatus};
use crate::linalg::check;
use crate::model::Signature;
use crate::{Result, Variable, ensure};

/// The columns around an estimator.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Columns {
    /// The value of each of the model's inputs that no column gives.
    pub constants: Vec<f64>,
    /// The columns that give inputs.
    pub conditions: Vec<Column>,
    /// One column for each of the model's sensors, in their order.
    pub sensors: Vec<Column>,
    /// The unmeasured outputs that are wanted.
    pub outputs: Vec<Column>,
    /// Whether there are inputs for maintenance events.
    pub maintenance: bool,
    /// When given, each engine is measured against its own first rows.
    pub baseline: Option<BaselineSpec>,
    /// The model's phases of flight, if it has any. Rows of none are set aside.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub phases: Vec<Phase>,
    /// Whether there are inputs for the deviations of the aircraft's other engines.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub sisters: bool,
    /// When given, the hot-day EGT margin is among the outputs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub margin: Option<Margin>,
}

/// One column, whose value in the model's unit is `scale * value + offset`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Column {
    /// The column's name and unit.
    pub variable: Variable,
    /// Its place among the model's variables of that role.
    pub index: usize,
    /// The factor of the conversion.
    pub scale: f64,
    /// The offset of the conversion.
    pub offset: f64,
    /// Whether the estimator works with its logarithm.
    #[serde(default)]
    pub logarithm: bool,
    /// Whether it is a valve, open unless it is 0. Without a value it is in its usual position.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub flag: bool,
}

impl Column {
    /// What the estimator sees of a value: not finite if it cannot be one of this column's.
    #[inline]
    pub(super) fn to_model(&self, value: f64) -> f64 {
        let value = self.scale * value + self.offset;
        if self.logarithm { value.ln() } else { value }
    }

    #[inline]
    pub(super) fn to_column(&self, value: f64) -> f64 {
        (value - self.offset) / self.scale
    }

    /// The reading that the estimator would see as `seen`.
    pub(super) fn reading_of(&self, seen: f64) -> f64 {
        self.to_column(if self.logarithm { seen.exp() } else { seen })
    }

    /// What a `change` from `seen`, both as the estimator sees them, is in the column's unit.
    pub(super) fn change_from(&self, seen: f64, change: f64) -> f64 {
        (if self.logarithm { seen.exp() * change.exp_m1() } else { change }) / self.scale
    }

    /// The size, in the column's unit, of the part of `reading` that the estimator sees as `part`.
    #[inline]
    pub(super) fn part_of(&self, reading: f64, part: f64) -> f64 {
        if self.logarithm && part != 0.0 {
            -(reading + self.offset / self.scale) * (-part).exp_m1()
        } else {
            part / self.scale
        }
    }
}

/// What became of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ModelStatus {
    Ok,
    OutOfRange,
    NoAnswer,
    Baseline,
    PoorFit,
    SetAside,
}

/// A kind of maintenance that has an input of its own.
#[derive(Clone, Debug)]
pub(super) enum Work {
    Wash,
    Module(String),
    Sensor(usize),
}

impl Work {
    pub fn event(&self) -> Maintenance<'_> {
        match self {
            Self::Wash => Maintenance::Wash,
            Self::Module(module) => Maintenance::Module(module),
            Self::Sensor(sensor) => Maintenance::Sensor(*sensor),
        }
    }
}

impl Columns {
    pub(super) fn check(&self, signature: &Signature) -> Result<()> {
        check::vector("the constant inputs", &self.constants, signature.inputs.len())?;
        let fit = |columns: &[Column], count: usize| {
            columns.iter().all(|column| column.index < count && column.scale.is_normal())
        };
        let mut sensors_named = (self.phases.iter().flat_map(|phase| &phase.unread))
            .chain(self.margin.iter().map(|margin| &margin.sensor));
        ensure!(
            fit(&self.conditions, signature.inputs.len())
                && fit(&self.outputs, signature.outputs.len())
                && fit(&self.sensors, signature.sensors.len())
                && sensors_named.all(|&index| index < signature.sensors.len())
                && self.sensors.iter().map(|column| column.index).eq(0..signature.sensors.len()),
            "the columns do not fit the model's variables"
        );
        Ok(())
    }

    pub(super) fn works(&self, signature: &Signature) -> Vec<Work> {
        if !self.maintenance {
            return Vec::new();
        }
        let mut modules: Vec<&str> = Vec::new();
        for Variable { name, .. } in &signature.health {
            let module = name.split_once('_').map_or(&name[..], |(module, _)| module);
            if !modules.contains(&module) {
                modules.push(module);
            }
        }
        let modules = modules.into_iter().map(|module| Work::Module(module.into()));
        let sensors = (0..self.sensors.len()).map(Work::Sensor);
        [Work::Wash].into_iter().chain(modules).chain(sensors).collect()
    }

    pub(super) fn input_variables(&self, works: &[Work]) -> Vec<Variable> {
        let flag = |work: &Work| {
            let replaced = match work {
                Work::Wash => {
                    return Variable::new("wash", "", "1 on the first sample after a wash", 0.0);
                }
                Work::Module(module) => module,
                Work::Sensor(sensor) => &self.sensors[*sensor].variable.name,
            };
            let description = format!("1 on the first sample after {replaced} is replaced");
            Variable::new(&format!("replace_{replaced}"), "", &description, 0.0)
        };
        let columns = self.conditions.iter().chain(&self.sensors);
        let sisters =
            self.sensors.iter().filter(|_| self.sisters).map(|Column { variable, .. }| {
                let description = format!("Deviation of {} on the other engines", variable.name);
                Variable::new(&format!("{}_sisters", variable.name), "", &description, 0.0)
            });
        let given = columns.map(|column| column.variable.clone());
        given.chain(works.iter().map(flag)).chain(sisters).collect()
    }

    /// In the order in which `Row::write` writes them.
    pub(super) fn output_variables(
        &self,
        signature: &Signature,
        extras: Vec<Variable>,
    ) -> Vec<Variable> {
        let sensors = || self.sensors.iter().map(|column| &column.variable);
        let mut all = signature.health.clone();
        all.extend(signature.health.iter().map(|h| h.difference("sd", "Standard deviation of")));
        all.extend(
            signature.states.iter().map(|state| Variable {
                name: format!("{}_estimate", state.name),
                ..state.clone()
            }),
        );
        all.extend(self.outputs.iter().map(|column| column.variable.clone()));
        all.extend(sensors().map(|y| y.difference("residual", "Reading less prediction of")));
        all.extend(sensors().map(|y| y.difference("fault", "Estimated error of sensor")));
        all.extend(sensors().map(|Variable { name, .. }| {
            let description = format!("State of sensor {name}");
            Variable::coded(&format!("{name}_status"), &description, &SensorStatus::LABELS)
        }));
        let labels = ["ok", "out_of_range", "no_answer", "baseline", "poor_fit", "set_aside"];
        all.push(Variable::coded("model_status", "What the model made of the row", &labels));
        all.extend(extras);
        all
    }
}

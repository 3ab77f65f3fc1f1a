//! Named quantities.

use serde::{Deserialize, Serialize};

/// One scalar that a model or a block takes or gives.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Variable {
    /// Unique among its owner's variables of the same role.
    pub name: String,
    /// As Pint spells it (`K`, `kg/s`, `rpm`); empty for a pure number or an unknown unit.
    pub unit: String,
    /// One line for people.
    pub description: String,
    /// A typical value in `unit`: an FMU's start value, and the scale of a finite difference.
    pub nominal: f64,
    /// A residual or a spread, to which a unit's offset does not apply.
    pub is_difference: bool,
    /// When not empty, the variable is a code: value `i` means `labels[i]`.
    pub labels: Vec<String>,
}

impl Variable {
    /// A plain quantity.
    pub fn new(name: &str, unit: &str, description: &str, nominal: f64) -> Self {
        Self {
            name: name.into(),
            unit: unit.into(),
            description: description.into(),
            nominal,
            ..Self::default()
        }
    }

    /// A difference of two values of this one, named with a suffix. Its name ends the description.
    pub fn difference(&self, suffix: &str, description: &str) -> Self {
        let Self { name, unit, .. } = self;
        Self {
            is_difference: true,
            ..Self::new(&format!("{name}_{suffix}"), unit, &format!("{description} {name}"), 0.0)
        }
    }

    /// A code whose value `i` means `labels[i]`.
    pub fn coded(name: &str, description: &str, labels: &[impl AsRef<str>]) -> Self {
        Self {
            labels: labels.iter().map(|label| label.as_ref().into()).collect(),
            ..Self::new(name, "", description, 0.0)
        }
    }
}

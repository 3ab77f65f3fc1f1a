//! An FMU's variables. Value references are positions in this one list, from which the XML of
//! both back ends is written.

use std::collections::BTreeSet;
use std::ops::Range;

use gaspath_core::Variable;
use gaspath_core::block::Interface;
use gaspath_core::description::Setting;
use serde::Serialize;

/// Who writes a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Causality {
    /// Time.
    Independent,
    /// The importer, for each step.
    Input,
    /// The importer, between steps.
    Parameter,
    /// The FMU.
    Output,
}

/// How a value crosses the C interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Type {
    /// `fmi2Real` or `fmi3Float64`.
    Real,
    /// `fmi2Integer` or `fmi3Int32`: codes and counts.
    Integer,
}

/// One variable of an FMU.
#[derive(Clone, Debug, Serialize)]
pub struct Scalar {
    /// Its name, unit and meaning.
    #[serde(flatten)]
    pub variable: Variable,
    /// Who writes it.
    pub causality: Causality,
    /// How it is read and written.
    pub r#type: Type,
    /// Whether it is a parameter that only matters before the first sample.
    pub is_fixed: bool,
}

/// Where each kind of variable lies in the list.
#[derive(Clone, Debug)]
pub struct Places {
    pub inputs: Range<usize>,
    pub parameters: Range<usize>,
    pub outputs: Range<usize>,
    pub sample_time: usize,
    pub sample_count: usize,
    pub time: usize,
    pub open_inputs: usize,
    pub settings: Range<usize>,
}

/// The block's variables, then the slave's own, then the settings.
pub fn list(interface: &Interface, settings: &[Setting]) -> (Vec<Scalar>, Places) {
    use Causality::*;
    let mut scalars = Vec::new();
    let mut add = |causality, variables: &[Variable]| {
        scalars.extend(variables.iter().map(|variable| Scalar {
            r#type: if variable.labels.is_empty() { Type::Real } else { Type::Integer },
            variable: variable.clone(),
            causality,
            is_fixed: false,
        }));
        scalars.len() - variables.len()..scalars.len()
    };
    let own = |name, unit, description| [Variable::new(name, unit, description, 0.0)];
    let tuned: Vec<_> = settings.iter().map(|setting| setting.variable.clone()).collect();
    let places = Places {
        inputs: add(Input, &interface.inputs),
        parameters: add(Parameter, &interface.parameters),
        outputs: add(Output, &interface.outputs),
        sample_time: add(Output, &own("sample_time", "s", "When the outputs' sample was taken"))
            .start,
        sample_count: add(Output, &own("sample_count", "", "Samples taken so far")).start,
        time: add(Independent, &own("time", "s", "Simulation time")).start,
        open_inputs: add(Output, &own("open_inputs", "", "Conditions and sensors not connected"))
            .start,
        settings: add(Parameter, &tuned),
    };
    for count in [places.sample_count, places.open_inputs] {
        scalars[count].r#type = Type::Integer;
    }
    for (scalar, setting) in scalars[places.settings.clone()].iter_mut().zip(settings) {
        scalar.is_fixed = setting.is_fixed;
    }

    // A block's names are unique within a role only; FMI wants them unique across roles.
    let mut taken = BTreeSet::new();
    for Scalar { variable, .. } in &mut scalars {
        while !taken.insert(variable.name.clone()) {
            variable.name.push_str("_out");
        }
    }
    (scalars, places)
}

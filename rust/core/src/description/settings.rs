//! The numbers of a description that can be changed without a new design: an FMU's parameters.

use std::ops::Range;

use super::{BlockSpec, Description, EstimatorSpec, External, Method};
use crate::filter::WILD_THRESHOLD;
use crate::linalg::Table;
use crate::{Result, Variable, ensure};

/// A reading is invalid no nearer to the model than this many of its standard deviations.
const LEAST_INVALID: f64 = 30.0;

/// One such number.
#[derive(Clone, Debug)]
pub struct Setting {
    /// Its name and unit; `nominal` is its value in the description.
    pub variable: Variable,
    /// Whether it only matters before the first sample.
    pub is_fixed: bool,
    target: Target,
}

#[derive(Clone, Copy, Debug)]
enum Target {
    /// Of a sensor, with the estimator's unit over the setting's.
    Noise(usize, f64),
    Initial(usize),
    InitialSd(usize),
    WildThreshold,
    HuberThreshold,
    IsolationThreshold,
    SpikeThreshold,
    Confidence,
}

impl Description {
    /// Which of the block's inputs are readings. Those before them are conditions.
    pub fn sensor_inputs(&self) -> Range<usize> {
        let BlockSpec::Estimator(spec) = &self.block else { return 0..0 };
        let conditions = spec.columns.conditions.len();
        conditions..conditions + spec.columns.sensors.len()
    }

    /// How many inputs, the last, are for the deviations of an aircraft's other engines.
    pub fn sister_inputs(&self) -> usize {
        match &self.block {
            BlockSpec::Estimator(spec) if spec.columns.sisters => spec.columns.sensors.len(),
            _ => 0,
        }
    }

    /// The settings of a description that is known to build.
    pub fn settings(&self, external: Option<&External>) -> Result<Vec<Setting>> {
        match &self.block {
            BlockSpec::Estimator(spec) => spec.settings(external),
            BlockSpec::Engine(_) => Ok(Vec::new()),
        }
    }

    /// This description with other values for its settings.
    pub fn changed(&self, settings: &[Setting], values: &[f64]) -> Result<Self> {
        let mut changed = self.clone();
        if let BlockSpec::Estimator(spec) = &mut changed.block {
            for (setting, &value) in settings.iter().zip(values) {
                if value != setting.variable.nominal {
                    spec.change(setting, value)?;
                }
            }
        }
        Ok(changed)
    }
}

impl EstimatorSpec {
    fn settings(&self, external: Option<&External>) -> Result<Vec<Setting>> {
        let model = self.model.build(external)?;
        let (signature, tuning) = (model.signature(), &self.filter.tuning);
        let mut settings = Vec::new();
        let mut add = |target, name: &str, unit: &str, about: &str, value| {
            let variable = Variable::new(name, unit, about, value);
            settings.push(Setting {
                variable: Variable {
                    is_difference: matches!(target, Target::Noise(..)),
                    ..variable
                },
                is_fixed: matches!(target, Target::Initial(_) | Target::InitialSd(_)),
                target,
            });
        };
        // Gains that were designed off line follow neither the noise nor the prior's spread.
        let is_on_line = !matches!(self.filter.method, Method::SteadyGain(_));
        for (i, column) in self.columns.sensors.iter().enumerate().filter(|_| is_on_line) {
            let Variable { name, unit, .. } = &column.variable;
            let (suffix, unit, scale) = match column.logarithm {
                true => ("noise_percent", "percent", 0.01),
                false => ("noise_sd", &unit[..], column.scale.abs()),
            };
            let about = format!("Standard deviation of the noise of {name}");
            let sd = tuning.r[i][i].sqrt() / scale;
            add(Target::Noise(i, scale), &format!("{name}_{suffix}"), unit, &about, sd);
        }
        for (i, Variable { name, unit, .. }) in
            signature.estimated().enumerate().skip(signature.states.len())
        {
            let about = format!("The {name} expected at the first sample");
            add(Target::Initial(i), &format!("{name}_initial"), unit, &about, tuning.x0[i]);
            if is_on_line {
                let (about, sd) =
                    (format!("Standard deviation of {name}_initial"), tuning.p0[i][i].sqrt());
                add(Target::InitialSd(i), &format!("{name}_initial_sd"), unit, &about, sd);
            }
        }
        let mut threshold = |target, name, about, value| add(target, name, "", about, value);
        if let Method::Monitor(monitor) = &self.filter.method {
            let about = "A reading this many standard deviations from the others is held out";
            threshold(Target::SpikeThreshold, "spike_threshold", about, monitor.spike_threshold);
            let about = "The probability at which an event is reported";
            threshold(Target::Confidence, "confidence", about, monitor.confidence);
        } else {
            let about = "A sample this many standard deviations off waits to be confirmed";
            threshold(Target::WildThreshold, "wild_threshold", about, WILD_THRESHOLD);
        }
        if let Some(huber) = &self.filter.huber {
            let about = "Where the loss turns from square to linear, in standard deviations";
            threshold(Target::HuberThreshold, "huber_threshold", about, huber.threshold);
            let about = "The mean offset that has a sensor left out, in standard deviations";
            threshold(
                Target::IsolationThreshold,
                "isolation_threshold",
                about,
                huber.isolation_threshold,
            );
        }
        Ok(settings)
    }

    fn change(&mut self, setting: &Setting, value: f64) -> Result<()> {
        let (is_possible, wanted) = match setting.target {
            Target::Initial(_) => (true, "finite"),
            Target::InitialSd(_) => (value >= 0.0, "0 or more"),
            _ => (value > 0.0, "above 0"),
        };
        let name = &setting.variable.name;
        ensure!(is_possible && value.is_finite(), "{name} must be {wanted}, not {value}");
        let filter = &mut self.filter;
        match (setting.target, &mut filter.method, &mut filter.huber) {
            (Target::Noise(i, scale), ..) => {
                set_sd(&mut filter.tuning.r, i, scale * value);
                if let Some(limits) = &mut filter.tuning.invalid_beyond {
                    limits[i] = limits[i].max(LEAST_INVALID * scale * value);
                }
            }
            (Target::Initial(i), ..) => filter.tuning.x0[i] = value,
            (Target::InitialSd(i), ..) => set_sd(&mut filter.tuning.p0, i, value),
            (Target::WildThreshold, ..) => filter.tuning.wild_threshold = Some(value),
            (Target::HuberThreshold, _, Some(huber)) => huber.threshold = value,
            (Target::IsolationThreshold, _, Some(huber)) => huber.isolation_threshold = value,
            (Target::SpikeThreshold, Method::Monitor(monitor), _) => {
                monitor.spike_threshold = value
            }
            (Target::Confidence, Method::Monitor(monitor), _) => monitor.confidence = value,
            _ => ensure!(false, "this estimator has no {name}"),
        }
        Ok(())
    }
}

/// Gives one variable another standard deviation, and keeps its correlations.
fn set_sd(covariance: &mut Table, i: usize, sd: f64) {
    let before = covariance[i][i].sqrt();
    let factor = if before > 0.0 { sd / before } else { 0.0 };
    covariance[i].iter_mut().for_each(|element| *element *= factor);
    covariance.iter_mut().for_each(|row| row[i] *= factor);
    covariance[i][i] = sd * sd;
}

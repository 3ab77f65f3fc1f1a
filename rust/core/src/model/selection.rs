//! A model seen through one engine's instruments.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::{Jacobians, Measurement, Model, Signature};
use crate::{Error, Result, Variable, ensure};

/// Which of a model's variables an estimator works with.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Selection {
    /// The sensors. Two lanes of one probe have the same source.
    pub sensors: Vec<Channel>,
    /// The health parameters to estimate, by index; the others stay at zero.
    pub health: Vec<usize>,
}

/// One sensor.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Channel {
    /// Its own name.
    pub name: String,
    /// The index of what it measures, among the model's sensors.
    pub source: usize,
    /// Whether it is read as a logarithm, which makes noise that is a share of the reading constant.
    pub logarithm: bool,
}

struct Selected {
    model: Box<dyn Model>,
    signature: Signature,
    sensors: Vec<Channel>,
    /// Where each element of `x` lies in the model's.
    places: Vec<usize>,
    /// How each sensor moves with its source.
    slopes: Vec<f64>,
    x: Vec<f64>,
    next: Vec<f64>,
    transition: DMatrix<f64>,
    answer: Measurement,
}

impl Selection {
    /// The model with only these sensors and health parameters.
    pub fn apply(&self, model: Box<dyn Model>) -> Result<Box<dyn Model>> {
        let whole = model.signature();
        ensure!(
            self.sensors.iter().all(|channel| channel.source < whole.sensors.len())
                && self.health.iter().all(|&index| index < whole.health.len()),
            "the selection names a sensor or health parameter that the model does not have"
        );
        let sensor = |Channel { name, source, logarithm }: &Channel| {
            let source = &whole.sensors[*source];
            if *logarithm {
                Variable::new(name, "", &source.description, source.nominal.max(1e-300).ln())
            } else {
                Variable { name: name.clone(), ..source.clone() }
            }
        };
        let (states, size) = (whole.states.len(), whole.size());
        Ok(Box::new(Selected {
            signature: Signature {
                sensors: self.sensors.iter().map(sensor).collect(),
                health: self.health.iter().map(|&index| whole.health[index].clone()).collect(),
                ..whole.clone()
            },
            sensors: self.sensors.clone(),
            places: (0..states).chain(self.health.iter().map(|index| states + index)).collect(),
            slopes: vec![1.0; self.sensors.len()],
            x: vec![0.0; size],
            next: vec![0.0; size],
            transition: DMatrix::zeros(size, size),
            answer: Measurement::new(whole),
            model,
        }))
    }
}

impl Selected {
    fn scatter(&mut self, x: &[f64]) {
        self.places.iter().zip(x).for_each(|(&place, &value)| self.x[place] = value);
    }

    fn gather(&self, from: &[f64], to: &mut [f64]) {
        self.places.iter().zip(to).for_each(|(&place, value)| *value = from[place]);
    }

    fn select(&mut self, wanted: Jacobians, out: &mut Measurement) -> Result<()> {
        let whole = &self.answer;
        for (i, channel) in self.sensors.iter().enumerate() {
            let value = whole.y[channel.source];
            if channel.logarithm && value <= 0.0 {
                return Err(Error::Model(format!(
                    "the model gives {value} for {}, so its noise cannot be a percentage",
                    channel.name
                )));
            }
            (out.y[i], self.slopes[i]) =
                if channel.logarithm { (value.ln(), 1.0 / value) } else { (value, 1.0) };
        }
        let convert = |to: &mut [f64], from: &[f64]| {
            for ((to, channel), slope) in to.iter_mut().zip(&self.sensors).zip(&self.slopes) {
                *to = slope * from[channel.source];
            }
        };
        if wanted >= Jacobians::State {
            for (j, &place) in self.places.iter().enumerate() {
                convert(
                    out.dy_dx.column_mut(j).as_mut_slice(),
                    whole.dy_dx.column(place).as_slice(),
                );
                out.dz_dx.column_mut(j).copy_from(&whole.dz_dx.column(place));
            }
        }
        if wanted >= Jacobians::StateAndInput {
            for (mut to, from) in out.dy_du.column_iter_mut().zip(whole.dy_du.column_iter()) {
                convert(to.as_mut_slice(), from.as_slice());
            }
        }
        out.z.copy_from_slice(&whole.z);
        out.z_variance.copy_from_slice(&whole.z_variance);
        (out.in_range, out.phase) = (whole.in_range, whole.phase);
        Ok(())
    }
}

impl Model for Selected {
    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn measure(
        &mut self,
        x: &[f64],
        u: &[f64],
        wanted: Jacobians,
        out: &mut Measurement,
    ) -> Result<()> {
        self.scatter(x);
        self.model.measure(&self.x, u, wanted, &mut self.answer)?;
        self.select(wanted, out)
    }

    fn predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        next: &mut [f64],
        transition: Option<&mut DMatrix<f64>>,
    ) -> Result<()> {
        self.scatter(x);
        let whole = transition.is_some().then_some(&mut self.transition);
        self.model.predict(&self.x, u, dt, &mut self.next, whole)?;
        self.gather(&self.next, next);
        if let Some(transition) = transition {
            for (column, &place) in
                transition.as_mut_slice().chunks_exact_mut(x.len()).zip(&self.places)
            {
                self.gather(self.transition.column(place).as_slice(), column);
            }
        }
        Ok(())
    }

    fn measure_and_predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        out: &mut Measurement,
        next: &mut [f64],
    ) -> Result<()> {
        self.scatter(x);
        self.model.measure_and_predict(&self.x, u, dt, &mut self.answer, &mut self.next)?;
        self.gather(&self.next, next);
        self.select(Jacobians::None, out)
    }

    fn trim(&mut self, x: &mut [f64], u: &[f64]) -> Result<()> {
        self.scatter(x);
        self.model.trim(&mut self.x, u)?;
        self.gather(&self.x, x);
        Ok(())
    }

    fn sample_period(&self) -> f64 {
        self.model.sample_period()
    }

    fn is_dynamic(&self) -> bool {
        self.model.is_dynamic()
    }

    fn is_linear(&self) -> bool {
        self.model.is_linear() && self.sensors.iter().all(|channel| !channel.logarithm)
    }

    fn memory(&self) -> &[f64] {
        self.model.memory()
    }

    fn memory_mut(&mut self) -> &mut [f64] {
        self.model.memory_mut()
    }
}

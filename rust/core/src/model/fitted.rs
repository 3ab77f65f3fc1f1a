//! A steady engine model fitted to a table.
//!
//! Health and conditions are scaled into a vector `v`. Each response, or its logarithm, is a sum of
//! monomials of `v` and of hinges `sqrt(1 + a²)`, with `a` affine in `v`. A hinge is a rounded
//! corner: it follows the change of slope at a map's grid line, and extrapolates linearly.

use serde::{Deserialize, Serialize};

use super::{Jacobians, Measurement, Model, Signature};
use crate::linalg::{Padded, Start, check, product};
use crate::{Error, Result, ensure};

/// The most factors that a monomial may have.
const MAX_DEGREE: usize = 4;

/// A fitted model, as `gaspath fit` stores it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FittedSpec {
    /// The model's variables; it has no dynamic states.
    pub signature: Signature,
    /// How each health parameter, then each condition, becomes an element of `v`.
    pub axes: Vec<Axis>,
    /// The fitted range.
    pub limits: Vec<Limit>,
    /// The factors of each monomial, as indices into `v`.
    pub monomials: Vec<Vec<usize>>,
    /// For each hinge, the weights of `v` in its argument, then the constant.
    pub hinges: Vec<Vec<f64>>,
    /// For each monomial, then each hinge, its coefficient in each sensor, then each output.
    pub coefficients: Vec<Vec<f64>>,
    /// For each sensor, then each output, whether the sum is its logarithm.
    pub logarithmic: Vec<bool>,
    /// The rms error of each output's sum on rows left out of the fit, if that is known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub output_errors: Vec<f64>,
}

/// The scaling of one argument.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Axis {
    /// If set, the argument is replaced by `ln(argument / knee)`, continued as a line below `knee`.
    pub knee: Option<f64>,
    /// Subtracted next.
    pub centre: f64,
    /// The divisor.
    pub scale: f64,
    /// The element of `v` beyond which, on either side, the model gives no answer.
    pub reach: Option<f64>,
}

impl Axis {
    /// The element of `v`, and its derivative by the argument.
    fn apply(&self, argument: f64) -> (f64, f64) {
        let (value, slope) = match self.knee {
            Some(knee) if argument > knee => ((argument / knee).ln(), 1.0 / argument),
            Some(knee) => (argument / knee - 1.0, 1.0 / knee),
            None => (argument, 1.0),
        };
        ((value - self.centre) / self.scale, slope / self.scale)
    }

    fn is_valid(&self) -> bool {
        let positive = |value: f64| value > 0.0 && value.is_finite();
        self.centre.is_finite()
            && positive(self.scale)
            && self.knee.is_none_or(positive)
            && self.reach.is_none_or(positive)
    }
}

/// Two opposite faces of the fitted range: `low <= weights · v <= high`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Limit {
    /// The faces' normal.
    pub weights: Vec<f64>,
    /// The least value in range.
    pub low: f64,
    /// The greatest value in range.
    pub high: f64,
}

impl FittedSpec {
    /// Checks the spec and makes the model.
    pub fn build(&self) -> Result<Box<dyn Model>> {
        self.check()?;
        let (arguments, responses) = (self.axes.len(), self.logarithmic.len());
        let (hinges, terms) = (self.hinges.len(), self.monomials.len() + self.hinges.len());
        for limit in &self.limits {
            check::vector("a limit's weights", &limit.weights, arguments)?;
        }
        let normals =
            Padded::from_fn(arguments, self.limits.len(), |i, j| self.limits[j].weights[i]);
        Ok(Box::new(Fitted {
            weights: check::matrix("hinges", &self.hinges, hinges, arguments + 1)?.transposed(),
            coefficients: check::matrix("coefficients", &self.coefficients, terms, responses)?,
            normals,
            v: vec![0.0; arguments],
            dv: vec![0.0; arguments],
            hinge_slopes: vec![0.0; hinges],
            along_normals: vec![0.0; self.limits.len()],
            terms: Padded::zeros(1 + arguments, terms),
            sums: Padded::zeros(1 + arguments, responses),
            spec: self.clone(),
        }))
    }

    /// How far these conditions lie from the centre, as a share of the model's reach.
    pub(super) fn remoteness(&self, u: &[f64]) -> f64 {
        let axes = self.axes[self.signature.health.len()..].iter().zip(u);
        let shares = axes.filter_map(|(axis, &u)| Some(axis.apply(u).0.abs() / axis.reach?));
        shares.fold(0.0, f64::max)
    }

    fn check(&self) -> Result<()> {
        let Signature { states, health, inputs, sensors, outputs } = &self.signature;
        let (arguments, responses) = (health.len() + inputs.len(), sensors.len() + outputs.len());
        ensure!(states.is_empty(), "a fitted model has no dynamic states, got {}", states.len());
        ensure!(!sensors.is_empty(), "a fitted model needs at least one sensor");
        for (name, found, expected) in [
            ("axes", self.axes.len(), arguments),
            ("logarithmic", self.logarithmic.len(), responses),
        ] {
            ensure!(found == expected, "fitted model: {name} has {found} entries, not {expected}");
        }
        ensure!(
            self.axes.iter().all(Axis::is_valid),
            "fitted model: axes need a finite centre and a positive scale, knee and reach"
        );
        ensure!(
            self.monomials
                .iter()
                .all(|m| m.len() <= MAX_DEGREE && m.iter().all(|&i| i < arguments)),
            "fitted model: monomials may have up to {MAX_DEGREE} factors, each below {arguments}"
        );
        Ok(())
    }
}

struct Fitted {
    spec: FittedSpec,
    /// A column for each hinge.
    weights: Padded,
    coefficients: Padded,
    /// A column for each limit.
    normals: Padded,
    v: Vec<f64>,
    /// The derivative of each element of `v` by its argument.
    dv: Vec<f64>,
    hinge_slopes: Vec<f64>,
    along_normals: Vec<f64>,
    /// The value of each monomial and hinge, above its derivative by each element of `v`.
    terms: Padded,
    /// The same for each response's sum.
    sums: Padded,
}

impl Fitted {
    fn scale(&mut self, x: &[f64], u: &[f64]) -> Result<()> {
        for (i, (axis, &argument)) in self.spec.axes.iter().zip(x.iter().chain(u)).enumerate() {
            (self.v[i], self.dv[i]) = axis.apply(argument);
            if axis.reach.is_some_and(|reach| self.v[i].abs() > reach) {
                let Signature { health, inputs, .. } = &self.spec.signature;
                let name = health.iter().chain(inputs).nth(i).map_or("", |v| &v.name);
                return Err(Error::Model(format!(
                    "{name} = {argument} is far outside the fitted range"
                )));
            }
        }
        Ok(())
    }

    fn set_monomials(&mut self, wanted: usize) {
        let Self { spec, v, terms, .. } = self;
        for (term, factors) in spec.monomials.iter().enumerate() {
            terms[(0, term)] = factors.iter().map(|&i| v[i]).product();
            for (k, &i) in factors.iter().enumerate().filter(|&(_, &i)| i < wanted) {
                let others = factors[..k].iter().chain(&factors[k + 1..]);
                let power = factors.iter().filter(|&&j| j == i).count() as f64;
                terms[(1 + i, term)] = power * others.map(|&j| v[j]).product::<f64>();
            }
        }
    }

    fn set_hinges(&mut self, wanted: usize) {
        let Self { spec, v, weights, hinge_slopes, terms, .. } = self;
        let first = spec.monomials.len();
        let values = &mut terms.row_mut(0)[first..];
        weights.write_product(weights.row(v.len()), v, values);
        for (value, slope) in values.iter_mut().zip(hinge_slopes.iter_mut()) {
            let argument = *value;
            *value = (1.0 + argument * argument).sqrt();
            *slope = argument / *value;
        }
        for i in 0..wanted {
            let derivatives = terms.row_mut(1 + i)[first..].iter_mut();
            for (derivative, (slope, weight)) in
                derivatives.zip(hinge_slopes.iter().zip(weights.row(i)))
            {
                *derivative = slope * weight;
            }
        }
    }

    /// Turns the first row of `sums` into the responses, and the others into their derivatives by
    /// the arguments.
    fn set_responses(&mut self, wanted: usize) -> Result<()> {
        let Self { spec, dv, sums, .. } = self;
        for (r, &logarithmic) in spec.logarithmic.iter().enumerate() {
            let gain = if logarithmic { sums[(0, r)].exp() } else { 1.0 };
            if !(gain.is_normal() && sums[(0, r)].is_finite()) {
                return Err(Error::Model(
                    "the fitted model overflows this far from its range".into(),
                ));
            }
            if logarithmic {
                sums[(0, r)] = gain;
            }
            for i in 0..wanted {
                sums[(1 + i, r)] *= gain * dv[i];
            }
        }
        Ok(())
    }

    fn is_in_range(&mut self) -> bool {
        self.normals.write_product(&[], &self.v, &mut self.along_normals);
        let mut limits = self.spec.limits.iter().zip(&self.along_normals);
        limits.all(|(limit, along)| (limit.low..=limit.high).contains(along))
    }
}

impl Model for Fitted {
    fn signature(&self) -> &Signature {
        &self.spec.signature
    }

    fn measure(
        &mut self,
        x: &[f64],
        u: &[f64],
        wanted: Jacobians,
        out: &mut Measurement,
    ) -> Result<()> {
        let wanted = match wanted {
            Jacobians::None => 0,
            Jacobians::State => x.len(),
            Jacobians::StateAndInput => x.len() + u.len(),
        };
        self.scale(x, u)?;
        self.set_monomials(wanted);
        self.set_hinges(wanted);
        let terms = self.terms.factor().rows(0..1 + wanted);
        let sums = self.sums.view_mut().rows(0..1 + wanted);
        product(sums, Start::Zero, terms, self.coefficients.view());
        self.set_responses(wanted)?;

        let sensors = out.y.len();
        let (y, z) = self.sums.row(0).split_at(sensors);
        out.y.copy_from_slice(y);
        out.z.copy_from_slice(z);
        for (i, variance) in out.z_variance.iter_mut().enumerate() {
            let size = if self.spec.logarithmic[sensors + i] { z[i] } else { 1.0 };
            *variance = self.spec.output_errors.get(i).map_or(0.0, |error| (error * size).powi(2));
        }
        for i in 0..wanted {
            let (dy, dz) = self.sums.row(1 + i).split_at(sensors);
            if i < x.len() {
                out.dy_dx.column_mut(i).copy_from_slice(dy);
                out.dz_dx.column_mut(i).copy_from_slice(dz);
            } else {
                out.dy_du.column_mut(i - x.len()).copy_from_slice(dy);
            }
        }
        out.in_range = self.is_in_range();
        Ok(())
    }
}

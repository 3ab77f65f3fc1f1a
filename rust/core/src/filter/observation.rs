//! A sample against the model, linearised: the residual, `C` and `R`.

use std::f64::consts::TAU;

use nalgebra::DVector;

use super::{Belief, Tuning};
use crate::estimator::{Estimate, Sample, SensorStatus};
use crate::linalg::check::{self, Definite};
use crate::linalg::{Independent, Padded, Start, product, residuals};
use crate::model::{Jacobians, Measurement, Model};
use crate::{Error, Result, ensure};

/// What an update needs to know of one sample.
#[derive(Clone, Debug)]
pub struct Observation {
    /// The model's answer.
    pub answer: Measurement,
    /// `C`, and `C'`: estimated variables by sensors.
    c: Padded,
    c_t: Padded,
    /// The covariance of the residual's noise, with that of the inputs.
    pub r: Padded,
    /// The residual; NaN for each reading that is to be left out.
    pub innovation: Vec<f64>,
    /// The noise of each sensor alone.
    pub sigma: Vec<f64>,
    sensor_noise: Padded,
    /// Its diagonal, if that is all of it and no inputs add to it.
    variances: Option<Vec<f64>>,
    input_noise: Option<InputNoise>,
    invalid_beyond: Vec<f64>,
    /// Where the model was asked; only outputs need it.
    point: Vec<f64>,
    /// Whether that was at zero, and the sensors there: all that is needed of it beside `C`.
    at_origin: bool,
    offset: Vec<f64>,
    linear: bool,
    /// Whether `answer` holds Jacobians that are good everywhere.
    linearised: bool,
    /// Whether `c_t`, or `r` and `sigma`, differ from the constant ones.
    c_varied: bool,
    r_varied: bool,
}

#[derive(Clone, Debug)]
struct InputNoise {
    covariance: Padded,
    h_t: Padded,
    spread: Padded,
    others: Padded,
}

impl Observation {
    /// Room for this model's observations.
    pub fn new(model: &dyn Model, tuning: &Tuning) -> Result<Self> {
        let signature = model.signature();
        let (size, sensors, inputs) =
            (signature.size(), signature.sensors.len(), signature.inputs.len());
        let r = check::covariance("R", &tuning.r, sensors, Definite::Strictly)?;
        let input_noise = match &tuning.input_noise {
            None => None,
            Some(table) => Some(InputNoise {
                covariance: check::covariance("input_noise", table, inputs, Definite::OrSingular)?,
                h_t: Padded::zeros(inputs, sensors),
                spread: Padded::zeros(inputs, sensors),
                others: r.clone(),
            }),
        };
        if let Some(limits) = &tuning.invalid_beyond {
            check::vector("invalid_beyond", limits, sensors)?;
        }
        Ok(Self {
            answer: Measurement::new(signature),
            variances: r.only_diagonal().filter(|_| input_noise.is_none()),
            c: Padded::zeros(sensors, size),
            c_t: Padded::zeros(size, sensors),
            innovation: vec![0.0; sensors],
            sigma: r.diagonal().map(f64::sqrt).collect(),
            sensor_noise: r.clone(),
            r,
            input_noise,
            invalid_beyond: tuning.invalid_beyond.clone().unwrap_or_default(),
            point: vec![0.0; size],
            at_origin: false,
            offset: vec![0.0; sensors],
            linear: model.is_linear(),
            linearised: false,
            c_varied: true,
            r_varied: false,
        })
    }

    /// Linearises the model at the belief's mean and compares the readings with it. Fills in the
    /// estimate's `residual`, `status` and `in_range`, and zeroes its `fault`.
    #[inline]
    pub fn observe(
        &mut self,
        model: &mut dyn Model,
        belief: &Belief,
        sample: &Sample,
        estimate: &mut Estimate,
    ) -> Result<()> {
        self.linearise(model, &belief.x, sample)?;
        self.compare(sample.y, &belief.p, estimate)
    }

    /// The first half of [`observe`](Self::observe): sets `answer`, `c_t` and `r`.
    #[inline]
    pub fn linearise(&mut self, model: &mut dyn Model, x: &[f64], sample: &Sample) -> Result<()> {
        let wanted = match (self.linearised, &self.input_noise) {
            (true, _) => Jacobians::None,
            (false, None) => Jacobians::State,
            (false, Some(_)) => Jacobians::StateAndInput,
        };
        // A linear model with neither inputs nor outputs is only an offset and `C`.
        let is_bare = self.linear && sample.u.is_empty() && self.answer.z.is_empty();
        let from_origin = is_bare || sample.varying.c.is_some();
        if from_origin {
            ensure!(self.linear, "a time-varying C needs a linear model");
            if !(self.at_origin && sample.u.is_empty()) {
                self.point.fill(0.0);
                model.measure(&self.point, sample.u, wanted, &mut self.answer)?;
                self.offset.copy_from_slice(&self.answer.y);
            }
        } else {
            if !self.answer.z.is_empty() {
                self.point.copy_from_slice(x);
            }
            model.measure(x, sample.u, wanted, &mut self.answer)?;
        }
        if let Some(c) = sample.varying.c {
            if !sample.varying.repeats_c {
                self.c.copy_from_slice(c);
                self.c_t.copy_from_transposed(&self.c);
            }
            self.c_varied = true;
        } else if self.c_varied {
            self.c_t.copy_from_slice(self.answer.dy_dx.as_slice());
            self.c.copy_from_transposed(&self.c_t);
            self.c_varied = !self.linear;
        }
        if from_origin {
            self.c_t.write_product(&self.offset, x, &mut self.answer.y);
        }
        (self.linearised, self.at_origin) = (self.linear, from_origin);
        self.set_noise(sample.varying.r);
        Ok(())
    }

    /// `C'`: estimated variables by sensors.
    #[inline]
    pub fn c_t(&self) -> &Padded {
        &self.c_t
    }

    /// Takes this `C'`, for a filter that does not linearise.
    pub fn set_c_t(&mut self, c_t: &Padded) {
        self.c_t.clone_from(c_t);
        self.c.copy_from_transposed(c_t);
    }

    /// These residuals as independent readings, if `R` is known to be diagonal.
    #[inline]
    pub fn independent<'a>(&'a self, residuals: &'a [f64]) -> Option<Independent<'a>> {
        let variances = self.variances.as_deref().filter(|_| !self.r_varied)?;
        Some(Independent { c: &self.c, triangular: false, variances, residuals })
    }

    /// Whether `c_t` and `r` are those of a linear model and of the sensors alone.
    #[inline]
    pub fn has_constant_matrices(&self) -> bool {
        !self.c_varied && !self.r_varied && self.input_noise.is_none()
    }

    /// Takes `answer` as the model's at `x`, when the caller has asked the model itself.
    pub fn answered_at(&mut self, x: &[f64]) {
        self.point.copy_from_slice(x);
        self.at_origin = false;
    }

    /// Lets a filter put its own predicted sensors, `C'` and `R` in place, for this step only.
    pub fn replace(&mut self, edit: impl FnOnce(&mut [f64], &mut Padded, &mut Padded)) {
        edit(&mut self.answer.y, &mut self.c_t, &mut self.r);
        self.c.copy_from_transposed(&self.c_t);
        (self.c_varied, self.r_varied) = (true, true);
    }

    /// `R = R_y + H R_u H'`, where `H` is how the sensors move with the inputs.
    #[inline]
    fn set_noise(&mut self, varying: Option<&[f64]>) {
        if varying.is_some() || self.r_varied {
            match varying {
                Some(r) => self.r.copy_from_slice(r),
                None => self.r.clone_from(&self.sensor_noise),
            }
            self.r.write_diagonal_roots(&mut self.sigma);
            self.r_varied = varying.is_some();
        }
        if let Some(InputNoise { covariance, h_t, spread, others }) = &mut self.input_noise {
            others.clone_from(if varying.is_some() { &self.r } else { &self.sensor_noise });
            h_t.copy_from_slice(self.answer.dy_du.as_slice());
            product(spread.view_mut(), Start::Zero, covariance.factor(), h_t.view());
            let start = Start::AddTo(others.view());
            product(self.r.view_mut(), start, h_t.factor().t(), spread.view());
        }
    }

    /// The second half of [`observe`](Self::observe): sets `innovation`. `p` is the prior's.
    #[inline(always)]
    pub fn compare(&mut self, y: &[f64], p: &Padded, estimate: &mut Estimate) -> Result<()> {
        estimate.status.fill(SensorStatus::Ok);
        let Estimate { residual, fault, status, .. } = estimate;
        let missing = |sensor: usize| status[sensor] = SensorStatus::Missing;
        let finite = residuals(y, &self.answer.y, [&mut self.innovation, residual], fault, missing);
        if !finite {
            return Err(Error::Model("the model's prediction of the sensors is not finite".into()));
        }
        estimate.in_range = self.answer.in_range;
        for (i, &limit) in self.invalid_beyond.iter().enumerate() {
            let excess = self.innovation[i].abs() - limit;
            // While the state is still unknown, a large residual says nothing against the sensor.
            if excess > 0.0 && excess > 5.0 * self.predicted_sd(i, p) {
                estimate.status[i] = SensorStatus::Invalid;
                estimate.fault[i] = std::mem::replace(&mut self.innovation[i], f64::NAN);
            }
        }
        Ok(())
    }

    /// The log of the residuals' Gaussian density, given the covariance `p` of the prediction.
    #[cold]
    pub(super) fn log_density(&self, p: &Padded) -> f64 {
        let read: Vec<_> =
            (0..self.sigma.len()).filter(|&j| !self.innovation[j].is_nan()).collect();
        let c = self.c.to_matrix().select_rows(&read);
        let r = self.r.to_matrix().select_rows(&read).select_columns(&read);
        let Some(root) = (&c * p.to_matrix() * c.transpose() + r).cholesky() else {
            return f64::NAN;
        };
        let residuals =
            DVector::from_iterator(read.len(), read.iter().map(|&j| self.innovation[j]));
        let square = residuals.dot(&root.solve(&residuals));
        0.0 - (square + root.ln_determinant() + read.len() as f64 * TAU.ln()) / 2.0
    }

    /// The standard deviation that a belief's covariance `p` gives a sensor's prediction.
    pub(super) fn predicted_sd(&self, sensor: usize, p: &Padded) -> f64 {
        let c = |j: usize| self.c_t[(j, sensor)];
        let pc = |i: usize| p.row(i).iter().enumerate().map(|(j, p)| p * c(j)).sum::<f64>();
        (0..self.point.len()).map(|i| c(i) * pc(i)).sum::<f64>().max(0.0).sqrt()
    }

    /// Writes the unmeasured outputs at `x`, to first order about where the model was asked.
    #[inline]
    pub fn write_outputs(&self, x: &[f64], z: &mut [f64]) {
        if z.is_empty() {
            return;
        }
        z.copy_from_slice(&self.answer.z);
        let columns = self.answer.dz_dx.as_slice().chunks_exact(z.len());
        for (column, (x, point)) in columns.zip(x.iter().zip(&self.point)) {
            z.iter_mut().zip(column).for_each(|(z, slope)| *z += slope * (x - point));
        }
    }
}

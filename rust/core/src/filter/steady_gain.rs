//! Filters whose covariances were found off line, one for each point of a schedule.
//!
//! This is the steady Kalman filter and, in Csank and Connolly, the OTKF (9)-(11), and the EKF and
//! OTEKF (15)-(16). Tuners `q = V h` need no code here: their covariance, mapped to health, has
//! rank only where `V` lets health move. Health without variance stays at its prior.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::fixed_gain_error::Growth;
use super::recursion::Algorithm;
use super::stages::{FilterState, Stages, Step};
use super::{Belief, Tuning};
use crate::estimator::SensorStatus;
use crate::linalg::check::{self, Definite};
use crate::linalg::{Padded, Table};
use crate::model::schedule::Schedule;
use crate::model::{Jacobians, Signature, variance_of_row};
use crate::{Error, Result, ensure};

/// A schedule of steady covariances, and how it is used.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// What the points are scheduled on, as indices into `x` followed by `u`.
    pub axes: Vec<usize>,
    /// The design points.
    pub points: Vec<Point>,
    /// The share of the health update that is applied.
    pub health_step: f64,
    /// Whether the model is asked once a step. Its outputs then lag the last reading by one step.
    pub single_call: bool,
}

/// The steady filter at one point.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Point {
    /// The point's value on each axis.
    pub at: Vec<f64>,
    /// The covariance before the update.
    pub covariance: Table,
    /// Sensors by estimated variables.
    pub sensitivity: Table,
    /// What the error's covariance needs.
    #[serde(default)]
    pub motion: Option<Motion>,
}

/// More of the model at a point. Each matrix has a column for each estimated variable.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Motion {
    /// The rows of `A` for the dynamic states.
    pub transition: Table,
    /// `F`
    pub outputs: Table,
}

/// The variances of the error at one point: of `x`, then of `z`.
struct Errors {
    /// `[I; F]`
    read: DMatrix<f64>,
    informed: Growth,
    blind: Growth,
}

struct Design {
    prior: Padded,
    posterior: Padded,
    c_t: Padded,
    gain_t: Padded,
    errors: Option<Errors>,
}

pub struct SteadyGain {
    schedule: Schedule,
    designs: Vec<Design>,
    /// The design whose `C` the observation holds.
    observed: Option<usize>,
    health_step: f64,
    single_call: bool,
    predicted: Vec<f64>,
    weighted: Vec<f64>,
    variances: Vec<f64>,
}

impl SteadyGain {
    pub fn new(settings: &Settings, stages: &mut Stages, tuning: &Tuning) -> Result<Self> {
        let Settings { axes, points, health_step, single_call } = settings;
        ensure!(
            *health_step > 0.0 && *health_step <= 1.0,
            "health_step must be above 0 and at most 1; got {health_step}"
        );
        stages.separate_constraints()?;
        let signature = stages.model.signature();
        let places: Vec<_> = points.iter().map(|point| &point.at[..]).collect();
        let r = stages.observation.r.to_matrix();
        let (size, states) = (signature.size(), signature.states.len());
        let shares = DMatrix::from_fn(size, size, |i, j| {
            f64::from(i == j) * if i < states { 1.0 } else { *health_step }
        });
        // A scaled update is the gain for a walk that is smaller by as much.
        let q = &shares * stages.predictor.q().to_matrix() * &shares;
        let world = World { signature, p0: tuning.prior(size)?.p.to_matrix(), q, r, shares };
        let designs = points.iter().map(|point| Design::new(point, &world));
        Ok(Self {
            schedule: Schedule::new(axes, &places, signature)?,
            designs: designs.collect::<Result<_>>()?,
            observed: None,
            health_step: *health_step,
            single_call: *single_call,
            predicted: vec![0.0; signature.size()],
            weighted: vec![0.0; signature.sensors.len()],
            variances: vec![0.0; size + signature.outputs.len()],
        })
    }

    fn predict(&mut self, stages: &mut Stages, step: Step, belief: &mut Belief) -> Result<()> {
        if self.single_call
            && step.before.started
            && stages.predictor.periods(step.sample.dt) == 1.0
        {
            belief.x.iter_mut().zip(&step.before.drift).for_each(|(x, drift)| *x += drift);
        } else if stages.model.is_dynamic() {
            stages.advance(step, belief, |model, _, belief, u, length| {
                model.predict(&belief.x, u, length, &mut self.predicted, None)?;
                belief.x.copy_from_slice(&self.predicted);
                Ok(())
            })?;
        }
        Ok(())
    }

    fn ask_model(&mut self, stages: &mut Stages, u: &[f64], state: &mut FilterState) -> Result<()> {
        let (model, x) = (&mut *stages.model, &state.belief.x);
        let answer = &mut stages.observation.answer;
        if self.single_call {
            model.measure_and_predict(x, u, model.sample_period(), answer, &mut self.predicted)?;
            for ((drift, next), x) in state.drift.iter_mut().zip(&self.predicted).zip(x) {
                *drift = next - x;
            }
        } else {
            let wanted = if answer.z.is_empty() { Jacobians::None } else { Jacobians::State };
            model.measure(x, u, wanted, answer)?;
        }
        stages.observation.answered_at(x);
        Ok(())
    }

    /// Writes the standard deviations. `is_corrected` if this step found its own covariance.
    fn report_spread(&mut self, stages: &Stages, state: &mut FilterState, is_corrected: bool) {
        let FilterState { belief, estimate, exposure, .. } = state;
        self.variances.fill(0.0);
        for &(point, weight) in self.schedule.weights() {
            let Some(errors) = &self.designs[point].errors else {
                return belief.write_sd(&mut estimate.sd);
            };
            errors.informed.add_to(&mut self.variances, exposure.informed, weight);
            if exposure.blind > 0.0 {
                errors.blind.add_to(&mut self.variances, exposure.blind, weight);
            }
        }
        let nearest = &self.designs[self.schedule.nearest()];
        if let Some(Errors { read, .. }) = nearest.errors.as_ref().filter(|_| is_corrected) {
            let excess = |i, j| belief.p[(i, j)] - nearest.posterior[(i, j)];
            for (row, variance) in self.variances.iter_mut().enumerate() {
                *variance += variance_of_row(read, row, excess).max(0.0);
            }
        }
        let (of_x, of_z) = self.variances.split_at(belief.x.len());
        estimate.sd.iter_mut().zip(of_x).for_each(|(sd, variance)| *sd = variance.sqrt());
        let own = &stages.observation.answer.z_variance;
        for ((sd, variance), own) in estimate.z_sd.iter_mut().zip(of_z).zip(own) {
            *sd = (variance + own).sqrt();
        }
    }
}

impl Algorithm for SteadyGain {
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        let sample = step.sample;
        ensure!(sample.varying.is_empty(), "a steady gain takes no time-varying matrices");
        self.predict(stages, step, &mut state.belief)?;
        self.ask_model(stages, sample.u, state)?;
        self.predicted.copy_from_slice(&state.belief.x);
        let within = self.schedule.locate(&state.belief.x, sample.u);
        let index = self.schedule.nearest();
        let nearest = &self.designs[index];
        if self.observed != Some(index) {
            self.observed = Some(index);
            stages.observation.set_c_t(&nearest.c_t);
        }
        state.belief.p.clone_from(&nearest.prior);
        // A random walk's steady variance, and its gain, grow as the root of the time between samples.
        let stretch = stages.gap_periods(step).map(f64::sqrt);
        if let Some(stretch) = stretch {
            state.belief.p.add_scaled(stretch - 1.0, &nearest.prior);
            stages.widen_for_gap(&mut state.belief.p);
        }
        stages.compare(step, state)?;
        state.estimate.in_range &= within;

        let innovation = &stages.observation.innovation;
        let lacks_readings = innovation.iter().any(|value| value.is_nan());
        let is_corrected = stages.is_robust() || stretch.is_some() || lacks_readings;
        if is_corrected {
            // The stored gain is only right for all sensors, fully believed, at every period.
            stages.correct(step, state)?;
        } else {
            for &(point, weight) in self.schedule.weights() {
                for (part, whole) in self.weighted.iter_mut().zip(innovation) {
                    *part = weight * whole;
                }
                self.designs[point].gain_t.add_product_to(&self.weighted, &mut state.belief.x);
            }
            state.belief.p.clone_from(&nearest.posterior);
        }
        let share = self.health_step * stretch.unwrap_or(1.0);
        if share < 1.0 {
            let states = state.drift.len();
            for (h, before) in state.belief.x.iter_mut().zip(&self.predicted).skip(states) {
                *h = before + self.health_step * (*h - before);
            }
        }
        let is_complete = !lacks_readings && !state.estimate.status.contains(&SensorStatus::Bias);
        state.exposure = step.before.exposure;
        state.exposure.count(stages.predictor.periods(sample.dt), is_complete);
        self.report_spread(stages, state, is_corrected);
        stages.report_mean(step, state)
    }
}

/// What the designs at all points share.
struct World<'a> {
    signature: &'a Signature,
    p0: DMatrix<f64>,
    q: DMatrix<f64>,
    r: DMatrix<f64>,
    /// The share of each variable's update that is applied, on the diagonal.
    shares: DMatrix<f64>,
}

impl Errors {
    fn new(motion: &Motion, c: &DMatrix<f64>, gain: &DMatrix<f64>, world: &World) -> Result<Self> {
        let World { signature, p0, q, r, shares } = world;
        let (size, states, outputs) =
            (signature.size(), signature.states.len(), signature.outputs.len());
        let identity = DMatrix::identity(size, size);
        let (mut a, mut read) = (identity.clone(), DMatrix::identity(size + outputs, size));
        a.rows_mut(0, states)
            .copy_from(&check::matrix("A", &motion.transition, states, size)?.to_matrix());
        read.rows_mut(size, outputs)
            .copy_from(&check::matrix("F", &motion.outputs, outputs, size)?.to_matrix());
        let gain = shares * gain;
        let kept = identity - &gain * c;
        let noise = &kept * q * kept.transpose() + &gain * r * gain.transpose();
        Ok(Self {
            informed: Growth::new(&read, p0, kept * &a, noise),
            blind: Growth::new(&read, &DMatrix::zeros(size, size), a, q.clone()),
            read,
        })
    }
}

impl Design {
    fn new(point: &Point, world: &World) -> Result<Self> {
        let (r, size) = (&world.r, world.signature.size());
        let prior = check::covariance(
            "a steady covariance",
            &point.covariance,
            size,
            Definite::OrSingular,
        )?;
        let c = check::matrix("a steady sensitivity", &point.sensitivity, r.nrows(), size)?;
        let (p, c_t) = (prior.to_matrix(), c.transposed());
        let cp = c.to_matrix() * &p;
        let s = (&cp * c_t.to_matrix() + r).cholesky().ok_or_else(|| {
            Error::Invalid("a steady covariance is too large beside the sensor noise".into())
        })?;
        let gain_t = s.solve(&cp);
        let posterior = &p - cp.transpose() * &gain_t;
        // Rounding must leave it symmetric, and no variance negative.
        let posterior = Padded::from_fn(size, size, |i, j| {
            let lower = posterior[(i.max(j), i.min(j))];
            if i == j { lower.max(0.0) } else { lower }
        });
        let errors = |motion| Errors::new(motion, &c.to_matrix(), &gain_t.transpose(), world);
        let errors = point.motion.as_ref().map(errors).transpose()?;
        Ok(Self { prior, posterior, c_t, gain_t: Padded::from(&gain_t), errors })
    }
}

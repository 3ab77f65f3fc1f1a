//! Linear models: one, or several scheduled over operating points.
//!
//! The deviation is always taken from the trim at the present operating point, and the state is
//! kept in absolute terms, so it does not jump when the trim moves.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::hold::Hold;
use super::schedule::Schedule;
use super::similarity::{Atmosphere, Scales, Similarity};
use super::{Jacobians, Measurement, Model, Signature};
use crate::linalg::{Padded, Table, check, write_difference};
use crate::{Result, ensure};

/// Rounds of trimming, for a schedule that moves with the state it trims.
const TRIM_ROUNDS: usize = 30;
/// A model extrapolates once its inputs move a speed, pressure or temperature by this share.
const RANGE_OF_ONE_POINT: f64 = 0.15;
/// The same for a schedule, whose trim follows the engine but for its accelerations.
const RANGE_OF_A_SCHEDULE: f64 = 0.3;
/// How far a schedule's slopes are off at the deviations of an accelerating engine.
const SLOPE_ERROR: f64 = 0.02;
/// The same for health, which moves each module to another part of its map.
const HEALTH_SLOPE_ERROR: f64 = 0.045;
/// Between two points a parabola lies halfway from their chord to their tangents. The sensors are
/// off in the same way and pass that on, which makes the error this share of that gap.
const GAP_SHARE: f64 = 0.7;

/// A linear or piecewise-linear model.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinearSpec {
    /// The variables.
    pub signature: Signature,
    /// The time that one sample takes.
    pub sample_period: f64,
    /// Whether `dynamics` gives the states' rates of change, not their next values.
    pub continuous: bool,
    /// What the points are scheduled on, as indices into `x` followed by `u`.
    #[serde(default)]
    pub axes: Vec<usize>,
    /// When given, the points are interpolated in corrected quantities.
    #[serde(default)]
    pub similarity: Option<Similarity>,
    /// One, unless there are axes.
    pub points: Vec<LinearPoint>,
}

/// The model about one trim. Each matrix has a column for each element of `x`, then of `u`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinearPoint {
    /// `x`, then `u`, at the trim.
    pub trim: Vec<f64>,
    /// `y`, then `z`, at the trim.
    pub values: Vec<f64>,
    /// `[A L B]`
    pub dynamics: Table,
    /// `[C M D; F N G]`
    pub sensitivities: Table,
}

/// A point, with its matrices transposed so that a product is a weighted sum of rows.
#[derive(Clone, Debug)]
struct Point {
    trim: Padded,
    values: Padded,
    /// The states' rates; for a discrete model, their change in one period.
    change_t: Padded,
    sensitivities_t: Padded,
}

struct Linear {
    signature: Signature,
    sample_period: f64,
    points: Vec<Point>,
    /// For each point, where the states settle for a deviation of health and inputs.
    settling: Vec<Padded>,
    schedule: Option<Schedule>,
    scales: Option<Scales>,
    hold: Option<Hold>,
    dynamic: bool,
    /// The sensors and outputs on an absolute scale, in a model with inputs to move them.
    absolute: Vec<usize>,
    /// The model at the present operating point.
    here: Point,
    deviation: Vec<f64>,
    change: Vec<f64>,
    values: Vec<f64>,
}

impl LinearSpec {
    /// Checks the matrices and builds the model.
    pub fn build(&self, atmosphere: Atmosphere) -> Result<Box<dyn Model>> {
        let Self { signature, sample_period, continuous, axes, similarity, points } = self;
        let mut scales = similarity
            .as_ref()
            .map(|given| Scales::new(given, signature, atmosphere))
            .transpose()?;
        let prepare = |given: &LinearPoint| {
            let mut point = Point::new(given, signature, *continuous)?;
            if let Some(scales) = &mut scales {
                scales.set(&given.trim[signature.size()..])?;
                point.correct(scales);
            }
            Ok(point)
        };
        let points: Vec<_> = points.iter().map(prepare).collect::<Result<_>>()?;
        let (states, width) = (signature.states.len(), signature.size() + signature.inputs.len());
        let place =
            |point: &Point| axes.iter().map(|&axis| point.trim[(0, axis.min(width - 1))]).collect();
        let places: Vec<Vec<f64>> = points.iter().map(place).collect();
        let places: Vec<_> = places.iter().map(Vec::as_slice).collect();
        let mut schedule = Schedule::new(axes, &places, signature)?;
        // In corrected quantities the operating lines of all flight conditions have one shape.
        if similarity.is_some() {
            schedule.extend_lines(&places);
        }
        ensure!(
            *continuous || states == 0 || similarity.is_none(),
            "only a continuous-time model can be in corrected quantities"
        );
        let values: Vec<_> = signature.sensors.iter().chain(&signature.outputs).collect();
        let is_absolute = |&i: &usize| {
            !signature.inputs.is_empty()
                && ["rpm", "Pa", "K"].contains(&&values[i].unit[..])
                && points.iter().all(|point| point.values[(0, i)] > 0.0)
        };
        Ok(Box::new(Linear {
            absolute: (0..values.len()).filter(is_absolute).collect(),
            signature: signature.clone(),
            sample_period: *sample_period,
            settling: points.iter().map(Point::settling).collect(),
            schedule: (points.len() > 1).then_some(schedule),
            scales,
            hold: continuous.then(|| Hold::new(states)),
            dynamic: points.iter().any(|point| point.change_t != Padded::zeros(width, states)),
            here: points[0].clone(),
            deviation: vec![0.0; width],
            change: vec![0.0; states],
            values: points[0].values.row(0).to_vec(),
            points,
        }))
    }
}

impl Point {
    fn new(point: &LinearPoint, signature: &Signature, continuous: bool) -> Result<Self> {
        let (states, width) = (signature.states.len(), signature.size() + signature.inputs.len());
        let values = signature.sensors.len() + signature.outputs.len();
        let mut change_t = check::matrix("[A L B]", &point.dynamics, states, width)?.transposed();
        if !continuous {
            (0..states).for_each(|i| change_t[(i, i)] -= 1.0);
        }
        let sensitivities = check::matrix("[C M D; F N G]", &point.sensitivities, values, width)?;
        Ok(Self {
            trim: check::matrix("the trim", std::slice::from_ref(&point.trim), 1, width)?,
            values: check::matrix(
                "the trim's values",
                std::slice::from_ref(&point.values),
                1,
                values,
            )?,
            change_t,
            sensitivities_t: sensitivities.transposed(),
        })
    }

    /// Turns actual quantities into corrected ones.
    fn correct(&mut self, scales: &Scales) {
        let (variables, values) = scales.all().split_at(self.trim.shape().1);
        self.trim.row_mut(0).iter_mut().zip(variables).for_each(|(trim, scale)| *trim /= scale);
        self.values.row_mut(0).iter_mut().zip(values).for_each(|(value, scale)| *value /= scale);
        for (j, by) in variables.iter().enumerate() {
            let rates = self.change_t.row_mut(j).iter_mut().zip(variables);
            rates.for_each(|(slope, of)| *slope *= by / (of * scales.pace()));
            let slopes = self.sensitivities_t.row_mut(j).iter_mut().zip(values);
            slopes.for_each(|(slope, of)| *slope *= by / of);
        }
    }

    /// `-(A⁻¹ [0 L B])'`, or zeros for states that do not settle.
    fn settling(&self) -> Padded {
        let (width, states) = self.change_t.shape();
        let mut drive = self.change_t.to_matrix().transpose();
        let a = drive.columns(0, states).into_owned();
        drive.columns_mut(0, states).fill(0.0);
        let settled = if states > 0 { a.lu().solve(&drive) } else { None };
        match settled {
            Some(settled) => Padded::from(&-settled.transpose()),
            None => Padded::zeros(width, states),
        }
    }

    fn matrices(&self) -> [&Padded; 4] {
        [&self.trim, &self.values, &self.change_t, &self.sensitivities_t]
    }

    fn blend(&mut self, points: &[Self], weights: &[(usize, f64)]) {
        let own = [&mut self.trim, &mut self.values, &mut self.change_t, &mut self.sensitivities_t];
        for (k, sum) in own.into_iter().enumerate() {
            sum.clear();
            weights.iter().for_each(|&(i, weight)| sum.add_scaled(weight, points[i].matrices()[k]));
        }
    }
}

impl Linear {
    /// Sets `here` and `deviation` for this operating point, and says whether it is covered.
    #[inline(always)]
    fn go_to(&mut self, x: &[f64], u: &[f64]) -> Result<bool> {
        if !self.is_linear() {
            return self.follow_schedule(x, u);
        }
        let (trim, (of_x, of_u)) = (self.here.trim.row(0), self.deviation.split_at_mut(x.len()));
        write_difference(of_x, x, trim);
        write_difference(of_u, u, &trim[x.len()..]);
        Ok(true)
    }

    fn follow_schedule(&mut self, x: &[f64], u: &[f64]) -> Result<bool> {
        self.deviation.iter_mut().zip(x).for_each(|(slot, x)| *slot = *x);
        self.deviation[x.len()..].iter_mut().zip(u).for_each(|(slot, u)| *slot = *u);
        if let Some(scales) = &mut self.scales {
            scales.set(u)?;
            self.deviation.iter_mut().zip(scales.all()).for_each(|(value, scale)| *value /= scale);
        }
        let mut covered = true;
        if let Some(schedule) = &mut self.schedule {
            covered = schedule.locate(&self.deviation, &[]);
            self.here.blend(&self.points, schedule.weights());
        }
        self.deviation
            .iter_mut()
            .zip(self.here.trim.row(0))
            .for_each(|(value, trim)| *value -= trim);
        Ok(covered)
    }

    /// Actual over corrected, for element `i` of `x`, `u`, `y`, `z` laid end to end.
    #[inline]
    fn scale(&self, i: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales.all()[i])
    }

    /// Writes the variance of each output's error: that of the slopes, and that of interpolation.
    fn write_schedule_error(&self, variances: &mut [f64]) {
        let Some(schedule) = &self.schedule else { return };
        let (width, here) = (self.deviation.len(), &self.here);
        let health = self.signature.states.len()..self.signature.size();
        for (value, variance) in (self.signature.sensors.len()..).zip(variances) {
            let tangent = |&(point, weight): &(usize, f64)| {
                let Point { trim, sensitivities_t, .. } = &self.points[point];
                let steps = trim.row(0).iter().zip(here.trim.row(0)).enumerate();
                weight * steps.map(|(j, (a, b))| sensitivities_t[(j, value)] * (a - b)).sum::<f64>()
            };
            let gap: f64 = schedule.weights().iter().map(tangent).sum();
            let term = |j: usize| {
                let share = if health.contains(&j) { HEALTH_SLOPE_ERROR } else { SLOPE_ERROR };
                (share * here.sensitivities_t[(j, value)] * self.deviation[j]).powi(2)
            };
            let corrected = (GAP_SHARE * gap).powi(2) + (0..width).map(term).sum::<f64>();
            *variance = corrected * self.scale(width + value).powi(2);
        }
    }

    /// Copies the block of the sensitivities that starts at this value and this variable.
    fn write_jacobian(&self, out: &mut DMatrix<f64>, value: usize, variable: usize) {
        let width = self.deviation.len();
        for j in 0..out.ncols() {
            let slopes = &self.here.sensitivities_t.row(variable + j)[value..];
            for (i, slope) in slopes[..out.nrows()].iter().enumerate() {
                out[(i, j)] = slope * self.scale(width + value + i) / self.scale(variable + j);
            }
        }
    }
}

impl Model for Linear {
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
        out.in_range = self.go_to(x, u)?;
        let Point { values: at_trim, sensitivities_t, .. } = &self.here;
        let sensors = out.y.len();
        let values = if out.z.is_empty() { &mut out.y } else { &mut self.values };
        sensitivities_t.write_product(at_trim.row(0), &self.deviation, values);
        let range = if self.schedule.is_some() { RANGE_OF_A_SCHEDULE } else { RANGE_OF_ONE_POINT };
        for &i in &self.absolute {
            let inputs = x.len()..self.deviation.len();
            let moved: f64 = inputs.map(|j| sensitivities_t[(j, i)] * self.deviation[j]).sum();
            out.in_range &= moved.abs() <= range * at_trim[(0, i)];
        }
        if let Some(scales) = &self.scales {
            let scales = &scales.all()[self.deviation.len()..];
            values.iter_mut().zip(scales).for_each(|(value, scale)| *value *= scale);
        }
        if !out.z.is_empty() {
            out.y.copy_from_slice(&self.values[..sensors]);
            out.z.copy_from_slice(&self.values[sensors..]);
            self.write_schedule_error(&mut out.z_variance);
        }
        if wanted >= Jacobians::State {
            self.write_jacobian(&mut out.dy_dx, 0, 0);
            self.write_jacobian(&mut out.dz_dx, sensors, 0);
        }
        if wanted >= Jacobians::StateAndInput {
            self.write_jacobian(&mut out.dy_du, 0, x.len());
        }
        Ok(())
    }

    fn predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        next: &mut [f64],
        transition: Option<&mut DMatrix<f64>>,
    ) -> Result<()> {
        self.go_to(x, u)?;
        let constant = self.is_linear();
        let pace = self.scales.as_ref().map_or(1.0, Scales::pace);
        match &mut self.hold {
            Some(hold) => hold.set(&self.here.change_t, dt * pace, constant),
            None => ensure!(
                !self.dynamic || dt == self.sample_period,
                "a discrete-time model steps by whole sample periods ({}), and this step is not; \
                 give the model in continuous time to step by any amount",
                self.sample_period
            ),
        }
        self.here.change_t.write_product(&[], &self.deviation, &mut self.change);
        if let Some(hold) = &mut self.hold {
            hold.integrate(&mut self.change);
        }
        if let Some(scales) = &self.scales {
            self.change.iter_mut().zip(scales.all()).for_each(|(change, scale)| *change *= scale);
        }
        next.copy_from_slice(x);
        next.iter_mut().zip(&self.change).for_each(|(next, change)| *next += change);
        if let Some(transition) = transition {
            transition.fill_with_identity();
            for j in 0..x.len() {
                self.change.copy_from_slice(self.here.change_t.row(j));
                if let Some(hold) = &mut self.hold {
                    hold.integrate(&mut self.change);
                }
                for (i, change) in self.change.iter().enumerate() {
                    transition[(i, j)] += change * self.scale(i) / self.scale(j);
                }
            }
        }
        Ok(())
    }

    fn trim(&mut self, x: &mut [f64], u: &[f64]) -> Result<()> {
        let rounds = if self.schedule.is_some() { TRIM_ROUNDS } else { 1 };
        for _ in 0..rounds {
            self.go_to(x, u)?;
            let states = self.change.len();
            x[..states].copy_from_slice(&self.here.trim.row(0)[..states]);
            let weights = match &self.schedule {
                Some(schedule) => schedule.weights(),
                None => &[(0, 1.0)],
            };
            for &(point, weight) in weights {
                self.settling[point].write_product(&[], &self.deviation, &mut self.change);
                x.iter_mut().zip(&self.change).for_each(|(x, change)| *x += weight * change);
            }
            (0..states).for_each(|i| x[i] *= self.scale(i));
        }
        Ok(())
    }

    fn sample_period(&self) -> f64 {
        self.sample_period
    }

    fn is_dynamic(&self) -> bool {
        self.dynamic
    }

    fn is_linear(&self) -> bool {
        self.schedule.is_none() && self.scales.is_none()
    }
}

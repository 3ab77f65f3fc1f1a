//! The unscented Kalman filter, with additive noise.
//!
//! The sigma points give a linearisation over the whole belief, and the covariance that it misses.
//! From there the update is the ordinary one, so constraints and Huber's loss apply unchanged.

use super::Belief;
use super::recursion::Algorithm;
use super::stages::{FilterState, Stages, Step};
use crate::linalg::{Elimination, Padded, Start, product};
use crate::model::{Jacobians, Measurement};
use crate::{Error, Result, ensure};

/// How often the sigma points may be drawn in.
const RETREATS: usize = 3;

pub struct Unscented {
    points: SigmaPoints,
    motion: Moments,
    sensing: Moments,
    answer: Measurement,
    scratch: Padded,
    noise: Padded,
}

impl Unscented {
    pub fn new(spread: f64, stages: &Stages) -> Result<Self> {
        ensure!(
            spread > 0.0 && spread <= 1.0,
            "spread must be above 0 and at most 1; got {spread}"
        );
        let signature = stages.model.signature();
        let (size, sensors) = (signature.size(), signature.sensors.len());
        Ok(Self {
            points: SigmaPoints {
                spread,
                cholesky: Elimination::new(size, 0),
                nothing: Padded::zeros(size, 0),
                point: vec![0.0; size],
            },
            motion: Moments::new(size, size),
            sensing: Moments::new(size, sensors),
            answer: Measurement::new(signature),
            scratch: Padded::zeros(size, size),
            noise: Padded::zeros(sensors, sensors),
        })
    }

    fn predict(&mut self, stages: &mut Stages, step: Step, belief: &mut Belief) -> Result<()> {
        belief.p.clone_from(step.covariance);
        stages.advance(step, belief, |model, predictor, belief, u, length| {
            if model.is_dynamic() {
                self.points.transform(belief, &mut self.motion, |x, next| {
                    model.predict(x, u, length, next, None)
                })?;
                let Moments { mean, slopes, bends, .. } = &self.motion;
                belief.x.copy_from_slice(mean);
                product(self.scratch.view_mut(), Start::Zero, slopes.factor().t(), slopes.view());
                let linear = Start::AddTo(self.scratch.view());
                product(belief.p.view_mut(), linear, bends.factor().t(), bends.view());
            }
            predictor.add_noise(&mut belief.p, length, &step.sample.varying);
            Ok(())
        })
    }

    fn observe(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        let (observation, model) = (&mut stages.observation, &mut *stages.model);
        self.points.transform(&state.belief, &mut self.sensing, |x, y| {
            model.measure(x, step.sample.u, Jacobians::None, &mut self.answer)?;
            y.copy_from_slice(&self.answer.y);
            Ok(())
        })?;
        // The outputs and the input noise still come from the model's own Jacobians.
        observation.linearise(model, &state.belief.x, step.sample)?;
        let Moments { mean, slopes, bends, .. } = &self.sensing;
        self.noise.clone_from(&observation.r);
        observation.replace(|y, c_t, r| {
            y.copy_from_slice(mean);
            self.points.unwhiten(slopes, c_t);
            product(
                r.view_mut(),
                Start::AddTo(self.noise.view()),
                bends.factor().t(),
                bends.view(),
            );
        });
        stages.compare(step, state)
    }
}

impl Algorithm for Unscented {
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        ensure!(
            step.sample.varying.is_empty(),
            "the unscented filter takes no time-varying matrices"
        );
        self.predict(stages, step, &mut state.belief)?;
        self.observe(stages, step, state)?;
        stages.correct(step, state)?;
        stages.report(step, state)
    }
}

/// The mean of a function, and its covariance as `slopes' slopes + bends' bends`.
struct Moments {
    mean: Vec<f64>,
    /// The function's odd part along each column of the covariance's root.
    slopes: Padded,
    /// Its even part along each, then one row for the centre.
    bends: Padded,
    centre: Vec<f64>,
}

impl Moments {
    fn new(size: usize, values: usize) -> Self {
        Self {
            mean: vec![0.0; values],
            slopes: Padded::zeros(size, values),
            bends: Padded::zeros(size + 1, values),
            centre: vec![0.0; values],
        }
    }
}

/// The scaled points with `alpha = spread`, `beta = 2` and `kappa = 0`.
struct SigmaPoints {
    spread: f64,
    cholesky: Elimination,
    nothing: Padded,
    point: Vec<f64>,
}

impl SigmaPoints {
    /// Near the edge of what the model can solve, as at idle, the points are drawn in.
    fn transform(
        &mut self,
        belief: &Belief,
        moments: &mut Moments,
        mut function: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let mut spread = self.spread;
        for _ in 0..RETREATS {
            match self.transform_at(spread, belief, moments, &mut function) {
                Err(Error::Model(_)) => spread /= 3.0,
                outcome => return outcome,
            }
        }
        self.transform_at(spread, belief, moments, function)
    }

    fn transform_at(
        &mut self,
        spread: f64,
        belief: &Belief,
        moments: &mut Moments,
        mut function: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let Moments { mean, slopes, bends, centre } = moments;
        let size = belief.x.len();
        let reach = spread * (size as f64).sqrt();
        self.cholesky.run(&belief.p, &self.nothing, &belief.x, 0.0);
        function(&belief.x, centre)?;
        mean.copy_from_slice(centre);
        for i in 0..size {
            for (sign, values) in [(1.0, slopes.row_mut(i)), (-1.0, bends.row_mut(i))] {
                self.point.copy_from_slice(&belief.x);
                (i..size).for_each(|j| self.point[j] += sign * reach * self.cholesky.upper(i, j));
                function(&self.point, values)?;
            }
            for (k, (slope, bend)) in slopes.row_mut(i).iter_mut().zip(bends.row_mut(i)).enumerate()
            {
                let (ahead, behind) = (*slope, *bend);
                *slope = (ahead - behind) / (2.0 * reach);
                *bend = ((ahead + behind) / 2.0 - centre[k]) / reach;
                mean[k] += *bend / reach;
            }
        }
        // Taken about the centre and not the mean, every weight is positive: beta - alpha² here.
        let weight = (2.0 - spread.powi(2)).sqrt();
        for (k, bend) in bends.row_mut(size).iter_mut().enumerate() {
            *bend = weight * (mean[k] - centre[k]);
        }
        Ok(())
    }

    /// Solves `L' c_t = slopes` for the last belief's root `L`.
    fn unwhiten(&self, slopes: &Padded, c_t: &mut Padded) {
        let (size, sensors) = slopes.shape();
        for i in (0..size).rev() {
            let pivot = self.cholesky.upper(i, i);
            for k in 0..sensors {
                let known: f64 =
                    (i + 1..size).map(|j| self.cholesky.upper(i, j) * c_t[(j, k)]).sum();
                c_t[(i, k)] = if pivot > 0.0 { (slopes[(i, k)] - known) / pivot } else { 0.0 };
            }
        }
    }
}

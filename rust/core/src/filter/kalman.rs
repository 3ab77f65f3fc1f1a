//! The Kalman filter. On a nonlinear model it is relinearised at each step, which makes it the
//! semilinear filter of Borguet and Léonard, or the conventional extended Kalman filter.

use nalgebra::DMatrix;

use super::recursion::Algorithm;
use super::smoother::Smoother;
use super::stages::{FilterState, Stages, Step};
use crate::Result;
use crate::estimator::Estimate;
use crate::linalg::Padded;
use crate::model::{Jacobians, Measurement};

#[derive(Default)]
pub struct Kalman {
    recording: Option<Recording>,
}

/// What the backward pass needs of each step.
#[derive(Default)]
struct Recording {
    smoother: Smoother,
    steps: Vec<(Estimate, Vec<f64>)>,
}

impl Algorithm for Kalman {
    #[inline]
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        if let Some(recording) = &mut self.recording {
            return recording.step(stages, step, state);
        }
        stages.predict(step, &mut state.belief)?;
        update(stages, step, state)
    }

    fn record(&mut self) -> Result<()> {
        self.recording = Some(Recording::default());
        Ok(())
    }

    fn smoothed(&mut self, stages: &mut Stages) -> Result<Vec<Estimate>> {
        self.recording.take().unwrap_or_default().smooth(stages)
    }
}

/// All that follows the prediction.
#[inline]
fn update(stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
    stages.observe(step, state)?;
    stages.correct(step, state)?;
    stages.report(step, state)
}

impl Recording {
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        let size = state.belief.x.len();
        let mut whole = DMatrix::identity(size, size);
        stages.predict_in_substeps(step, &mut state.belief, |_, transition| {
            if let Some(transition) = transition {
                whole = transition.to_matrix() * &whole;
            }
        })?;
        let predicted = state.belief.clone();
        update(stages, step, state)?;
        self.smoother.push(
            &whole,
            (&predicted.x, &predicted.p.to_matrix()),
            (&state.belief.x, &state.belief.p.to_matrix()),
        );
        self.steps.push((state.estimate.clone(), step.sample.u.to_vec()));
        Ok(())
    }

    /// Rate limits are for a causal estimate; the other constraints hold for this one too.
    fn smooth(self, stages: &mut Stages) -> Result<Vec<Estimate>> {
        let memory = stages.model.memory().to_vec();
        let mut answer = Measurement::new(stages.model.signature());
        let mut estimates = Vec::new();
        let steps = self.steps.into_iter().rev();
        for ((mut estimate, u), (x, p)) in steps.zip(self.smoother.backwards(None)) {
            estimate.x.copy_from_slice(x.as_slice());
            estimate.sd = p.diagonal().iter().map(|variance| variance.max(0.0).sqrt()).collect();
            if let Some(projector) = &mut stages.projector {
                let (size, sd) = (estimate.x.len(), &estimate.sd);
                let variances =
                    Padded::from_fn(size, size, |i, j| f64::from(i == j) * sd[i] * sd[j]);
                projector.project(&mut estimate.x, &variances, None)?;
            }
            match stages.model.measure(&estimate.x, &u, Jacobians::State, &mut answer) {
                Ok(()) => {
                    estimate.z.copy_from_slice(&answer.z);
                    answer.write_output_sd(|i, j| p[(i, j)], &mut estimate.z_sd);
                }
                Err(_) => {
                    estimate.z.fill(f64::NAN);
                    estimate.z_sd.fill(f64::NAN);
                }
            }
            estimates.push(estimate);
        }
        stages.model.memory_mut().copy_from_slice(&memory);
        estimates.reverse();
        Ok(estimates)
    }
}

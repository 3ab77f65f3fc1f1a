//! The inputs between two samples that are several periods apart.
//!
//! Nobody saw how they moved. A ramp is the best guess, and the states that it leads to are in
//! doubt by about as much as it differs from holding the inputs. Without that doubt, the error of
//! the guess would be put down to health.

use super::stages::Step;
use crate::linalg::Padded;
use crate::model::Model;

/// Inputs may have swung beyond both samples. That doubt is this share of the states' movement.
const SWING: f64 = 0.25;

pub struct Gap {
    inputs: Vec<f64>,
    /// Where the states would go with the inputs held.
    held: Vec<f64>,
    next: Vec<f64>,
    /// What the last crossing adds to the variance of each dynamic state.
    variances: Vec<f64>,
}

impl Gap {
    pub fn new(model: &dyn Model) -> Self {
        let signature = model.signature();
        Self {
            inputs: vec![0.0; signature.inputs.len()],
            held: vec![0.0; signature.size()],
            next: vec![0.0; signature.size()],
            variances: vec![0.0; signature.states.len()],
        }
    }

    /// The inputs at this share of the way.
    pub fn inputs_at(&mut self, step: Step, share: f64) -> &[f64] {
        let ends = step.acting_inputs.iter().zip(step.sample.u);
        for (input, (from, to)) in self.inputs.iter_mut().zip(ends) {
            *input = from + share * (to - from);
        }
        &self.inputs
    }

    /// Works out the doubt about `x`, which the ramp reached in `count` substeps of this length.
    pub fn assess(
        &mut self,
        model: &mut dyn Model,
        step: Step,
        x: &[f64],
        count: usize,
        length: f64,
    ) {
        let start = &step.before.belief.x;
        let has_moved = step.acting_inputs != step.sample.u;
        self.held.copy_from_slice(if has_moved { start } else { x });
        for _ in 0..if has_moved { count } else { 0 } {
            // Where the model gives out, how far it came is still a measure of the doubt.
            if model.predict(&self.held, step.acting_inputs, length, &mut self.next, None).is_err()
            {
                break;
            }
            std::mem::swap(&mut self.held, &mut self.next);
        }
        for (i, variance) in self.variances.iter_mut().enumerate() {
            *variance = (2.0 * (x[i] - self.held[i])).powi(2) + (SWING * (x[i] - start[i])).powi(2);
        }
    }

    /// Adds that doubt to a covariance.
    pub fn widen(&self, p: &mut Padded) {
        self.variances.iter().enumerate().for_each(|(i, variance)| p[(i, i)] += variance);
    }
}

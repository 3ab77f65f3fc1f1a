//! The model's Jacobian, kept apart from the noise on the conditions.
//!
//! Noise on a condition moves the residual and the Jacobian together. Their product has a mean,
//! which would push health steadily along the directions that no sensor sees. So while the
//! conditions differ by noise alone, the filter uses the mean Jacobian of the earlier samples.

use serde::{Deserialize, Serialize};

use crate::linalg::Padded;

/// Conditions within this many standard deviations of their mean have not changed.
const UNCHANGED: f64 = 7.0;
/// The most samples that the means go back.
const MEMORY: f64 = 100.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MeanJacobian {
    samples: f64,
    inputs: Vec<f64>,
    mean: Padded,
}

impl MeanJacobian {
    pub fn new(inputs: usize, (health, sensors): (usize, usize)) -> Self {
        Self { samples: 0.0, inputs: vec![0.0; inputs], mean: Padded::zeros(health, sensors) }
    }

    pub fn shape(&self) -> (usize, (usize, usize)) {
        (self.inputs.len(), self.mean.shape())
    }

    /// Gives `take` the Jacobian to use, given the model's at the inputs `u`, whose noise is `sd`.
    pub fn choose(
        &mut self,
        (u, sd): (&[f64], &[f64]),
        latest: &Padded,
        take: impl FnOnce(&Padded),
    ) {
        let is_near = |a: usize| (u[a] - self.inputs[a]).abs() <= UNCHANGED * sd[a];
        let is_steady = self.samples > 0.0 && (0..u.len()).all(is_near);
        self.samples = if is_steady { (self.samples + 1.0).min(MEMORY) } else { 1.0 };
        if !is_steady {
            self.inputs.copy_from_slice(u);
            self.mean.clone_from(latest);
        }
        take(&self.mean);
        let follow = |mean: &mut [f64], latest: &[f64]| {
            mean.iter_mut().zip(latest).for_each(|(m, latest)| *m += (latest - *m) / self.samples);
        };
        follow(&mut self.inputs, u);
        (0..latest.shape().0).for_each(|i| follow(self.mean.row_mut(i), latest.row(i)));
    }
}

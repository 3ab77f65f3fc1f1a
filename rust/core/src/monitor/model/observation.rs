//! How the state shows in the readings: `H` and `R`.

use super::blocks::{Blocks, Loading, Owner};
use super::discrepancy::ModelError;
use crate::filter::Observation;
use crate::linalg::Padded;
use crate::monitor::inference::Readings;

/// Where the model extrapolates, its error looks like a change of health: this share of a fault.
const EXTRAPOLATION: f64 = 0.2;

/// What holds for every sample of one phase of flight.
pub struct Phase {
    /// `H'`, but for health: the state by the sensors, then by the sisters' deviations.
    pub loading: Padded,
    /// What it adds to the readings' noise.
    noise: Padded,
    variation: f64,
    /// Whether each sensor is read.
    pub is_read: Vec<bool>,
    /// For each sensor, the weights of the quantities that are this engine's own.
    pub own: Vec<Vec<(usize, f64)>>,
}

impl Phase {
    pub(super) fn all(error: &ModelError, blocks: &Blocks) -> Vec<Self> {
        let (m, mut channels) = (error.sensors, 0);
        let phase = |(read, noise): &(Vec<usize>, Padded)| {
            let mut loading = Padded::zeros(blocks.size(), error.readings());
            let mut own = vec![Vec::new(); m];
            for j in 0..m {
                let channel = read.iter().position(|&sensor| sensor == j).map(|k| channels + k);
                for Loading { index, weight, owner } in blocks.loadings(j, channel) {
                    if owner != Owner::Sisters {
                        loading[(index, j)] = weight;
                    }
                    if owner == Owner::Engine {
                        own[j].push((index, weight));
                    } else if error.has_sisters() {
                        loading[(index, m + j)] = weight;
                    }
                }
            }
            channels += read.len();
            let is_read = (0..m).map(|j| read.contains(&j)).collect();
            Self { loading, noise: noise.clone(), variation: error.variation, is_read, own }
        };
        error.phases.iter().map(phase).collect()
    }

    /// Writes a sample as it compared with the model at this `health`, with `slopes` as `C'`.
    pub fn write_readings(
        &self,
        (observed, sisters): (&Observation, &[f64]),
        (health, slopes): (&[f64], &Padded),
        fault_size: f64,
        Readings { values, origin, h_t, r, loading }: &mut Readings,
    ) {
        let m = self.is_read.len();
        values.fill(f64::NAN);
        for (values, arrived) in values.chunks_mut(m).zip([&observed.innovation, sisters]) {
            for ((value, &arrived), &is_read) in values.iter_mut().zip(arrived).zip(&self.is_read) {
                *value = if is_read { arrived } else { f64::NAN };
            }
        }
        origin[..health.len()].copy_from_slice(health);
        if loading.replace(observed.answer.phase) != Some(observed.answer.phase) {
            h_t.clone_from(&self.loading);
        }
        (0..health.len()).for_each(|i| h_t.row_mut(i)[..m].copy_from_slice(slopes.row(i)));

        r.clone_from(&self.noise);
        if values.len() == m {
            r.add_scaled(1.0, &observed.r);
        } else {
            // The sisters' sensors have the same stated noise.
            for j in 0..values.len() {
                let row = r.row_mut(j)[j - j % m..].iter_mut();
                row.zip(observed.r.row(j % m)).for_each(|(sum, noise)| *sum += noise);
            }
        }
        let beyond = f64::from(!observed.answer.in_range) * EXTRAPOLATION * fault_size;
        if beyond == 0.0 && self.variation == 0.0 {
            return;
        }
        for (i, health) in health.iter().enumerate() {
            let (slopes, variance) =
                (slopes.row(i), beyond.powi(2) + (self.variation * health).powi(2));
            for (j, slope) in slopes.iter().enumerate() {
                let row = r.row_mut(j).iter_mut().zip(slopes);
                row.for_each(|(noise, other)| *noise += slope * other * variance);
            }
        }
    }
}

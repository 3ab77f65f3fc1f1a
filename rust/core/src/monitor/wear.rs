//! How health and sensor offsets move when nothing sudden happens. Time is in lives.
//!
//! A parameter's level follows its rate, which wanders, and takes up a run-in that fades early in
//! life. Both departures from a straight line are in proportion to the parameter's wear, and are
//! largely shared within a module. That sharing carries what the sensors see over to what they
//! cannot. A faulty sensor has an offset and a slope; those of a sound one are exactly zero.

use nalgebra::{DMatrix, DVector};

use super::beliefs::sum_along;
use super::discrepancy::ModelError;
use super::settings::{Parameter, Settings};
use super::state::Layout;
use super::suspects::Suspects;
use super::transition::RunIn;
use crate::filter::Belief;
use crate::linalg::{Padded, exponentials, logarithms, vectorised};

/// The correlation of two parameters' wear in one module, and in different modules.
const CORRELATION: (f64, f64) = (0.5, 0.25);
/// The level's own random walk over a life, as a share of the wear.
const ROUGHNESS: f64 = 0.03;
/// The time after which the estimate of a rate is a new one.
const RATE_RENEWAL: f64 = 0.05;
/// The run-in ends once no more than this share of it is left.
const RUN_IN_LEFT: f64 = 1e-6;
/// The spread of the share of the loss that a wash recovers.
const WASH_SD: f64 = 0.3;

/// The prior of an engine's wear, and of the model's error that comes with it.
pub(super) struct Wear {
    layout: Layout,
    pub parameters: Vec<Parameter>,
    /// The state of a new engine, given its initial health.
    pub initial: Belief,
    /// The covariance that the levels and the rates gain: the terms in time, its square and its cube.
    diffusion: [Padded; 3],
}

impl Wear {
    pub fn new(
        settings: &Settings,
        parameters: Vec<Parameter>,
        error: &ModelError,
        start: &Belief,
    ) -> Self {
        let (layout, n) = (error.layout, parameters.len());
        let pairs = |f: &dyn Fn(&Parameter, &Parameter) -> f64| {
            DMatrix::from_fn(n, n, |i, k| f(&parameters[i], &parameters[k]))
        };
        let spread = pairs(&|a, b| a.wear_sd * b.wear_sd * correlation(a, b, CORRELATION));
        // The second moment of the wear within each module, whose shape in time multiplies it.
        let shape = (pairs(&|a, b| a.wear * b.wear) + &spread)
            .component_mul(&pairs(&|a, b| f64::from(a.module() == b.module())));
        let of_trends = |covariance| error.trends_of(&DVector::zeros(n), &covariance).1;
        let bend = of_trends(&shape * settings.bend.powi(2));
        let run_in = of_trends(&shape * settings.run_in.powi(2));
        let roughness = of_trends(DMatrix::from_diagonal(&shape.diagonal()) * ROUGHNESS.powi(2));

        let (level, mut level_spread) =
            error.trends_of(&DVector::from_column_slice(&start.x), &start.p.to_matrix());
        error.add_level(&mut level_spread);
        let (rate, rate_spread) =
            error.trends_of(&DVector::from_fn(n, |i, _| parameters[i].wear), &spread);

        let size = layout.size();
        let mut initial = Belief { x: vec![0.0; size], p: Padded::zeros(size, size) };
        let Belief { x, p } = &mut initial;
        for i in 0..layout.trends {
            (x[i], x[layout.rate(i)]) = (level[i], rate[i]);
            for k in 0..layout.trends {
                p[(i, k)] = level_spread[(i, k)];
                // A rate that starts this far from its mean is as free early in life as late.
                p[(layout.rate(i), layout.rate(k))] = rate_spread[(i, k)] + bend[(i, k)] / 3.0;
                p[(layout.run_in(i), layout.run_in(k))] = run_in[(i, k)];
            }
        }
        for wander in layout.wander(0)..layout.rate(0) {
            p[(wander, wander)] = 1.0;
        }
        // A rate is a Wiener process, and a level its integral.
        let mut diffusion = [(); 3].map(|()| Padded::zeros(layout.run_in(0), layout.run_in(0)));
        let [linear, square, cube] = &mut diffusion;
        for i in 0..layout.trends {
            for k in 0..layout.trends {
                let (gained, rates) = (bend[(i, k)], (layout.rate(i), layout.rate(k)));
                (linear[(i, k)], linear[rates]) = (roughness[(i, k)], gained);
                (square[(i, rates.1)], square[(rates.0, k)]) = (gained / 2.0, gained / 2.0);
                cube[(i, k)] = gained / 3.0;
            }
        }
        Self { layout, parameters, initial, diffusion }
    }

    /// How much of the run-in this belief has left.
    pub fn run_in(&self, belief: &Belief) -> RunIn {
        let mut left = RunIn::Over;
        for index in self.layout.run_in(0)..self.layout.offset(0) {
            let square = belief.square_of(index);
            if square > RUN_IN_LEFT.powi(2) * self.initial.square_of(index) {
                return RunIn::Going;
            } else if square != 0.0 {
                left = RunIn::Ending;
            }
        }
        left
    }

    /// Adds the doubt that this time brings.
    pub fn diffuse(&self, p: &mut Padded, time: f64) {
        p.add_series(&self.diffusion, time);
    }

    /// Multiplies each suspect's odds by the probability that no wear runs backwards over this time
    /// in its state, over that in the filter's. A Gaussian cannot hold that knowledge; odds can.
    /// The two vectors have room for each suspect and one more.
    pub fn favour_onwards(
        &self,
        suspects: &mut Suspects,
        filter: &Belief,
        time: f64,
        [odds, surprise]: &mut [Vec<f64>; 2],
    ) {
        // No product of so many factors below overflows.
        for first in (0..self.parameters.len()).step_by(32) {
            surprise.fill(1.0);
            let parameters = self.parameters.iter().enumerate().skip(first).take(32);
            for (i, Parameter { direction, .. }) in parameters.filter(|(_, p)| p.direction != 0.0) {
                let weights = self.layout.wear_rate(i);
                let rate = sum_along(&weights, &filter.x);
                let per_sd = direction / filter.sd_of(self.layout.rate(i)).max(f64::MIN_POSITIVE);
                vectorised(
                    #[inline(always)]
                    || {
                        odds[0] = 0.0;
                        suspects.write_shifts(weights, &mut odds[1..]);
                        // The logistic curve that is closest to the normal distribution.
                        for z in &mut *odds {
                            *z = -1.7 * ((rate + *z) * per_sd).max(-10.0);
                        }
                        exponentials(odds);
                        for (product, odds) in surprise.iter_mut().zip(&*odds) {
                            *product *= 1.0 + odds;
                        }
                    },
                );
            }
            logarithms(surprise);
            let renewals = time / RATE_RENEWAL;
            suspects.favour(surprise[1..].iter().map(|own| (surprise[0] - own) * renewals));
        }
    }

    /// Adds the doubt about what a wash recovers of the `loss` of these parameters.
    pub fn doubt_wash(
        &self,
        belief: &mut Belief,
        washed: impl Iterator<Item = usize> + Clone,
        loss: &[f64],
    ) {
        for i in washed.clone() {
            for k in washed.clone() {
                let (a, b) = (&self.parameters[i], &self.parameters[k]);
                belief.p[(i, k)] +=
                    WASH_SD.powi(2) * (loss[i] * loss[k]).abs() * correlation(a, b, CORRELATION);
            }
        }
    }

    /// Gives these quantities, which have been set to zero, the prior of a new engine.
    pub fn renew(&self, belief: &mut Belief, indices: impl Iterator<Item = usize> + Clone) {
        for i in indices.clone() {
            if i >= self.layout.trends {
                belief.x[i] = self.initial.x[i];
            }
            indices.clone().for_each(|k| belief.p[(i, k)] = self.initial.p[(i, k)]);
        }
    }
}

/// The correlation of two parameters whose damage goes together, within and between modules.
pub(super) fn correlation(a: &Parameter, b: &Parameter, (within, between): (f64, f64)) -> f64 {
    if a.name == b.name {
        return 1.0;
    }
    a.direction * b.direction * if a.module() == b.module() { within } else { between }
}

//! Forecasts of one quantity's trend, and of when it reaches a limit.
//!
//! The history is a level, plus a rate times one of several [`curves`], plus one of several kinds
//! of noise. Each pair of curve and noise is a hypothesis, weighed by its likelihood. The fleet
//! gives the prior of the rate and of the hypotheses.

mod curves;
mod fit;

use self::fit::{Fit, Fits};
use super::statistics::{mean, mixture_weights, quantile, robust_sd, softmax, student_8};
use super::{FEW_ROWS, Forecast, Life, Status};
use crate::{Result, ensure};

/// The fleet's spread of rates is widened by these factors, with these chances, for odd engines.
const WIDENINGS: [(f64, f64); 4] = [(1.0, 0.92), (4.0, 0.05), (16.0, 0.02), (64.0, 0.01)];
/// With fewer engines than this the fleet gives no prior.
const FEWEST_ENGINES: usize = 4;
/// Gauss-Hermite nodes and weights of a unit normal.
const NODES: [(f64, f64); 5] = [
    (-2.857, 0.011_257),
    (-1.355_6, 0.222_076),
    (0.0, 0.533_334),
    (1.355_6, 0.222_076),
    (2.857, 0.011_257),
];
/// How many engines the hypotheses' own prior is worth beside the fleet's.
const HYPOTHESES_PRIOR: f64 = 30.0;
/// The spread of the logarithm of the pace of wear: now, as no curve is exact, and over as long
/// again as the history.
const PRESENT_PACE_SD: f64 = 0.1;
const PACE_SD: f64 = 0.35;
/// How much of its size a lasting error gains over that time.
const ERROR_GROWTH: f64 = 0.25;
/// A rate is half in doubt when its variance is this share of its square.
const DOUBTFUL: f64 = 0.05;
/// A hypothesis with less weight than this is dropped.
const LEAST_WEIGHT: f64 = 5e-4;

/// One engine's history of a quantity, since the last repair that changed how it wears.
#[derive(Clone, Debug)]
pub struct Series {
    /// The flight of each value, in order.
    pub flights: Vec<f64>,
    /// Readings or estimates; NaN is missing.
    pub values: Vec<f64>,
    /// The rows before which the level stepped, as at a wash.
    pub steps: Vec<usize>,
    /// The standard deviation of the latest value's lasting error, which no averaging removes.
    pub sd: f64,
}

/// What is expected of an engine before its own history is seen.
struct Prior {
    /// The mean change in a flight over the first `span` flights, and its spread.
    rate: f64,
    rate_sd: f64,
    span: f64,
    /// The variance of one row, for a history too short to show its own.
    noise: f64,
    hypotheses: Vec<f64>,
    is_learned: bool,
}

/// A hypothesis with its posterior weight, and the mean and variance of its rate.
struct Branch {
    weight: f64,
    fit: Fit,
    rate: f64,
    rate_variance: f64,
}

/// The distribution of a quantity's trend over the flights to come, with no more maintenance.
pub struct Trend {
    branches: Vec<Branch>,
    span: f64,
    /// The flights since the last value.
    gap: f64,
    sd: f64,
    fleet_rate: f64,
    status: Status,
}

/// The trend of each engine, or None for one with no value. Where the fleet is too small to
/// show a rate, the quantity is expected to change by `change` in `life` flights.
pub fn trends(fleet: &[Series], change: f64, life: f64) -> Result<Vec<Option<Trend>>> {
    for Series { flights, values, sd, .. } in fleet {
        ensure!(
            flights.len() == values.len() && flights.is_sorted() && sd.is_finite(),
            "a history needs its flights in order, with a value for each"
        );
    }
    let fits = fleet.iter().map(Fits::new).collect::<Result<Vec<_>>>()?;
    let prior = Prior::learn(
        fits.iter().flatten().filter(|fits| fits.rows >= FEW_ROWS),
        change / life,
        life,
    );
    Ok(fits.iter().map(|fits| Some(Trend::new(fits.as_ref()?, &prior))).collect())
}

impl Prior {
    fn learn<'a>(fleet: impl Iterator<Item = &'a Fits>, usual_rate: f64, life: f64) -> Self {
        let fleet: Vec<&Fits> = fleet.collect();
        let noise = quantile(fleet.iter().map(|fits| fits.noise), 0.5);
        let rate_sd = usual_rate.abs().max(1e-100);
        let mut prior = Self {
            rate: usual_rate,
            rate_sd,
            span: life / 2.0,
            noise,
            hypotheses: fit::priors(),
            is_learned: false,
        };
        if fleet.len() < FEWEST_ENGINES {
            return prior;
        }
        prior.span = quantile(fleet.iter().map(|fits| fits.span), 0.5);
        let alone: Vec<Vec<Branch>> = fleet.iter().map(|fits| prior.branches(fits).0).collect();
        let expect = |branches: &[Branch], of: &dyn Fn(&Branch) -> f64| {
            branches.iter().map(|branch| branch.weight * of(branch)).sum::<f64>()
        };
        let rates: Vec<f64> = alone.iter().map(|own| expect(own, &|branch| branch.rate)).collect();
        prior.rate = quantile(rates.iter().copied(), 0.5);
        let spread = robust_sd(rates.iter().map(|rate| rate - prior.rate));
        let doubt = mean(alone.iter().map(|own| expect(own, &|branch| branch.rate_variance)));
        let few = (prior.rate.powi(2) + doubt) / fleet.len() as f64;
        prior.rate_sd = (spread * spread + few + (0.2 * prior.rate).powi(2)).sqrt();

        let likelihoods = |own: &Vec<Branch>| {
            let mut likelihoods = vec![0.0; prior.hypotheses.len()];
            for Branch { weight, fit, .. } in own {
                likelihoods[fit.hypothesis] += weight / prior.hypotheses[fit.hypothesis];
            }
            likelihoods
        };
        let cases: Vec<Vec<f64>> = alone.iter().map(likelihoods).collect();
        let counts: Vec<f64> = prior.hypotheses.iter().map(|p| p * HYPOTHESES_PRIOR).collect();
        prior.hypotheses = mixture_weights(&cases, &counts, 5);
        prior.is_learned = true;
        prior
    }

    /// The posterior, and the chance that the engine's rate is outside the fleet's spread.
    fn branches(&self, fits: &Fits) -> (Vec<Branch>, f64) {
        let mut branches = Vec::new();
        for mut fit in fits.scaled(self.noise) {
            // A lasting error may have built up over the history.
            fit.rate_variance += (fits.sd / fits.span).powi(2);
            // A young engine's curve has to give the fleet's rate by the fleet's age.
            let older = (self.span / fits.span).max(1.0);
            let so_far = older / (1.0 + fit.curve.ahead(older - 1.0));
            let (rate, rate_sd) = (so_far * self.rate, so_far * self.rate_sd);
            for (widening, chance) in WIDENINGS {
                let variance = (widening * rate_sd).powi(2);
                let (apart, total) = (fit.rate - rate, variance + fit.rate_variance);
                let ln_prior = (self.hypotheses[fit.hypothesis] * chance).ln();
                branches.push(Branch {
                    weight: ln_prior + fit.ln_likelihood
                        - 0.5 * (apart * apart / total + total.ln()),
                    rate: rate + apart * variance / total,
                    rate_variance: fit.rate_variance * (variance / total),
                    fit,
                });
            }
        }
        let mut weights: Vec<f64> = branches.iter().map(|branch| branch.weight).collect();
        softmax(&mut weights);
        let usual: f64 = weights.iter().step_by(WIDENINGS.len()).sum();
        branches.iter_mut().zip(weights).for_each(|(branch, weight)| branch.weight = weight);
        (branches, 1.0 - usual)
    }
}

impl Trend {
    fn new(fits: &Fits, prior: &Prior) -> Self {
        let (mut branches, odd) = prior.branches(fits);
        branches.retain(|branch| branch.weight > LEAST_WEIGHT);
        let total: f64 = branches.iter().map(|branch| branch.weight).sum();
        branches.iter_mut().for_each(|branch| branch.weight /= total);
        let status = match fits.rows < FEW_ROWS {
            true => Status::ShortHistory,
            false if odd > 0.95 && prior.is_learned => Status::UnlikeFleet,
            false => Status::Ok,
        };
        let (span, gap, sd) = (fits.span, fits.gap, fits.sd);
        Self { branches, span, gap, sd, fleet_rate: prior.rate, status }
    }

    /// The chance that the trend is below `value` after so many more flights.
    pub fn chance_below(&self, value: f64, flights: f64) -> f64 {
        let ahead = (flights + self.gap) / self.span;
        // No history shows how the pace of wear will change; it is lognormal about the curve's.
        let pace_sd = PRESENT_PACE_SD.hypot(PACE_SD * ahead.min(4.0).sqrt());
        let paces = NODES.map(|(node, weight)| ((pace_sd * node).exp(), weight));
        let lasting = (self.sd * (1.0 + ERROR_GROWTH * ahead.min(2.0))).powi(2);
        let chance = |branch @ Branch { weight, fit, rate, rate_variance }: &Branch| {
            let wear = self.span * fit.curve.ahead(ahead);
            let late = self.span * self.shortfall(branch) * ahead * ahead / (1.0 + ahead);
            let at_pace = |&(pace, share): &(f64, f64)| {
                let lever = fit.level_with_rate + pace * wear;
                let mean = fit.level + lever * rate + pace * late;
                let variance =
                    fit.level_variance + lever * lever * rate_variance + fit.walk * ahead;
                share * student_8((value - mean) / (variance + lasting).sqrt())
            };
            weight * paces.iter().map(at_pace).sum::<f64>()
        };
        self.branches.iter().map(chance).sum()
    }

    /// Wear too slight to measure well may be wear that comes late, so such an engine is expected
    /// to make up this much of the fleet's rate in time.
    fn shortfall(&self, Branch { fit, rate, rate_variance, .. }: &Branch) -> f64 {
        let behind = self.fleet_rate - rate * fit.curve.ahead(1.0);
        let doubt = rate_variance / (rate_variance + DOUBTFUL * rate * rate);
        if behind * self.fleet_rate > 0.0 { doubt * behind } else { 0.0 }
    }

    /// The value that the trend is below with this chance, after so many more flights.
    pub fn quantile(&self, chance: f64, flights: f64) -> f64 {
        let Some(Branch { fit, .. }) = self.branches.first() else { return f64::NAN };
        let is_above = |value: f64| self.chance_below(value, flights) > chance;
        let mut reach = fit.level_variance.sqrt() + self.sd;
        while reach.is_normal() && (is_above(fit.level - reach) || !is_above(fit.level + reach)) {
            reach *= 4.0;
        }
        let halve = |value: f64, i: i32| {
            value + reach * 0.5f64.powi(i) * if is_above(value) { -1.0 } else { 1.0 }
        };
        (1..=18).fold(fit.level, halve)
    }

    /// The flights until the trend has fallen, or else risen, to a limit.
    pub fn forecast(&self, limit: f64, falls: bool) -> Forecast {
        let past = |flights: f64| match self.chance_below(limit, flights) {
            below if falls => below,
            below => 1.0 - below,
        };
        Forecast { life: Life::from_passage(past), status: self.status }
    }
}

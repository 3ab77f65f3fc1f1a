//! How much each expert is trusted, from forecasts of failed engines that it did not learn from.

use serde::{Deserialize, Serialize};

use super::expert::{Design, Expert};
use super::lives::{Evidence, Lives};
use super::track::Track;
use super::{BINS, Example};
use crate::Result;
use crate::forecast::life::{Life, cell_of, width};
use crate::forecast::statistics::{mean, mixture_weights, quantile};

const FOLDS: usize = 4;
/// The forecasts made in all, and the most of any one engine.
const CUTS: usize = 400;
const MOST_CUTS_EACH: usize = 12;
/// An expert with less weight than this is not worth its time.
const LEAST_WEIGHT: f64 = 0.02;
/// Weights are found as if this many more engines had favoured no expert.
const IMPARTIAL: f64 = 4.0;
/// The powers tried, in twentieths.
const SHARPNESSES: std::ops::RangeInclusive<u8> = 10..=36;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trust {
    /// Each expert with its weight. The rest of the weight is on age alone.
    pub experts: Vec<(Design, f64)>,
    /// The power to which the pooled density is raised, so that intervals hold what they claim.
    pub sharpness: f64,
    /// The chi-square that the first expert leaves for nearly all of the fleet.
    pub usual_chi_square: f64,
}

impl Default for Trust {
    fn default() -> Self {
        Self { experts: Vec::new(), sharpness: 1.0, usual_chi_square: 1.0 }
    }
}

/// A history cut short: the flights that were left, and each expert's chances for them.
struct Case {
    left: f64,
    opinions: Vec<Vec<f64>>,
}

/// The weighted mean of chances of cells, with its density raised to a power.
pub fn pool<'a>(opinions: impl Iterator<Item = (f64, &'a [f64])>, sharpness: f64) -> Vec<f64> {
    let mut pooled = Vec::new();
    for (weight, chances) in opinions {
        pooled.resize(chances.len(), 0.0);
        pooled.iter_mut().zip(chances).for_each(|(sum, chance)| *sum += weight * chance);
    }
    for (cell, chance) in pooled.iter_mut().enumerate() {
        *chance = (*chance / width(cell)).powf(sharpness) * width(cell);
    }
    let total: f64 = pooled.iter().sum();
    pooled.into_iter().map(|chance| chance / total).collect()
}

/// The power at which intervals of about 90 % held the truth that often, and a little more often
/// if the engines are few.
fn sharpness(cases: &[Case], weights: &[f64], engines: usize) -> f64 {
    let held = |sharpness: f64| {
        mean(cases.iter().map(|Case { left, opinions }| {
            let opinions = weights.iter().copied().zip(opinions.iter().map(Vec::as_slice));
            let life = Life::from_cells(&pool(opinions, sharpness));
            let holds =
                |tail: f64| (life.quantile(tail)..=life.quantile(1.0 - tail)).contains(left);
            mean([0.03, 0.05, 0.07].map(|tail| f64::from(holds(tail))))
        }))
    };
    // The experts on trial knew fewer engines than the final ones will, which is worth a point.
    let wanted = 0.89 + 0.5 / engines as f64;
    let mut sharpest_first = SHARPNESSES.rev().map(|twentieths| f64::from(twentieths) / 20.0);
    sharpest_first.find(|&sharpness| held(sharpness) >= wanted).unwrap_or(0.5)
}

/// Stacking: the weights are those under which the true lives were likeliest.
pub fn hold(examples: &[Example], tracks: &[Track]) -> Result<Trust> {
    let n = examples.len();
    let designs = Design::candidates(examples[0].bins[0].wear.len(), n);
    let cuts_each = (CUTS / n).clamp(1, MOST_CUTS_EACH);
    let (mut cases, mut chi_squares) = (Vec::new(), Vec::new());
    for fold in 0..FOLDS {
        let others = (0..n).filter(|i| i % FOLDS != fold).map(|i| examples[i].clone());
        let others: Vec<Example> = others.collect();
        let lives = Lives::new(&others.iter().map(|other| other.life).collect::<Vec<_>>(), 0.0);
        let experts = designs.iter().map(|&design| Expert::learn(design, &others));
        let experts = experts.collect::<Result<Vec<_>>>()?;
        let held_out = (fold..n.min(CUTS)).step_by(FOLDS);
        for (i, cut) in held_out.flat_map(|i| (0..cuts_each).map(move |cut| (i, cut))) {
            // The golden ratio spreads the engines' cuts evenly over life.
            let share = (cut as f64 + (0.5 + i as f64 * 0.618_034).fract()) / cuts_each as f64;
            let points = &tracks[i].points;
            let age = points[(share * (points.len() - 1) as f64) as usize].age;
            let (bins, cells) = (tracks[i].bins(age, BINS)?, lives.cells(age));
            let mut opinions = Vec::new();
            for expert in &experts {
                let (evidence, chi_square) = expert.weigh(&bins, age, 0.0, cells)?;
                chi_squares.extend(opinions.is_empty().then_some(chi_square));
                opinions.push(lives.posterior(&[evidence]));
            }
            let age_alone = Evidence { age, ln_likelihoods: vec![0.0; cells] };
            opinions.push(lives.posterior(&[age_alone]));
            cases.push(Case { left: examples[i].life - age, opinions });
        }
    }
    let mut prior = vec![IMPARTIAL * cuts_each as f64 / designs.len() as f64; designs.len()];
    prior.push(prior[0] / 10.0);
    let at_truth = |Case { left, opinions }: &Case| {
        opinions.iter().map(|chances| *chances.get(cell_of(*left)).unwrap_or(&0.0)).collect()
    };
    let likelihoods: Vec<Vec<f64>> = cases.iter().map(at_truth).collect();
    let mut weights = mixture_weights(&likelihoods, &prior, 200);
    weights.iter_mut().filter(|weight| **weight < LEAST_WEIGHT).for_each(|weight| *weight = 0.0);
    let total: f64 = weights.iter().sum();
    let experts = designs.into_iter().zip(weights.iter().map(|weight| weight / total));
    let experts = experts.enumerate().filter(|&(i, (_, weight))| i == 0 || weight > 0.0);
    Ok(Trust {
        experts: experts.map(|(_, expert)| expert).collect(),
        sharpness: sharpness(&cases, &weights, n),
        usual_chi_square: quantile(chi_squares, 0.98),
    })
}

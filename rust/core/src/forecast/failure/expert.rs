//! One model of how the failed engines wore. A forecast pools several.

use serde::{Deserialize, Serialize};

use super::Example;
use super::lives::Evidence;
use super::modes::{self, Case, Mode};
use super::shape::{Shape, level};
use super::track::Bin;
use crate::Result;
use crate::forecast::life::middle;
use crate::forecast::statistics::{Matrix, Vector, axes_against, cholesky, inverse, ln_sum_exp};

/// Every so many cells are tried first, and those between only where these are likely.
const STRIDE: usize = 4;
/// The log odds against a life or a mode that is not worth a closer look.
const HOPELESS: f64 = 14.0;

/// The directions of wear that an expert looks at.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum View {
    /// So many of those in which engines move most.
    Largest(usize),
    /// So many of those in which engines move far and yet end alike, as they do in a margin.
    Margins(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    pub view: View,
    pub curves: usize,
    pub modes: usize,
}

impl Design {
    /// The experts worth trying. The first sees every direction.
    pub fn candidates(directions: usize, engines: usize) -> Vec<Self> {
        let all = View::Largest(directions);
        let designs = [
            (all, 4, 2),
            (View::Largest(directions.min(4)), 3, 2),
            (all, 3, 4),
            (View::Largest(directions.min(3)), 3, 3),
            (View::Largest(directions.min(3)), 4, 5),
            (View::Margins(1), 4, 1),
            (View::Margins(directions.min(3)), 3, 2),
        ];
        let design = |(view, curves, modes): (View, usize, usize)| Self {
            view,
            curves,
            modes: modes.min(engines / 6).max(1),
        };
        let mut distinct = Vec::new();
        for design in designs.map(design) {
            if !distinct.contains(&design) {
                distinct.push(design);
            }
        }
        distinct
    }

    pub fn fits(&self, directions: usize) -> bool {
        let (View::Largest(count) | View::Margins(count)) = self.view;
        (1..=directions).contains(&count) && (3..=5).contains(&self.curves) && self.modes <= 16
    }
}

pub struct Expert {
    axes: Matrix,
    shape: Shape,
    modes: Vec<Mode>,
}

impl Expert {
    pub fn learn(design: Design, examples: &[Example]) -> Result<Self> {
        let axes = match design.view {
            View::Largest(count) => Matrix::identity(count, examples[0].bins[0].wear.len()),
            View::Margins(count) => margins(examples)?.rows(0, count).into(),
        };
        let seen = |example: &Example| {
            Ok(Example { life: example.life, bins: along(&example.bins, &axes)? })
        };
        let examples = examples.iter().map(seen).collect::<Result<Vec<_>>>()?;
        let shape = Shape::learn(&examples, design.curves)?;
        let case = |Example { life, bins }: &Example| Case {
            ln_life: life.ln(),
            information: shape.information(bins, 0.0, *life),
        };
        let cases: Vec<Case> = examples.iter().map(case).collect();
        let modes = modes::learn(&cases, axes.nrows(), design.modes)?;
        Ok(Self { axes, shape, modes })
    }

    /// The evidence on an engine that is `setback` flights younger than its `age`, and the least
    /// chi-square for each reading that any life and mode leave.
    pub fn weigh(
        &self,
        bins: &[Bin],
        age: f64,
        setback: f64,
        cells: usize,
    ) -> Result<(Evidence, f64)> {
        let (bins, age) = (along(bins, &self.axes)?, age - setback);
        let mut least = f64::INFINITY;
        let mut weigh_cell = |cell: usize, is_worth: &dyn Fn(usize) -> bool| {
            let life = age + middle(cell);
            let information = self.shape.information(&bins, setback, life);
            let mut logs: Vec<f64> =
                self.modes.iter().map(|mode| mode.ln_prior(life.ln())).collect();
            let any_mode = ln_sum_exp(logs.iter().copied());
            for (m, log) in logs.iter_mut().enumerate() {
                if is_worth(m) {
                    let fit = self.modes[m].fit(&information, life.ln())?;
                    least = least.min(fit.chi_square);
                    *log += fit.ln_likelihood - any_mode;
                } else {
                    *log = f64::NEG_INFINITY;
                }
            }
            Ok(logs)
        };
        let coarse = (0..cells + STRIDE)
            .step_by(STRIDE)
            .map(|cell| weigh_cell(cell.min(cells - 1), &|_| true));
        let coarse = coarse.collect::<Result<Vec<_>>>()?;
        let best = coarse.iter().flatten().copied().fold(f64::MIN, f64::max);
        let mut ln_likelihoods = Vec::with_capacity(cells);
        for cell in 0..cells {
            let before = &coarse[cell / STRIDE];
            let after = coarse.get(cell / STRIDE + 1).unwrap_or(before);
            let is_worth = |m: usize| before[m].max(after[m]) > best - HOPELESS;
            let [from, to] = [before, after].map(|logs| ln_sum_exp(logs.iter().copied()));
            let share = (cell % STRIDE) as f64 / STRIDE as f64;
            ln_likelihoods.push(match share > 0.0 && (0..self.modes.len()).any(is_worth) {
                true => ln_sum_exp(weigh_cell(cell, &is_worth)?.into_iter()),
                false => from + share * (to - from),
            });
        }
        Ok((Evidence { age, ln_likelihoods }, least / (bins.len() * self.axes.nrows()) as f64))
    }
}

fn along(bins: &[Bin], axes: &Matrix) -> Result<Vec<Bin>> {
    bins.iter().map(|bin| bin.along(axes)).collect()
}

/// Fisher's discriminants of worn against new, as rows. Engines that end far from the rest count
/// for less, as under Student's t.
fn margins(examples: &[Example]) -> Result<Matrix> {
    let (n, k) = (examples.len(), examples[0].bins[0].wear.len());
    let (mut ends, mut changes, mut noise) = (Vec::new(), Vec::new(), Matrix::zeros(k, k));
    for Example { bins, .. } in examples {
        let last = &bins[bins.len() - 1];
        let end = level(&bins[bins.len().saturating_sub(2)..]);
        changes.push(&end - level(&bins[..bins.len().div_ceil(8)]));
        ends.push(end);
        noise += inverse(last.precision.clone())? / n as f64;
    }
    let (ends, changes) = (Matrix::from_columns(&ends), Matrix::from_columns(&changes));
    let mut weights = Vector::from_element(n, 1.0);
    let (mut scatter, mut margin) = (noise.clone(), Vector::zeros(k));
    for _ in 0..5 {
        weights /= weights.sum();
        let centred = &ends - &ends * &weights * Matrix::from_element(1, n, 1.0);
        scatter = &noise + &centred * Matrix::from_diagonal(&weights) * centred.transpose();
        margin = cholesky(scatter.clone())?.solve(&changes.column_mean());
        margin /= margin.dot(&(&scatter * &margin)).sqrt();
        weights = (centred.transpose() * &margin).map(|sds| 1.0 / (4.0 + sds * sds));
    }
    // The other axes show what this margin does not.
    let others = Matrix::identity(k, k) - &scatter * &margin * margin.transpose();
    let changes = others * changes;
    let (_, axes) = axes_against(&(&changes * changes.transpose()), scatter)?;
    Ok(Matrix::from_fn(k, k, |i, j| if i == 0 { margin[j] } else { axes[(j, i - 1)] }))
}

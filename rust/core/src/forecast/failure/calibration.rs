//! Learning a [`Gauge`] from failed engines, by alternating least squares: the wear of each row
//! given the gauge, a smooth path through each engine's wear, and the gauge given those paths.

use std::ops::Range;

use super::Record;
use super::gauge::{Column, Gauge, Regime, Solver, Terms, regime_of};
use super::shape::polynomials;
use crate::forecast::statistics::{
    Matrix, axes_against, despike, mean, quantile, regress, robust_sd,
};
use crate::{Result, ensure};

const ROUNDS: usize = 3;
const MOST_REGIMES: usize = 32;
const MOST_DIRECTIONS: usize = 8;
/// Of the polynomial that smooths an engine's wear.
const PATH_TERMS: usize = 5;
const ROWS_A_TERM: usize = 10;
/// A direction is kept if the engines move along it this many times more than noise would.
const ABOVE_NOISE: f64 = 2.5;
/// A row with a residual of this many standard deviations is not fitted to.
const OUTLIER: f64 = 10.0;

/// A complete row of a failed engine.
struct Row<'a> {
    engine: usize,
    share_of_life: f64,
    conditions: &'a [f64],
    readings: Vec<f64>,
}

/// The rows of one regime, as columns of matrices.
struct Sample {
    centre: Vec<f64>,
    terms: Terms,
    rows: Vec<usize>,
    x: Matrix,
    y: Matrix,
    /// Rounding is no white noise, so a sensor is never trusted beyond its last digit.
    least_noise: Vec<f64>,
}

pub fn calibrate(failed: &[Record], within: &[(usize, f64)]) -> Result<Gauge> {
    let sensors = failed.iter().flat_map(Record::rows).map(|(.., sensors)| sensors);
    let sensors = varying(&sensors.collect::<Vec<_>>());
    ensure!(!sensors.is_empty(), "no sensor of the failed engines has readings that vary");
    let mut rows = Vec::new();
    for (engine, record) in failed.iter().enumerate() {
        for (age, conditions, all) in record.rows() {
            let readings: Vec<f64> = sensors.iter().map(|(column, ..)| column.read(all)).collect();
            if readings.iter().all(|reading| reading.abs() < f64::from(f32::MAX)) {
                rows.push(Row { engine, share_of_life: age / record.age(), conditions, readings });
            }
        }
    }
    let samples = sort_into_regimes(&rows, within);
    ensure!(
        !samples.is_empty(),
        "the failed engines have {} rows with every reading, too few to learn from in any regime",
        rows.len()
    );

    // At first all engines follow one path, and each sensor is a direction of its own.
    let common = polynomials(rows.iter().map(|row| row.share_of_life), PATH_TERMS);
    let mut wear = Matrix::from_element(sensors.len(), rows.len(), f64::NAN);
    for sample in &samples {
        let regime = sample.fit(&common.rows(1, PATH_TERMS - 1).into())?;
        let mut deviation = &sample.y - regime.baseline * &sample.x;
        for (i, mut sensor) in deviation.row_iter_mut().enumerate() {
            sensor /= regime.noise[(i, i)].sqrt();
        }
        sample.scatter(&deviation, &mut wear);
    }
    let (mut regimes, mut independence) = (Vec::new(), 1.0);
    let all: Vec<usize> = (0..sensors.len()).collect();
    for _ in 0..ROUNDS {
        let paths;
        (paths, independence) = principal_paths(&rows, &common, &wear)?;
        regimes = samples.iter().map(|sample| sample.fit(&paths)).collect::<Result<_>>()?;
        wear = Matrix::from_element(paths.nrows(), rows.len(), f64::NAN);
        for (sample, regime) in samples.iter().zip(&regimes) {
            let deviation = &sample.y - &regime.baseline * &sample.x;
            sample.scatter(&(Solver::new(regime, &all, 1.0)?.gain * deviation), &mut wear);
        }
    }
    let sensors = sensors.into_iter().map(|(column, ..)| column).collect();
    Ok(Gauge { sensors, within: within.to_vec(), regimes, independence })
}

/// The columns that vary and are mostly there, each with its middle and half its range.
fn varying(rows: &[&[f64]]) -> Vec<(Column, f64, f64)> {
    let describe = |index: usize| {
        let values = || rows.iter().map(|row| row[index]).filter(|value| value.is_finite());
        let [low, high] = [0.02, 0.98].map(|share| quantile(values(), share));
        let logarithm = low > high / 10.0 && low > 0.0;
        let [low, high] = [low, high].map(|end| if logarithm { end.ln() } else { end });
        let range = (Column { index, logarithm }, (high + low) / 2.0, (high - low) / 2.0);
        (high > low && 2 * values().count() > rows.len()).then_some(range)
    };
    (0..rows.first().map_or(0, |row| row.len())).filter_map(describe).collect()
}

fn sort_into_regimes(rows: &[Row], within: &[(usize, f64)]) -> Vec<Sample> {
    let (mut centres, mut members) = (Vec::<Vec<f64>>::new(), Vec::<Vec<usize>>::new());
    for (i, row) in rows.iter().enumerate() {
        if let Some(regime) = regime_of(within, centres.iter(), row.conditions) {
            members[regime].push(i);
        } else if centres.len() < MOST_REGIMES {
            centres.push(within.iter().map(|&(index, _)| row.conditions[index]).collect());
            members.push(vec![i]);
        }
    }
    let regimes = centres.into_iter().zip(members);
    regimes.filter_map(|(centre, members)| Sample::new(centre, members, rows)).collect()
}

impl Sample {
    /// None if the regime has too few rows.
    fn new(centre: Vec<f64>, mut members: Vec<usize>, rows: &[Row]) -> Option<Self> {
        let conditions = varying(&members.iter().map(|&i| rows[i].conditions).collect::<Vec<_>>());
        let mut terms = Terms { conditions, degree: 2 };
        while terms.degree > 0 && members.len() < ROWS_A_TERM * terms.count() {
            terms.degree -= 1;
        }
        let mut x = Vec::new();
        members.retain(|&i| terms.at(rows[i].conditions).map(|at| x.extend(at.iter())).is_some());
        let sensors = rows[0].readings.len();
        if members.len() < 3 * (sensors + PATH_TERMS) {
            return None;
        }
        let y = Matrix::from_fn(sensors, members.len(), |i, j| rows[members[j]].readings[i]);
        let least_noise = y.row_iter().map(|sensor| resolution(sensor.iter().copied())).collect();
        let x = Matrix::from_vec(terms.count(), members.len(), x);
        Some(Self { centre, terms, rows: members, x, y, least_noise })
    }

    /// The baseline, and the sensors' response to these paths, without the wild rows.
    fn fit(&self, paths: &Matrix) -> Result<Regime> {
        let (terms, directions) = (self.x.nrows(), paths.nrows());
        let mut x = self.x.clone().insert_rows(terms, directions, 0.0);
        x.rows_mut(terms, directions).copy_from(&paths.select_columns(&self.rows));
        let mut b = regress(&self.y, &x)?;
        let mut residuals = &self.y - &b * &x;
        let spread = residuals.row_iter().map(|sensor| robust_sd(sensor.iter().copied()));
        let bounds = spread.zip(&self.least_noise).map(|(sd, &least)| OUTLIER * sd.max(least));
        let bounds: Vec<f64> = bounds.collect();
        let is_tame =
            |&j: &usize| residuals.column(j).iter().zip(&bounds).all(|(r, b)| r.abs() <= *b);
        let tame: Vec<usize> = (0..self.rows.len()).filter(is_tame).collect();
        if (self.rows.len() / 2..self.rows.len()).contains(&tame.len()) {
            let (x, y) = (x.select_columns(&tame), self.y.select_columns(&tame));
            b = regress(&y, &x)?;
            residuals = y - &b * x;
        }
        let freedom = residuals.ncols().saturating_sub(terms + directions).max(1);
        let mut noise = &residuals * residuals.transpose() / freedom as f64;
        for (i, least) in self.least_noise.iter().enumerate() {
            noise[(i, i)] = (noise[(i, i)] * (1.0 + 1e-6)).max(least * least);
        }
        let (baseline, wear) = (b.columns(0, terms).into(), b.columns(terms, directions).into());
        Ok(Regime { centre: self.centre.clone(), terms: self.terms.clone(), baseline, wear, noise })
    }

    fn scatter(&self, columns: &Matrix, all: &mut Matrix) {
        self.rows.iter().zip(columns.column_iter()).for_each(|(&j, own)| all.set_column(j, &own));
    }
}

/// The usual step between neighbouring values. A sensor that never moved says nothing.
fn resolution(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    match values[..] {
        [only] => only.abs().max(1.0),
        _ => quantile(values.windows(2).map(|pair| pair[1] - pair[0]), 0.25),
    }
}

/// Smooths each engine's wear, and turns it to the directions in which engines move most, in units
/// of the noise. Also returns what a row is worth, given the noise's correlation from row to row.
fn principal_paths(rows: &[Row], basis: &Matrix, wear: &Matrix) -> Result<(Matrix, f64)> {
    let size = wear.nrows();
    let mut paths = Matrix::zeros(size, rows.len());
    let [mut moves, mut noise, mut lagged] = [(); 3].map(|()| Matrix::zeros(size, size));
    let (mut engines, mut freedom, mut own) = (0, 0, Range::default());
    for engine in rows.chunk_by(|a, b| a.engine == b.engine) {
        own = own.end..own.end + engine.len();
        let known: Vec<usize> = own.clone().filter(|&j| wear[(0, j)].is_finite()).collect();
        let n = known.len();
        if n == 0 {
            continue;
        }
        let mut z = wear.select_columns(&known).transpose();
        z.as_mut_slice().chunks_mut(n).for_each(despike);
        let (z, x) = (z.transpose(), basis.select_columns(&known));
        let mut path = regress(&z, &x)? * x;
        known.iter().zip(path.column_iter()).for_each(|(&j, at)| paths.set_column(j, &at));
        let residuals = z - &path;
        noise += &residuals * residuals.transpose();
        lagged += residuals.columns(1, n - 1) * residuals.columns(0, n - 1).transpose();
        let level = path.column_mean();
        path.column_iter_mut().for_each(|mut at| at -= &level);
        moves += &path * path.transpose();
        engines += 1;
        freedom += n.saturating_sub(PATH_TERMS);
    }
    let (moving, freedom) = ((engines * (PATH_TERMS - 1)) as f64, freedom.max(1) as f64);
    let noise = noise / freedom + Matrix::identity(size, size) * 1e-6;
    let (sizes, axes) = axes_against(&(moves / moving), noise)?;
    // Marchenko and Pastur's bound on the sizes that noise alone would give.
    let least = ABOVE_NOISE * (1.0 + (size as f64 / moving).sqrt()).powi(2);
    let kept = sizes.iter().filter(|&&size| size > least).count().clamp(1, MOST_DIRECTIONS);
    let axes = axes.columns(0, kept).transpose();
    let lagged = &axes * lagged * axes.transpose() / freedom;
    let correlation = mean(lagged.diagonal().iter().copied()).clamp(0.0, 0.9);
    Ok((axes * paths, (1.0 - correlation) / (1.0 + correlation)))
}

//! Small pieces of statistics that both kinds of forecast use.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::{Error, Result};

pub type Matrix = DMatrix<f64>;
pub type Vector = DVector<f64>;

/// The median absolute value of a unit normal.
const NORMAL_MAD: f64 = 0.6745;
/// A value this many standard deviations from its neighbours is a spike.
const SPIKE: f64 = 6.0;

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, n), x| (sum + x, n + 1.0));
    sum / f64::max(count, 1.0)
}

/// The value with this share of the finite values below it; zero if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((share * last as f64).round() as usize, f64::total_cmp).1
}

/// The standard deviation of values about zero, whatever their outliers.
pub fn robust_sd(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values.into_iter().map(f64::abs), 0.5) / NORMAL_MAD
}

/// Puts each lone spike back among its neighbours, with Tukey's rule at the ends.
pub fn despike(values: &mut [f64]) {
    let n = values.len();
    if n < 8 {
        return;
    }
    let median = |a: f64, b: f64, c: f64| a.min(b).max(a.max(b).min(c));
    let mut smooth = values.to_vec();
    (1..n - 1).for_each(|i| smooth[i] = median(values[i - 1], values[i], values[i + 1]));
    for [end, next, third] in [[0, 1, 2], [n - 1, n - 2, n - 3]] {
        smooth[end] = median(values[end], smooth[next], 3.0 * smooth[next] - 2.0 * smooth[third]);
    }
    let noise = robust_sd(values.windows(2).map(|pair| pair[1] - pair[0])) / 2f64.sqrt();
    for (value, smooth) in values.iter_mut().zip(smooth) {
        if noise > 0.0 && (*value - smooth).abs() > SPIKE * noise {
            *value = smooth;
        }
    }
}

/// Splits rows into at most `count` runs, which shorten towards the present.
pub fn runs(rows: usize, count: usize) -> impl Iterator<Item = Range<usize>> {
    let edge = move |i: usize| {
        let later = (1.0 - i as f64 / count as f64).powf(1.5);
        (rows as f64 * (1.0 - later)).round() as usize
    };
    (0..count).map(move |i| edge(i)..edge(i + 1)).filter(|run| !run.is_empty())
}

pub fn ln_sum_exp(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = logs.clone().fold(f64::MIN, f64::max);
    top + logs.map(|log| (log - top).exp()).sum::<f64>().ln()
}

/// Turns logarithms of weights into chances that sum to one.
pub fn softmax(logs: &mut [f64]) {
    let total = ln_sum_exp(logs.iter().copied());
    logs.iter_mut().for_each(|log| *log = (*log - total).exp());
}

/// The weights of a mixture that make cases likeliest, by EM. Each case gives its likelihood under
/// each part, and `prior` counts as so many more cases of each part.
pub fn mixture_weights(cases: &[Vec<f64>], prior: &[f64], rounds: usize) -> Vec<f64> {
    let shares = |counts: &[f64]| {
        let total: f64 = counts.iter().sum();
        counts.iter().map(|count| count / total).collect::<Vec<_>>()
    };
    (0..rounds).fold(shares(prior), |weights, _| {
        let mut counts = prior.to_vec();
        for case in cases {
            let total = crate::linalg::dot(case, &weights).max(f64::MIN_POSITIVE);
            (0..counts.len()).for_each(|i| counts[i] += case[i] * weights[i] / total);
        }
        shares(&counts)
    })
}

/// Student's log density, less a constant that depends on `freedom` alone.
pub fn ln_student(deviation: f64, variance: f64, freedom: f64) -> f64 {
    let tail = (deviation * deviation / variance / freedom).ln_1p();
    -0.5 * ((freedom + 1.0) * tail + variance.ln())
}

/// The distribution function of Student's t with 8 degrees of freedom.
pub fn student_8(t: f64) -> f64 {
    let c = 8.0 / (8.0 + t * t);
    0.5 + 0.5 * (1.0 - c).sqrt().copysign(t) * (1.0 + c * (0.5 + c * (0.375 + c * 0.3125)))
}

pub fn cholesky(matrix: Matrix) -> Result<nalgebra::Cholesky<f64, nalgebra::Dyn>> {
    let broken = || Error::Numerical("a covariance of the forecast broke down".into());
    matrix.cholesky().ok_or_else(broken)
}

pub fn inverse(matrix: Matrix) -> Result<Matrix> {
    Ok(cholesky(matrix)?.inverse())
}

/// The eigenvalues of a symmetric matrix from the largest down, and its eigenvectors as columns.
pub fn principal_axes(matrix: Matrix) -> Result<(Vec<f64>, Matrix)> {
    let broken = || Error::Numerical("the readings are too large to learn from".into());
    let finite = Some(matrix).filter(|matrix| matrix.iter().all(|x| x.is_finite()));
    let eigen =
        finite.and_then(|m| m.try_symmetric_eigen(f64::EPSILON, 10_000)).ok_or_else(broken)?;
    let values = &eigen.eigenvalues;
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    Ok((order.iter().map(|&i| values[i]).collect(), eigen.eigenvectors.select_columns(&order)))
}

/// The same for the ratio of two quadratic forms. The axes have unit length under `noise`.
pub fn axes_against(signal: &Matrix, noise: Matrix) -> Result<(Vec<f64>, Matrix)> {
    let factor = cholesky(noise)?;
    let whiten = factor.l().transpose() * factor.inverse();
    let (values, axes) = principal_axes(&whiten * signal * whiten.transpose())?;
    Ok((values, whiten.transpose() * axes))
}

/// The `B` that brings `B x` nearest to `y`, for samples in columns. What `x` leaves open is zero.
pub fn regress(y: &Matrix, x: &Matrix) -> Result<Matrix> {
    let samples = x.transpose();
    let mut normal = x * &samples;
    normal.set_diagonal(&normal.diagonal().map(|square| square * (1.0 + 1e-9) + 1e-9));
    Ok(cholesky(normal)?.solve(&(y * samples).transpose()).transpose())
}

/// A matrix in a file, as a list of rows.
pub mod rows {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    use super::Matrix;

    pub fn serialize<S: Serializer>(matrix: &Matrix, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(matrix.row_iter().map(|row| row.iter().copied().collect::<Vec<_>>()))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Matrix, D::Error> {
        let rows = Vec::<Vec<f64>>::deserialize(from)?;
        let columns = rows.first().map_or(0, Vec::len);
        match rows.iter().all(|row| row.len() == columns) {
            true => Ok(Matrix::from_fn(rows.len(), columns, |i, j| rows[i][j])),
            false => Err(D::Error::custom("its rows differ in length")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_matches_its_table() {
        assert!((student_8(1.8595) - 0.95).abs() < 1e-5);
        assert!((student_8(-3.3554) - 0.005).abs() < 1e-5);
    }

    #[test]
    fn spikes_go_and_a_steep_end_stays() {
        let clean: Vec<f64> = (0..60).map(|i| (i as f64 / 8.0).exp()).collect();
        let mut spiked = clean.clone();
        spiked[20] += 500.0;
        despike(&mut spiked);
        assert!(spiked[20] < 15.0 && spiked[22..] == clean[22..]);
    }
}

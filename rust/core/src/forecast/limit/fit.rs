//! One history under every hypothesis, by generalised least squares on runs of its rows.

use super::Series;
use super::curves::{self, Curve};
use crate::Result;
use crate::forecast::FEW_ROWS;
use crate::forecast::statistics::{Matrix, Vector, cholesky, despike, mean, runs};

const BINS: usize = 40;
/// Rows from before so many steps are left out.
const MOST_STEPS: usize = 12;
/// The variance over the whole history of a random walk in the trend, and the variance of an error
/// that fades, both beside the white noise of a mean bin.
const WALKS: [f64; 5] = [0.0, 4.0, 30.0, 200.0, 1500.0];
const FADING: [f64; 4] = [0.0, 1.0, 8.0, 60.0];
/// The flights over which that error fades, as that of a filter or of the weather does.
const FADE: f64 = 25.0;

fn noises() -> impl Iterator<Item = (f64, f64)> {
    WALKS.into_iter().flat_map(|walk| FADING.map(|fading| (walk, fading)))
}

/// The prior chance of each hypothesis.
pub fn priors() -> Vec<f64> {
    let kinds = noises().count() as f64;
    noises().flat_map(|_| curves::all().map(move |(_, chance)| chance / kinds)).collect()
}

/// A history under one hypothesis. Given the rate, the trend is now `level + level_with_rate rate`.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    pub hypothesis: usize,
    pub curve: Curve,
    /// With the levels and the rate integrated out.
    pub ln_likelihood: f64,
    /// The mean change in a flight over the history.
    pub rate: f64,
    pub rate_variance: f64,
    pub level: f64,
    pub level_with_rate: f64,
    pub level_variance: f64,
    /// The variance that the walk adds over as long again as the history.
    pub walk: f64,
    /// The scale of the variances above that the residuals show.
    scale: f64,
}

pub struct Fits {
    fits: Vec<Fit>,
    pub rows: usize,
    /// The flights from the first value to the last, and from there to the present.
    pub span: f64,
    pub gap: f64,
    /// The variance of one row.
    pub noise: f64,
    pub sd: f64,
    rows_a_bin: f64,
}

/// The mean of a run of rows that lie between the same two steps.
struct Bin {
    flight: f64,
    value: f64,
    rows: f64,
    stretch: usize,
}

/// The rows with values, as lists between the steps.
fn stretches(series: &Series) -> Vec<Vec<(f64, f64)>> {
    let mut stretches = vec![Vec::new()];
    for (row, (&flight, &value)) in series.flights.iter().zip(&series.values).enumerate() {
        if series.steps.contains(&row) {
            stretches.push(Vec::new());
        }
        if let Some(latest) = stretches.last_mut().filter(|_| value.abs() < f64::from(f32::MAX)) {
            latest.push((flight, value));
        }
    }
    stretches.retain(|stretch| !stretch.is_empty());
    stretches.split_off(stretches.len().saturating_sub(MOST_STEPS + 1))
}

impl Fits {
    /// None if the series has no value.
    pub fn new(series: &Series) -> Result<Option<Self>> {
        let mut rows = Vec::new();
        for (stretch, own) in stretches(series).into_iter().enumerate() {
            let (flights, mut values): (Vec<f64>, Vec<f64>) = own.into_iter().unzip();
            despike(&mut values);
            let row = |(flight, value)| Bin { flight, value, rows: 1.0, stretch };
            rows.extend(flights.into_iter().zip(values).map(row));
        }
        let (Some(first), Some(last)) = (rows.first(), rows.last()) else { return Ok(None) };
        let merge = |run: &[Bin]| Bin {
            flight: mean(run.iter().map(|row| row.flight)),
            value: mean(run.iter().map(|row| row.value)),
            rows: run.len() as f64,
            stretch: run[0].stretch,
        };
        let split = |run| <[Bin]>::chunk_by(&rows[run], |a, b| a.stretch == b.stretch);
        let bins: Vec<Bin> = runs(rows.len(), BINS).flat_map(split).map(merge).collect();
        let span = (last.flight - first.flight).max(FEW_ROWS as f64);
        let steps = rows.windows(2).filter(|pair| pair[0].stretch == pair[1].stretch);
        let mut new = Self {
            fits: Vec::new(),
            rows: rows.len(),
            span,
            sd: series.sd,
            gap: series.flights[series.flights.len() - 1] - last.flight,
            noise: mean(steps.map(|pair| (pair[1].value - pair[0].value).powi(2) / 2.0)),
            rows_a_bin: rows.len() as f64 / bins.len() as f64,
        };
        for (walk, fading) in noises() {
            new.fit_curves(&bins, last, walk, fading)?;
        }
        Ok(Some(new))
    }

    /// Universal kriging of the present trend, with a free level between each two steps.
    fn fit_curves(&mut self, bins: &[Bin], last: &Bin, walk: f64, fading: f64) -> Result<()> {
        let (n, levels) = (bins.len(), last.stretch + 1);
        // The walk counts back from the present, so the last level is the present trend.
        let ago = |i: usize| (last.flight - bins[i].flight) / self.span;
        let covariance = Matrix::from_fn(n, n, |i, j| {
            let white = if i == j { self.rows_a_bin / bins[i].rows } else { 0.0 };
            let apart = (bins[i].flight - bins[j].flight).abs();
            white + walk * ago(i).min(ago(j)) + fading * (-apart / FADE).exp()
        });
        let factor = cholesky(covariance)?;
        let stretch = Matrix::from_fn(n, levels, |i, level| f64::from(bins[i].stretch == level));
        let weighted = factor.solve(&stretch);
        let of_levels = cholesky(stretch.tr_mul(&weighted))?;
        let to_levels = of_levels.solve(&weighted.transpose());
        let beyond_levels = factor.inverse() - weighted * &to_levels;
        let level_variance = of_levels.inverse()[(levels - 1, levels - 1)];
        let level_of = |values: &Vector| to_levels.row(levels - 1).tr_dot(values);

        let y = Vector::from_fn(n, |i, _| bins[i].value - last.value);
        let squares = y.dot(&(&beyond_levels * &y));
        let freedom = n.saturating_sub(levels + 1) as f64;
        let least_scale = (1e-9 * last.value).powi(2) + 1e-12 * self.noise + 1e-60;
        for (curve, _) in curves::all() {
            let x = Vector::from_fn(n, |i, _| self.span * (curve.at(1.0 - ago(i)) - 1.0));
            let weighted = &beyond_levels * &x;
            let precision = weighted.dot(&x).max(1e-9);
            let rate = weighted.dot(&y) / precision;
            let scale = ((squares - rate * rate * precision) / freedom.max(1.0)).max(least_scale);
            let determinants =
                factor.ln_determinant() + of_levels.ln_determinant() + precision.ln();
            self.fits.push(Fit {
                hypothesis: self.fits.len(),
                curve,
                ln_likelihood: -0.5 * (determinants + freedom * scale.ln()),
                rate,
                rate_variance: 1.0 / precision,
                level: last.value + level_of(&y),
                level_with_rate: -level_of(&x),
                level_variance,
                walk,
                scale,
            });
        }
        Ok(())
    }

    /// The fits with their variances in the quantity's unit. A short history cannot tell kinds of
    /// noise apart, and takes its noise as white, and no less than the fleet's or than its lasting error.
    pub fn scaled(&self, fleet_noise: f64) -> impl Iterator<Item = Fit> {
        let is_short = self.rows < FEW_ROWS;
        let count = if is_short { curves::all().count() } else { self.fits.len() };
        self.fits[..count].iter().map(move |fit| {
            let scale = match is_short {
                true => fit.scale.max(self.noise).max(fleet_noise).max(self.sd * self.sd),
                false => fit.scale,
            };
            Fit {
                ln_likelihood: if is_short {
                    0.5 * fit.rate_variance.ln()
                } else {
                    fit.ln_likelihood
                },
                rate_variance: fit.rate_variance * scale,
                level_variance: fit.level_variance * scale,
                walk: fit.walk * scale,
                ..*fit
            }
        })
    }
}

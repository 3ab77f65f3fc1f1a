//! The ways in which engines fail: a Gaussian mixture over log life and a path's coefficients.
//!
//! It is fitted by EM, with each engine's coefficients as uncertain as its readings leave them.
//! Few engines cannot fill a covariance, so each mode's is drawn towards a simpler one.

use super::shape::Information;
use crate::Result;
use crate::forecast::statistics::{
    Matrix, Vector, cholesky, ln_student, mean, principal_axes, regress, softmax,
};

const ROUNDS: usize = 2;
/// How many engines each prior is worth: that of a mode's slope with life, the other modes'
/// covariance, the simple covariance, and the other modes' spread of lives.
const SLOPE_PRIOR: f64 = 3.0;
const POOLED_PRIOR: f64 = 3.0;
const SIMPLE_PRIOR: f64 = 5.0;
const LIFE_PRIOR: f64 = 5.0;
/// The share of the bends' simple covariance that need not lie along the change.
const FREE: f64 = 0.3;
/// A mode with less than this many engines is dropped, and so is such a share of an engine.
const SMALLEST_MODE: f64 = 0.5;
const SMALLEST_SHARE: f64 = 1e-3;

/// A failed engine.
pub struct Case {
    pub ln_life: f64,
    pub information: Information,
}

pub struct Mode {
    engines: f64,
    ln_life: f64,
    ln_life_variance: f64,
    /// The coefficients have the mean `mean + slope (ln life - ln_life)`.
    mean: Vector,
    slope: Vector,
    precision: Matrix,
    ln_determinant: f64,
}

/// A track under one mode and life.
pub struct Fit {
    pub ln_likelihood: f64,
    pub chi_square: f64,
    coefficients: Vector,
    factor: nalgebra::Cholesky<f64, nalgebra::Dyn>,
}

impl Mode {
    /// The log density of this mode together with this life, less a constant.
    pub fn ln_prior(&self, ln_life: f64) -> f64 {
        let freedom = self.engines - 1.0 + LIFE_PRIOR;
        self.engines.ln() + ln_student(ln_life - self.ln_life, self.ln_life_variance, freedom)
    }

    /// Integrates the coefficients out.
    pub fn fit(&self, Information { j, h, squares }: &Information, ln_life: f64) -> Result<Fit> {
        let mut mean = self.mean.clone();
        mean.axpy(ln_life - self.ln_life, &self.slope, 1.0);
        let mut gradient = h.clone();
        gradient.gemv(-1.0, j, &mean, 1.0);
        let factor = cholesky(j + &self.precision)?;
        let step = factor.solve(&gradient);
        let chi_square = squares - mean.dot(h) - mean.dot(&gradient) - step.dot(&gradient);
        let ln_likelihood = -0.5 * (chi_square + factor.ln_determinant() + self.ln_determinant);
        Ok(Fit { ln_likelihood, chi_square, coefficients: mean + step, factor })
    }
}

/// An engine's part in a mode, and its coefficients if it is of that mode.
struct Member {
    share: f64,
    ln_life: f64,
    coefficients: Vector,
    covariance: Matrix,
}

/// At most `count` modes, for wear in `k` directions.
pub fn learn(cases: &[Case], k: usize, count: usize) -> Result<Vec<Mode>> {
    let mut first = Vec::new();
    for Case { ln_life, information } in cases {
        let (coefficients, covariance) = information.solve()?;
        first.push(Member { share: 1.0, ln_life: *ln_life, coefficients, covariance });
    }
    let bends = Bends::learn(&first, k)?;
    let mut modes = maximise(&split_by_end(first, k, count)?, &bends, k)?;
    for _ in 0..ROUNDS {
        let mut groups: Vec<Vec<Member>> = modes.iter().map(|_| Vec::new()).collect();
        for &Case { ln_life, ref information } in cases {
            let fits = modes.iter().map(|mode| mode.fit(information, ln_life));
            let fits = fits.collect::<Result<Vec<_>>>()?;
            let joint = |(mode, fit): (&Mode, &Fit)| mode.ln_prior(ln_life) + fit.ln_likelihood;
            let mut shares: Vec<f64> = modes.iter().zip(&fits).map(joint).collect();
            softmax(&mut shares);
            for ((group, fit), share) in groups.iter_mut().zip(fits).zip(shares) {
                if share > SMALLEST_SHARE {
                    let (coefficients, covariance) = (fit.coefficients, fit.factor.inverse());
                    group.push(Member { share, ln_life, coefficients, covariance });
                }
            }
        }
        groups.retain(|group| group.iter().map(|member| member.share).sum::<f64>() > SMALLEST_MODE);
        modes = maximise(&groups, &bends, k)?;
    }
    Ok(modes)
}

/// The change from new to worn.
fn change(coefficients: &Vector, k: usize) -> Vector {
    coefficients.rows(k, k) - coefficients.rows(0, k)
}

/// How paths bend, as shares of each engine's own change. All modes have that in common.
struct Bends {
    with_ln_life: Vector,
    covariance: Matrix,
    ln_life_variance: f64,
}

impl Bends {
    fn learn(members: &[Member], k: usize) -> Result<Self> {
        let count = members[0].coefficients.len() / k - 2;
        let centre = mean(members.iter().map(|member| member.ln_life));
        let usual = mean(members.iter().map(|member| change(&member.coefficients, k).norm()));
        let (mut x, mut y) = (Matrix::zeros(2, members.len()), Matrix::zeros(count, members.len()));
        for (i, member) in members.iter().enumerate() {
            let change = change(&member.coefficients, k);
            // An engine that hardly changed says little about bends.
            let size = change.norm().max(f64::EPSILON);
            let weight = (size / usual).min(1.0);
            (x[(0, i)], x[(1, i)]) = (weight, weight * (member.ln_life - centre));
            for p in 0..count {
                y[(p, i)] =
                    weight * member.coefficients.rows((p + 2) * k, k).dot(&change) / size.powi(2);
            }
        }
        let b = regress(&y, &x)?;
        let residuals = y - &b * &x;
        Ok(Self {
            with_ln_life: b.column(1).into(),
            covariance: &residuals * residuals.transpose() / x.row(0).norm_squared(),
            ln_life_variance: mean(members.iter().map(|member| (member.ln_life - centre).powi(2)))
                + 1e-4,
        })
    }
}

/// A mode before it has borrowed from the others.
struct Sums {
    engines: f64,
    ln_life: f64,
    ln_life_squares: f64,
    mean: Vector,
    slope: Vector,
    scatter: Matrix,
    changes: Matrix,
}

impl Sums {
    fn of(group: &[Member], bends: &Bends, k: usize) -> Self {
        let size = group[0].coefficients.len();
        let total =
            |of: &dyn Fn(&Member) -> f64| group.iter().map(|m| m.share * of(m)).sum::<f64>();
        let engines = total(&|_| 1.0);
        let ln_life = total(&|member| member.ln_life) / engines;
        let ln_life_squares = total(&|member| (member.ln_life - ln_life).powi(2));
        let mean = Vector::from_fn(size, |i, _| total(&|member| member.coefficients[i]) / engines);

        // The slope is drawn towards that of a mode in which life only changes the bends.
        let prior = SLOPE_PRIOR * bends.ln_life_variance;
        let mut slope =
            bends.with_ln_life.kronecker(&change(&mean, k)).insert_rows(0, 2 * k, 0.0) * prior;
        for member in group {
            slope.axpy(member.share * (member.ln_life - ln_life), &member.coefficients, 1.0);
        }
        slope /= ln_life_squares + prior;

        let (mut scatter, mut changes) = (Matrix::zeros(size, size), Matrix::zeros(k, k));
        for Member { share, ln_life: own, coefficients, covariance } in group {
            let residual = coefficients - &mean - &slope * (own - ln_life);
            scatter.ger(*share, &residual, &residual, 1.0);
            scatter.zip_apply(covariance, |sum, x| *sum += share * x);
            let change = change(coefficients, k);
            changes.ger(share / engines, &change, &change, 1.0);
        }
        Self { engines, ln_life, ln_life_squares, mean, slope, scatter, changes }
    }
}

fn maximise(groups: &[Vec<Member>], bends: &Bends, k: usize) -> Result<Vec<Mode>> {
    let sums: Vec<Sums> = groups.iter().map(|group| Sums::of(group, bends, k)).collect();
    let freedom = sums.iter().map(|sums| sums.engines - 1.0).sum::<f64>().max(1.0);
    let pooled = sums.iter().map(|sums| &sums.scatter / freedom).sum::<Matrix>();
    let pooled_life = sums.iter().map(|sums| sums.ln_life_squares / freedom).sum::<f64>() + 1e-4;
    let mode = |Sums { engines, ln_life, ln_life_squares, mean, slope, scatter, changes }| {
        // In the simple covariance the curves are independent, and bends lie along the change.
        let mut simple: Matrix =
            (&scatter + &pooled * POOLED_PRIOR) / (engines - 1.0 + POOLED_PRIOR);
        let along_change = bends.covariance.kronecker(&changes);
        for (i, j) in (0..mean.len()).flat_map(|i| (0..mean.len()).map(move |j| (i, j))) {
            simple[(i, j)] *= f64::from(i / k == j / k);
            if i.min(j) >= 2 * k {
                let bend = along_change[(i - 2 * k, j - 2 * k)];
                simple[(i, j)] = FREE * simple[(i, j)] + (1.0 - FREE) * bend;
            }
        }
        let unknown_mean = 1.0 + 1.0 / engines;
        let weight = f64::max(engines - 2.0, 0.0) + SIMPLE_PRIOR;
        let factor = cholesky((scatter + simple * SIMPLE_PRIOR) * (unknown_mean / weight))?;
        Ok(Mode {
            engines,
            ln_life,
            ln_life_variance: (ln_life_squares + LIFE_PRIOR * pooled_life)
                / (engines - 1.0 + LIFE_PRIOR)
                * unknown_mean,
            mean,
            slope,
            precision: factor.inverse(),
            ln_determinant: factor.ln_determinant(),
        })
    };
    sums.into_iter().map(mode).collect()
}

/// Groups engines by where they ended: the widest group is halved across its longest axis.
fn split_by_end(members: Vec<Member>, k: usize, count: usize) -> Result<Vec<Vec<Member>>> {
    let centred_ends = |group: &[Member]| {
        let mut ends = Matrix::from_fn(k, group.len(), |i, j| group[j].coefficients[k + i]);
        let centre = ends.column_mean();
        ends.column_iter_mut().for_each(|mut end| end -= &centre);
        ends
    };
    let mut groups = vec![members];
    for _ in 1..count {
        groups.sort_by(|a, b| centred_ends(a).norm().total_cmp(&centred_ends(b).norm()));
        let Some(widest) = groups.pop() else { break };
        let ends = centred_ends(&widest);
        let along = principal_axes(&ends * ends.transpose())?.1.column(0).transpose() * ends;
        // Two means in one dimension: the border settles half way between them.
        let border = (0..10).fold(0.0, |border, _| {
            let side = |high: bool| mean(along.iter().copied().filter(|&x| (x > border) == high));
            (side(true) + side(false)) / 2.0
        });
        let mut sides = along.iter().map(|&x| x > border);
        let halves: (Vec<_>, Vec<_>) = widest.into_iter().partition(|_| sides.next() == Some(true));
        groups.extend([halves.0, halves.1].into_iter().filter(|half| !half.is_empty()));
    }
    Ok(groups)
}

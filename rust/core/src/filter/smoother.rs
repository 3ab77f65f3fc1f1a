//! The Rauch-Tung-Striebel smoother: each estimate, given the later samples too.
//!
//! Given the state after step `k + 1`, the state after step `k` is Gaussian, with a mean that is
//! affine in it. The smoother keeps these backward laws and runs through them from the end.

use nalgebra::{DMatrix, DVector};

/// A variable whose variance the others explain to within this share adds no information.
const REDUNDANT: f64 = 1e-12;

/// A mean and its covariance.
pub type Gaussian = (DVector<f64>, DMatrix<f64>);

/// The record of a filter's run. Covariances may be singular.
#[derive(Clone, Debug, Default)]
pub struct Smoother {
    laws: Vec<BackwardLaw>,
    last: Option<Gaussian>,
}

/// `x[uncertain] ~ N(updated + gain (next - predicted)[informative], covariance)`. Variables that
/// are known exactly are left out, which saves most of the memory for the monitor.
#[derive(Clone, Debug)]
struct BackwardLaw {
    updated: DVector<f64>,
    predicted: DVector<f64>,
    uncertain: Vec<usize>,
    informative: Vec<usize>,
    gain: DMatrix<f64>,
    covariance: DMatrix<f64>,
}

impl Smoother {
    /// Notes a step: the transition from the previous estimate, then the mean and covariance
    /// before and after the update.
    pub fn push(
        &mut self,
        transition: &DMatrix<f64>,
        predicted: (&[f64], &DMatrix<f64>),
        updated: (&[f64], &DMatrix<f64>),
    ) {
        let latest = (DVector::from_column_slice(updated.0), updated.1.clone());
        let Some((x, p)) = self.last.replace(latest) else { return };
        let uncertain: Vec<usize> = (0..x.len()).filter(|&i| p[(i, i)] > 0.0).collect();
        let (informative, root) = independent_root(predicted.1);
        let mut cross = transition.select_rows(&informative) * p.select_columns(&uncertain);
        root.solve_lower_triangular_unchecked_mut(&mut cross);
        let covariance = block(&p, &uncertain) - cross.tr_mul(&cross);
        root.tr_solve_lower_triangular_unchecked_mut(&mut cross);
        self.laws.push(BackwardLaw {
            updated: x,
            predicted: DVector::from_column_slice(predicted.0),
            uncertain,
            informative,
            gain: cross.transpose(),
            covariance,
        });
    }

    /// The estimate of each step noted so far, from the last to the first. `end` is the last step's
    /// estimate given still later steps, if there are any.
    pub fn backwards(&self, end: Option<Gaussian>) -> impl Iterator<Item = Gaussian> + use<'_> {
        let mut laws = self.laws.iter().rev();
        let last = end.or_else(|| self.last.clone());
        std::iter::successors(last, move |next| Some(laws.next()?.given(next)))
    }
}

impl BackwardLaw {
    fn given(&self, (next, spread): &Gaussian) -> Gaussian {
        let shift = &self.gain * (next - &self.predicted).select_rows(&self.informative);
        let spread = &self.gain * block(spread, &self.informative) * self.gain.transpose()
            + &self.covariance;
        let (mut x, mut p) = (self.updated.clone(), DMatrix::zeros(next.len(), next.len()));
        for (a, &i) in self.uncertain.iter().enumerate() {
            x[i] += shift[a];
            for (b, &j) in self.uncertain.iter().enumerate() {
                p[(i, j)] = spread[(a, b)];
            }
        }
        (x, p)
    }
}

fn block(matrix: &DMatrix<f64>, indices: &[usize]) -> DMatrix<f64> {
    matrix.select_rows(indices).select_columns(indices)
}

/// Variables that determine all the others, and the Cholesky factor of their covariance. Pivots
/// are chosen by their share of unexplained variance, so units do not matter.
fn independent_root(covariance: &DMatrix<f64>) -> (Vec<usize>, DMatrix<f64>) {
    let size = covariance.nrows();
    let mut unexplained = covariance.clone();
    let mut root = DMatrix::zeros(size, size);
    let mut chosen = Vec::new();
    while chosen.len() < size {
        let shares = (0..size).map(|i| (i, unexplained[(i, i)] / covariance[(i, i)]));
        let best =
            shares.filter(|(_, share)| *share > REDUNDANT).max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((pivot, _)) = best else { break };
        let column = unexplained.column(pivot) / unexplained[(pivot, pivot)].sqrt();
        unexplained.ger(-1.0, &column, &column, 1.0);
        root.set_column(chosen.len(), &column);
        chosen.push(pivot);
    }
    let root = root.columns(0, chosen.len()).select_rows(&chosen);
    (chosen, root)
}

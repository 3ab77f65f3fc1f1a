//! A scale for each variable, in the problem's own terms, so that nothing depends on units.

use super::Row;
use crate::linalg::Padded;

/// The curvature that each variable has, or that it feels through the rest of the problem.
#[derive(Clone, Debug)]
pub struct Scaling {
    /// Zero while it is not known.
    curvatures: Vec<f64>,
    /// The squared length of each row, in the inverse of the curvatures known so far.
    reaches: Vec<f64>,
}

impl Scaling {
    pub fn new(variables: usize, rows: usize) -> Self {
        Self { curvatures: vec![0.0; variables], reaches: vec![0.0; rows] }
    }

    pub fn curvatures(&self) -> &[f64] {
        &self.curvatures
    }

    /// A variable without curvature borrows that of the variables it shares a row with. Where
    /// there is none to borrow, it gets the curvature that would halt it about at its bounds.
    pub fn find(&mut self, hessian: &Padded, f: &[f64], rows: &Padded, bounds: &[Row]) {
        self.curvatures.iter_mut().zip(hessian.diagonal()).for_each(|(c, h)| *c = h.max(0.0));
        while self.borrow(rows) {}
        for (j, curvature) in self.curvatures.iter_mut().enumerate().filter(|(_, c)| **c == 0.0) {
            let distances = bounds
                .iter()
                .enumerate()
                .flat_map(|(p, row)| [row.lower, row.upper].map(|end| end / rows[(p, j)]));
            *curvature = geometric_mean(distances).map_or(0.0, |distance| f[j].abs() / distance);
        }
        for (j, slope) in f.iter().enumerate() {
            while self.curvatures[j] == 0.0 && self.borrow(rows) {}
            if self.curvatures[j] == 0.0 {
                self.curvatures[j] = if *slope == 0.0 { 1.0 } else { slope.abs() };
            }
        }
    }

    /// Passes curvature one row further. Returns whether any variable got some.
    fn borrow(&mut self, rows: &Padded) -> bool {
        let Self { curvatures, reaches } = self;
        for (p, reach) in reaches.iter_mut().enumerate().skip(curvatures.len()) {
            let known = rows.row(p).iter().zip(&*curvatures).filter(|(_, c)| **c > 0.0);
            *reach = known.map(|(a, curvature)| a * a / curvature).sum();
        }
        let mut spread = false;
        for (j, curvature) in curvatures.iter_mut().enumerate().filter(|(_, c)| **c == 0.0) {
            let felt = reaches.iter().enumerate().map(|(p, reach)| rows[(p, j)].powi(2) / reach);
            *curvature = geometric_mean(felt).unwrap_or(0.0);
            spread |= *curvature > 0.0;
        }
        spread
    }

    /// How fast `row` changes along `step`; zero if that is rounding.
    pub fn slope(&self, row: &[f64], step: &[f64]) -> f64 {
        let (mut slope, mut reach, mut length) = (0.0, 0.0, 0.0);
        for ((a, s), curvature) in row.iter().zip(step).zip(&self.curvatures) {
            slope += a * s;
            reach += a * a / curvature;
            length += s * s * curvature;
        }
        if slope.abs() > 1e-9 * (reach * length).sqrt() { slope } else { 0.0 }
    }
}

/// Of the sizes of those values that are neither zero nor infinite.
fn geometric_mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let logarithms = values.filter(|value| value.is_normal()).map(|value| value.abs().ln());
    let (sum, count) = logarithms.fold((0.0, 0.0), |(sum, count), log| (sum + log, count + 1.0));
    (count > 0.0).then(|| f64::exp(sum / count))
}

//! One engine's wear over its age.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::forecast::statistics::{Matrix, Vector, despike, inverse, mean, rows, runs};

/// The wear at one row. Most rows share their regime's precision.
pub struct Point {
    pub age: f64,
    pub wear: Vector,
    pub precision: Arc<Matrix>,
}

pub struct Track {
    pub points: Vec<Point>,
    /// The chi-square of the latest rows beyond any wear, for each degree of freedom.
    pub misfit: f64,
}

/// A run of rows as one reading, so that a forecast costs the same however long the history.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bin {
    pub age: f64,
    #[serde(with = "rows")]
    pub wear: Matrix,
    #[serde(with = "rows")]
    pub precision: Matrix,
}

impl Track {
    pub fn new(mut points: Vec<Point>, misfit: f64) -> Self {
        for direction in 0..points.first().map_or(0, |point| point.wear.len()) {
            let mut values: Vec<f64> = points.iter().map(|point| point.wear[direction]).collect();
            despike(&mut values);
            points.iter_mut().zip(values).for_each(|(point, value)| point.wear[direction] = value);
        }
        Self { points, misfit }
    }

    /// The rows up to an age, in at most `count` bins.
    pub fn bins(&self, until: f64, count: usize) -> Result<Vec<Bin>> {
        let points = &self.points[..self.points.partition_point(|point| point.age <= until)];
        runs(points.len(), count).map(|run| Bin::of(&points[run])).collect()
    }
}

impl Bin {
    fn of(points: &[Point]) -> Result<Self> {
        let size = points[0].wear.len();
        let (mut precision, mut weighted) = (Matrix::zeros(size, size), Matrix::zeros(size, 1));
        for point in points {
            precision += &*point.precision;
            weighted.gemm(1.0, &*point.precision, &point.wear, 1.0);
        }
        let weight = |point: &Point| point.precision.trace();
        let age = mean(points.iter().map(|point| weight(point) * point.age))
            / mean(points.iter().map(weight));
        Ok(Self { age, wear: inverse(precision.clone())? * weighted, precision })
    }

    /// The same reading along a few axes, which are the rows of `axes`.
    pub fn along(&self, axes: &Matrix) -> Result<Self> {
        let covariance = axes * inverse(self.precision.clone())? * axes.transpose();
        Ok(Self { age: self.age, wear: axes * &self.wear, precision: inverse(covariance)? })
    }
}

//! What is known of the state beforehand, as bounds on rows.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::linalg::{Padded, Table, check};
use crate::qp::Row;
use crate::{Result, ensure};

/// One limit for each estimated variable; `None`, or an empty list, is no limit.
type PerVariable = Vec<Option<f64>>;

/// Constraints on the estimate, for any filter.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Constraints {
    /// The least values.
    pub lower: PerVariable,
    /// The greatest values.
    pub upper: PerVariable,
    /// The greatest increase in one sample period.
    pub max_rise: PerVariable,
    /// The greatest decrease in one sample period, as a positive number.
    pub max_fall: PerVariable,
    /// `a x <= b`
    pub inequalities: LinearRows,
    /// `a x = b`
    pub equalities: LinearRows,
    /// The metric in which the nearest allowed estimate is found.
    pub weight: Weight,
    /// Whether the filter goes on from the constrained estimate, or only reports it.
    pub feedback: bool,
    /// Above zero, a broken constraint counts as a reading with this standard deviation.
    pub softness: f64,
}

impl Default for Constraints {
    fn default() -> Self {
        Self {
            lower: Vec::new(),
            upper: Vec::new(),
            max_rise: Vec::new(),
            max_fall: Vec::new(),
            inequalities: LinearRows::default(),
            equalities: LinearRows::default(),
            weight: Weight::InverseCovariance,
            feedback: true,
            softness: 0.0,
        }
    }
}

/// The two sides of `a x ? b`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinearRows {
    /// One row for each constraint.
    pub a: Table,
    /// One number for each constraint.
    pub b: Vec<f64>,
}

/// The weight of a projection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Weight {
    /// The nearest point, as in Simon's (26).
    Identity,
    /// The most probable point.
    InverseCovariance,
}

/// What rate limits are measured from.
#[derive(Clone, Copy, Debug)]
pub struct Previous<'a> {
    /// The last estimate that was reported.
    pub x: &'a [f64],
    /// The sample periods since then.
    pub periods: f64,
}

/// Checked constraints on the rows `[I; D] x`: the variables, then each linear constraint.
#[derive(Clone, Debug)]
pub struct Limits {
    /// The variables that have a row: from the first with a limit on, so mostly health alone.
    pub variables: Range<usize>,
    /// `[I; D]'`
    pub rows_t: Padded,
    bounds: Vec<Row>,
    /// The greatest fall and rise of each variable; empty if none is limited.
    rates: Vec<(f64, f64)>,
}

impl Limits {
    pub fn new(constraints: &Constraints, size: usize) -> Result<Self> {
        let Constraints { inequalities, equalities, softness, .. } = constraints;
        let lower = limits("lower", &constraints.lower, size, f64::NEG_INFINITY)?;
        let upper = limits("upper", &constraints.upper, size, f64::INFINITY)?;
        let max_rise = limits("max_rise", &constraints.max_rise, size, f64::INFINITY)?;
        let max_fall = limits("max_fall", &constraints.max_fall, size, f64::INFINITY)?;
        for i in 0..size {
            ensure!(
                lower[i] <= upper[i],
                "the constraints contradict each other: lower[{i}] = {} is above upper[{i}] = {}",
                lower[i],
                upper[i]
            );
            ensure!(
                max_rise[i] >= 0.0 && max_fall[i] >= 0.0,
                "max_rise[{i}] and max_fall[{i}] are sizes, so neither may be negative"
            );
        }
        ensure!(*softness >= 0.0, "softness must not be negative; got {softness}");
        ensure!(
            *softness == 0.0 || constraints.weight == Weight::InverseCovariance,
            "soft constraints are weighed against the covariance, so cannot have the identity weight"
        );
        for (name, rows) in [("A", inequalities), ("A_eq", equalities)] {
            check::matrix(&format!("the constraints' {name}"), &rows.a, rows.a.len(), size)?;
            check::vector(&format!("the right side of {name}"), &rows.b, rows.a.len())?;
        }

        let general: Vec<_> = inequalities.a.iter().chain(&equalities.a).collect();
        let is_limited = |&i: &usize| {
            [lower[i], upper[i], max_rise[i], max_fall[i]].iter().any(|limit| limit.is_finite())
        };
        let variables = (0..size).find(is_limited).unwrap_or(size)..size;
        let (first, count) = (variables.start, variables.len());
        let rows_t = Padded::from_fn(size, count + general.len(), |j, row| {
            if row < count { f64::from(first + row == j) } else { general[row - count][j] }
        });
        let bounds = (variables.clone().map(|i| Row::between(lower[i], upper[i])))
            .chain(inequalities.b.iter().map(|&b| Row::between(f64::NEG_INFINITY, b)))
            .chain(equalities.b.iter().map(|&b| Row::between(b, b)))
            .collect();
        let mut rates: Vec<_> = max_fall.into_iter().zip(max_rise).skip(first).collect();
        if rates.iter().all(|&(fall, rise)| fall.min(rise) == f64::INFINITY) {
            rates.clear();
        }
        Ok(Self { variables, rows_t, bounds, rates })
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.bounds.len()
    }

    /// Whether the rows are only variables.
    #[inline]
    pub fn is_box(&self) -> bool {
        self.bounds.len() == self.variables.len()
    }

    /// Whether there are only equalities.
    pub fn are_equalities(&self) -> bool {
        let equal_or_free = |row: &Row| row.lower == row.upper || *row == Row::FREE;
        self.rates.is_empty() && self.bounds.iter().all(equal_or_free)
    }

    /// Writes this step's bounds. Where a rate limit and a bound conflict, the bound holds.
    #[inline]
    pub fn write_bounds(&self, previous: Option<Previous>, rows: &mut [Row]) {
        rows.copy_from_slice(&self.bounds);
        let Some(Previous { x, periods }) = previous else { return };
        for ((row, x), (fall, rise)) in
            rows.iter_mut().zip(&x[self.variables.clone()]).zip(&self.rates)
        {
            let Row { lower, upper, .. } = *row;
            // No limit over no time is NaN, which the first comparison passes over.
            row.lower = lesser(greater(x - fall * periods, lower), upper);
            row.upper = greater(lesser(x + rise * periods, upper), lower);
        }
    }

    /// Writes the rows' values at `x`.
    #[inline]
    pub fn write_values(&self, x: &[f64], values: &mut [f64]) {
        if self.is_box() {
            values.copy_from_slice(&x[self.variables.clone()]);
        } else {
            self.rows_t.write_product(&[], x, values);
        }
    }

    /// Puts each variable within the bounds of its row exactly, not only up to rounding.
    #[inline]
    pub fn clamp(&self, x: &mut [f64], rows: &[Row]) {
        for (x, row) in x[self.variables.clone()].iter_mut().zip(rows) {
            *x = lesser(row.upper, greater(row.lower, *x));
        }
    }
}

/// `b` if either is NaN. Unlike `f64::max` it is one instruction.
#[inline]
pub fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// `b` if either is NaN.
#[inline]
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

fn limits(name: &str, given: &PerVariable, size: usize, absent: f64) -> Result<Vec<f64>> {
    if given.is_empty() {
        return Ok(vec![absent; size]);
    }
    ensure!(given.len() == size, "{name} has {} elements; expected {size}", given.len());
    Ok(given.iter().map(|limit| limit.unwrap_or(absent)).collect())
}

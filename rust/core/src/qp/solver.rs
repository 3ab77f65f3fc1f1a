//! `min x'Hx/2 + f'x` subject to bounds on `x` and on `A x`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::scaling::Scaling;
use super::{ActiveSet, Reuse, Row, Side, Status};
use crate::linalg::{Elimination, Padded, Pivots, Start, product};

/// A Hessian with a pivot below this share of its diagonal element counts as singular.
const SINGULAR: f64 = 1e-11;
/// A Hessian that this share of its diagonal does not make positive is not convex.
const CONVEXITY: f64 = 1e-10;
/// The shares of each variable's curvature that are added to a singular Hessian, as a proximal
/// term. Less converges faster but rounds worse, so each is taken only when the one before is slow.
const PROXIMAL: [f64; 3] = [1e-6, 1e-8, 1e-10];
const ROUNDS_A_SHARE: usize = 20;
/// The optimality conditions hold when each misses by this share of its terms, at most.
const TOLERANCE: f64 = 1e-11;
/// The most rounds of refinement or of proximal steps.
const ROUNDS: usize = 500;

/// A quadratic program's workspace. After [`Solver::new`] nothing allocates.
///
/// The rows of the problem are `T = [I; A]`, so the first rows' values are `x` itself. Each round
/// solves for the step from the last answer: that refines it if the Hessian is regular, and is the
/// proximal point method if it is singular.
#[derive(Clone, Debug)]
pub struct Solver {
    hessian: Padded,
    shifted: Padded,
    rows: Padded,
    rows_t: Padded,
    elimination: Elimination,
    gram: Padded,
    scaling: Scaling,
    convex: bool,
    singular: bool,
    contradictory: bool,
    /// One over the diagonal of the Hessian as it was factored.
    inverse_weights: Vec<f64>,
    reuse: Reuse,
    set: ActiveSet,
    x: Vec<f64>,
    step: Vec<f64>,
    /// `T'ν - H x - f`
    descent: Vec<f64>,
    row_values: Vec<f64>,
    iterations: usize,
}

impl Solver {
    /// Room for this many variables, and this many rows of `A`.
    pub fn new(variables: usize, general_rows: usize) -> Self {
        let size = variables + general_rows;
        let rows = Padded::from_fn(size, variables, |i, j| f64::from(i == j));
        Self {
            hessian: Padded::zeros(variables, variables),
            shifted: Padded::zeros(variables, variables),
            rows_t: rows.transposed(),
            rows,
            elimination: Elimination::new(variables, size),
            gram: Padded::zeros(size, size),
            scaling: Scaling::new(variables, size),
            convex: false,
            singular: false,
            contradictory: false,
            inverse_weights: vec![0.0; variables],
            reuse: Reuse::Nothing,
            set: ActiveSet::new(size),
            x: vec![0.0; variables],
            step: vec![0.0; variables],
            descent: vec![0.0; variables],
            row_values: vec![0.0; size],
            iterations: 0,
        }
    }

    /// Factors a symmetric `hessian` and the rows of `a`, both row-major and finite.
    pub fn set_matrices(&mut self, hessian: &[f64], a: &[f64]) {
        let n = self.x.len();
        self.hessian.copy_from_slice(hessian);
        for (i, row) in a.chunks_exact(n).enumerate() {
            self.rows.row_mut(n + i).copy_from_slice(row);
            row.iter().enumerate().for_each(|(j, &value)| self.rows_t[(j, n + i)] = value);
        }
        self.step.fill(0.0);
        self.singular =
            self.elimination.run(&self.hessian, &self.rows_t, &self.step, SINGULAR) == Pivots::Weak;
        let largest = self.hessian.diagonal().fold(0.0, f64::max);
        let rounding = 10.0 * f64::EPSILON * if largest > 0.0 { largest } else { 1.0 };
        self.convex = !self.singular || {
            self.shifted.clone_from(&self.hessian);
            for (i, diagonal) in self.hessian.diagonal().enumerate() {
                self.shifted[(i, i)] +=
                    if diagonal > 0.0 { CONVEXITY * diagonal } else { rounding };
            }
            self.factor_shifted()
        };
        if !self.singular {
            self.form_gram();
        }
    }

    fn form_gram(&mut self) {
        let factored = if self.singular { &self.shifted } else { &self.hessian };
        self.inverse_weights.iter_mut().zip(factored.diagonal()).for_each(|(w, d)| *w = 1.0 / d);
        self.reuse = Reuse::Nothing;
        let whitened = self.elimination.w();
        let size = self.set.rows.len();
        product(self.gram.view_mut(), Start::Zero, whitened.factor(size).t(), whitened);
    }

    /// Adds `share` of each variable's curvature. Returns whether that made the Hessian regular.
    fn set_proximal(&mut self, share: f64) -> bool {
        self.shifted.clone_from(&self.hessian);
        for (i, curvature) in self.scaling.curvatures().iter().enumerate() {
            self.shifted[(i, i)] += share * curvature;
        }
        let regular = self.factor_shifted();
        if regular {
            self.form_gram();
        }
        regular
    }

    fn factor_shifted(&mut self) -> bool {
        self.step.fill(0.0);
        self.elimination.run(&self.shifted, &self.rows_t, &self.step, 0.0) == Pivots::Sound
    }

    /// Sets the least and greatest value of each variable, then of each row of `A`.
    pub fn set_bounds(&mut self, lower: &[f64], upper: &[f64]) {
        self.contradictory = false;
        for ((row, &lower), &upper) in self.set.rows.iter_mut().zip(lower).zip(upper) {
            self.contradictory |=
                lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY;
            if std::mem::replace(row, Row::between(lower, upper)) != *row {
                self.reuse = self.reuse.min(Reuse::Factor);
            }
        }
    }

    /// The active set: the last answer's, which warm-starts the next solve unless it is changed.
    pub fn sides_mut(&mut self) -> &mut [Side] {
        self.reuse = self.reuse.min(Reuse::Factor);
        &mut self.set.sides
    }

    /// Once this is set, by any thread, every solve ends as `Stopped`.
    pub fn stop(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.set.stop)
    }

    /// The answer.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// The multipliers `ν` of the rows, with `H x + f = T'ν`.
    pub fn multipliers(&self) -> &[f64] {
        self.set.multipliers()
    }

    /// The changes of working set that the last solve took.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// Solves for this linear term. `Optimal` has been checked on the problem as it was given.
    pub fn solve(&mut self, f: &[f64], max_iterations: Option<usize>) -> Status {
        self.iterations = 0;
        self.x.fill(0.0);
        if !self.convex {
            return Status::NotConvex;
        } else if self.contradictory {
            return Status::Infeasible;
        }
        if self.singular {
            self.scaling.find(&self.hessian, f, &self.rows, &self.set.rows);
        }
        let max_iterations = max_iterations.unwrap_or(10 * self.set.ample_iterations());
        self.descent.iter_mut().zip(f).for_each(|(descent, f)| *descent = -f);
        for round in 0..ROUNDS {
            let share = PROXIMAL.get(round / ROUNDS_A_SHARE);
            if self.set.stop.load(Relaxed) {
                return Status::Stopped;
            } else if self.singular
                && round.is_multiple_of(ROUNDS_A_SHARE)
                && share.is_some_and(|&share| !self.set_proximal(share))
            {
                return if round == 0 { Status::NotConvex } else { Status::Stalled };
            }
            let status = self.take_step(round == 0, max_iterations.saturating_sub(self.iterations));
            self.iterations += self.set.iterations();
            if status != Status::Optimal || self.is_optimal(f) {
                return status;
            } else if self.singular && round > 0 && self.step_is_endless(f) {
                return Status::Unbounded;
            }
        }
        Status::Stalled
    }

    fn take_step(&mut self, first: bool, max_iterations: usize) -> Status {
        // The Gram matrix's first rows are H⁻¹T', so this is T (x + H⁻¹ descent).
        let start = if first { &[] } else { &self.row_values[..] };
        self.gram.write_product(start, &self.descent, self.set.values_mut());
        let status = if first {
            self.set.solve(&self.gram, self.reuse, max_iterations)
        } else {
            self.set.resume(&self.gram, Reuse::Nothing, max_iterations)
        };
        self.reuse = if status == Status::Optimal { Reuse::All } else { Reuse::Nothing };
        let places = self.set.rows.iter().zip(&self.set.sides).zip(self.set.values());
        for ((x, step), ((row, &side), &value)) in self.x.iter_mut().zip(&mut self.step).zip(places)
        {
            let side = if side.is_working() { side } else { row.side_broken_by(value) };
            let next = if side.is_working() { row.bound(side) } else { value };
            (*step, *x) = (next - *x, next);
        }
        status
    }

    /// Works out the gradient and the rows' values afresh, and tests the optimality conditions.
    fn is_optimal(&mut self, f: &[f64]) -> bool {
        let (n, multipliers) = (self.x.len(), self.set.multipliers());
        let general = n..multipliers.len();
        self.hessian.write_product(f, &self.x, &mut self.descent);
        self.descent.iter_mut().zip(multipliers).for_each(|(slot, push)| *slot = push - *slot);
        if !general.is_empty() {
            let rows = self.rows.view().rows(general.clone());
            rows.add_product_to(&multipliers[n..], &mut self.descent);
        }

        // Sizes are in the Hessian's own metric, so that they do not depend on units.
        let (mut miss, mut size) = (0.0, 0.0);
        let terms = f.iter().zip(multipliers).zip(&self.x).zip(self.hessian.diagonal());
        let weighted = self.descent.iter().zip(&self.inverse_weights);
        for ((descent, inverse), (((f, push), x), curvature)) in weighted.zip(terms) {
            miss += descent * descent * inverse;
            size += (f * f + push * push) * inverse + curvature * x * x;
        }
        size += general.clone().map(|p| multipliers[p].powi(2) * self.reach(p)).sum::<f64>();
        let stationary = miss <= TOLERANCE.powi(2) * size;
        if stationary && general.is_empty() {
            return true;
        }
        self.rows_t.write_product(&[], &self.x, &mut self.row_values);
        stationary && self.rows_hold(size)
    }

    /// Whether each row of `A` is within its bounds, and on the bound that it is held to.
    fn rows_hold(&self, size: f64) -> bool {
        let length: f64 = self.x.iter().zip(&self.inverse_weights).map(|(x, w)| x * x / w).sum();
        (self.x.len()..self.set.rows.len()).all(|p| {
            let (row, side, value) = (self.set.rows[p], self.set.sides[p], self.row_values[p]);
            let gap = if side.is_working() {
                (value - row.bound(side)).abs()
            } else {
                (row.lower - value).max(value - row.upper)
            };
            // Rounding in the gradient moves x too, which matters where x is near zero.
            gap <= 10.0 * TOLERANCE * ((length + 1e-8 * size) * self.reach(p)).sqrt()
        })
    }

    /// The squared length of row `p`, in the inverse of the Hessian's diagonal.
    fn reach(&self, p: usize) -> f64 {
        self.rows.row(p).iter().zip(&self.inverse_weights).map(|(a, inverse)| a * a * inverse).sum()
    }

    /// Whether the last step is a ray on which the objective falls and no row meets a bound.
    fn step_is_endless(&self, f: &[f64]) -> bool {
        let slope = |row: &[f64]| self.scaling.slope(row, &self.step);
        slope(f) < 0.0
            && (0..self.x.len()).all(|i| slope(self.hessian.row(i)) == 0.0)
            && self.set.rows.iter().enumerate().all(|(p, row)| match slope(self.rows.row(p)) {
                0.0 => true,
                0.0.. => row.upper == f64::INFINITY,
                _ => row.lower == f64::NEG_INFINITY,
            })
    }
}

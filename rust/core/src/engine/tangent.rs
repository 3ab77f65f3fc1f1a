//! The derivatives of a balanced engine, by the implicit function theorem.

use nalgebra::DMatrix;

use super::cycle::{BALANCES, HEALTH, Point, VARIABLES};
use super::dual::Dual;
use super::model::Turbofan;
use super::solver::{Matrix, Solver};
use crate::Result;
use crate::linalg::{self, vectorised};
use crate::model::Model;

/// The tolerance before a pass with derivatives, whose Newton step squares it.
const BEFORE_NEWTON: f64 = 3e-6;

// The lanes of a dual number: unknowns and states, health, flight condition, power setting.
pub const FIRST_HEALTH: usize = BALANCES;
pub const FIRST_INPUT: usize = FIRST_HEALTH + HEALTH.len();
const LANES: usize = (FIRST_INPUT + 4).next_multiple_of(linalg::LANES);

type Sloped = Dual<LANES>;

impl Turbofan {
    /// Solves, then gives `take` each sensor, output and acceleration with its derivatives.
    /// Returns whether the engine is in range.
    pub(super) fn differentiate(&mut self, x: &[f64], u: &[f64], take: &mut Taker) -> Result<bool> {
        let (wanted, mut memory) = (self.wanted(x, u), self.memory);
        let solver = Solver::new(&self.engine, self.mode, &wanted.inlet);
        let solved = solver.solve(&wanted, BEFORE_NEWTON, &mut memory)?;

        let mut point = solver.seeded(&solved.point);
        for (i, health) in point.health.iter_mut().enumerate() {
            *health = Dual::variable(health.value, FIRST_HEALTH + i, 1.0);
        }
        let [a, b, c, power] = [0, 1, 2, 3].map(|i| Dual::variable(u[i], FIRST_INPUT + i, 1.0));
        point.inlet = self.conditions.inlet([a, b, c], self.engine.design.losses.inlet);
        point.variables[self.mode.order()[VARIABLES - 1]] = power;
        let inverse = vectorised(
            #[inline(always)]
            || self.tangents(&solver, &point, take),
        );
        let inverse = inverse.ok_or_else(|| solver.failure(&wanted))?;
        solver.remember(&solved.point, &inverse, &mut self.memory);
        Ok(self.engine.in_range(&solved))
    }

    /// One pass gives partial derivatives. A Newton step in dual numbers then makes them total:
    /// its derivatives are those of the implicit function. Returns the inverse Jacobian.
    #[inline(always)]
    fn tangents(&self, solver: &Solver, point: &Point<Sloped>, take: &mut Taker) -> Option<Matrix> {
        let cycle = self.engine.pass(point);
        let inverse = solver.invert(&cycle.errors)?;
        let mut step = [Sloped::from(0.0); BALANCES];
        for (i, step) in step.iter_mut().enumerate().take(self.mode.unknowns()) {
            for j in 0..BALANCES {
                *step = *step - cycle.errors[j] * inverse[(i, j)];
            }
        }
        let quantities = self.sensors.iter().chain(&self.outputs);
        let (count, accelerations) = (quantities.clone().count(), self.accelerations(&cycle));
        for row in 0..count + self.signature().states.len() {
            let partial = match quantities.clone().nth(row) {
                Some(quantity) => quantity.of(&self.engine, &cycle),
                None => accelerations[row - count],
            };
            let mut total = partial;
            for (step, &slope) in step.iter().zip(&partial.slopes) {
                total = total + *step * slope;
            }
            take(self, row, &total);
        }
        Some(inverse)
    }

    /// Writes the derivatives by `x` into a row of `jacobian`.
    pub(super) fn fill(&self, jacobian: &mut DMatrix<f64>, row: usize, value: &Sloped) {
        for (column, &lane) in self.lanes.iter().enumerate() {
            jacobian[(row, column)] = value.slopes[lane];
        }
    }
}

/// Receives a row's index, and its value with derivatives.
type Taker<'a> = dyn FnMut(&Turbofan, usize, &Sloped) + 'a;

//! A dual active-set solver for convex quadratic programs.
//!
//! [`ActiveSet`] is the method itself, on the Gram matrix of the constraint rows, which is the
//! form in which the filters meet their problems. [`Solver`] puts a general program into that form.

mod active_set;
mod row;
mod scaling;
mod solver;

pub use active_set::{ActiveSet, Reuse};
pub use row::{Row, Side};
pub use solver::Solver;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The answer is feasible and meets the optimality conditions.
    Optimal,
    /// No point meets all the constraints.
    Infeasible,
    /// The Hessian has a negative eigenvalue.
    NotConvex,
    /// The objective falls without end along a feasible ray.
    Unbounded,
    /// The iteration cap was reached.
    IterationLimit,
    /// Rounding stops all progress short of the optimum.
    Stalled,
    /// Another thread asked for the solve to end.
    Stopped,
}

impl Status {
    /// The status in snake case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Infeasible => "infeasible",
            Self::NotConvex => "not_convex",
            Self::Unbounded => "unbounded",
            Self::IterationLimit => "iteration_limit",
            Self::Stalled => "stalled",
            Self::Stopped => "stopped",
        }
    }
}

//! The nearest estimate that satisfies the constraints.

use super::constraints::{Constraints, Limits, Previous, Weight};
use crate::linalg::{Padded, Start, product};
use crate::qp::{ActiveSet, Reuse, Status};
use crate::{Error, Result};

/// Projects estimates onto their constraints. It remembers nothing from call to call.
#[derive(Clone, Debug)]
pub struct Projector {
    pub(super) constraints: Constraints,
    pub(super) limits: Limits,
    set: ActiveSet,
    /// `T W`, for the rows `T` and the inverse weight `W`.
    moves: Padded,
    gram: Padded,
}

impl Projector {
    /// Checks the constraints on `size` variables, and that some estimate satisfies them.
    pub fn new(constraints: &Constraints, size: usize) -> Result<Self> {
        let limits = Limits::new(constraints, size)?;
        let count = limits.count();
        let mut projector = Self {
            constraints: constraints.clone(),
            set: ActiveSet::new(count),
            moves: limits.rows_t.transposed(),
            gram: Padded::zeros(count, count),
            limits,
        };
        let identity = Padded::identity(size);
        projector.weigh(&identity);
        projector.project(&mut vec![0.0; size], &identity, None).map_err(|_| {
            Error::Invalid("the constraints contradict each other: no state meets them all".into())
        })?;
        Ok(projector)
    }

    /// Whether the filter is to go on from the constrained estimate.
    pub fn feeds_back(&self) -> bool {
        self.constraints.feedback
    }

    /// Moves `x` onto the constraints. Without `previous`, rate limits do not apply.
    #[inline]
    pub fn project(
        &mut self,
        x: &mut [f64],
        covariance: &Padded,
        previous: Option<Previous>,
    ) -> Result<()> {
        self.limits.write_bounds(previous, &mut self.set.rows);
        let (boxed, hard) = (self.limits.is_box(), self.constraints.softness == 0.0);
        if !(boxed && self.constraints.weight == Weight::Identity) {
            self.limits.write_values(x, self.set.values_mut());
            if !self.set.guess_sides(0) {
                return Ok(());
            }
            let iterations = self.set.ample_iterations();
            if boxed && hard {
                // The rows are variables, so their Gram matrix is a corner of the covariance.
                let variables = self.limits.variables.clone();
                self.gram.copy_corner(covariance);
                check(self.set.solve(&self.gram, Reuse::Nothing, iterations))?;
                covariance.view().rows(variables).add_product_to(self.set.multipliers(), x);
                x[self.limits.variables.clone()].copy_from_slice(self.set.values());
            } else {
                if self.constraints.weight == Weight::InverseCovariance {
                    self.weigh(covariance);
                }
                check(self.set.solve(&self.gram, Reuse::Nothing, iterations))?;
                self.moves.add_product_to(self.set.multipliers(), x);
            }
        }
        if hard {
            self.limits.clamp(x, &self.set.rows);
        }
        Ok(())
    }

    fn weigh(&mut self, inverse_weight: &Padded) {
        let rows_t = &self.limits.rows_t;
        product(self.moves.view_mut(), Start::Zero, rows_t.factor().t(), inverse_weight.view());
        product(self.gram.view_mut(), Start::Zero, self.moves.factor(), rows_t.view());
        soften(&mut self.gram, 0, self.constraints.softness);
    }
}

/// Gives the rows from `first` on the noise of soft constraints.
#[inline]
pub(super) fn soften(gram: &mut Padded, first: usize, softness: f64) {
    if softness > 0.0 {
        (first..gram.shape().0).for_each(|p| gram[(p, p)] += softness.powi(2));
    }
}

#[inline]
pub(super) fn check(status: Status) -> Result<()> {
    match status {
        Status::Optimal => Ok(()),
        Status::Infeasible => Err(Error::Numerical(
            "the constraints cannot be met at this step: the rate limits contradict the linear \
             constraints, or a variable that has to move has no variance"
                .into(),
        )),
        other => Err(Error::Numerical(format!("the step's QP ended as {}", other.name()))),
    }
}

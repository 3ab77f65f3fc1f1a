//! Simon's H-infinity filter.
//!
//! His (12) is `Σ = (Q⁻¹ - G'G + C'R⁻¹C)⁻¹`: the Kalman update of the inflated covariance
//! `(Q⁻¹ - G'G)⁻¹ = Q + Q G' (I - G Q G')⁻¹ G Q`. Factoring `I - G Q G'` is at once his existence
//! condition. The estimate reported is the updated one; his prediction is `A` times it.

use nalgebra::{DMatrix, DVector};

use super::constraints::LinearRows;
use super::prediction::Transition;
use super::recursion::Algorithm;
use super::stages::{FilterState, Stages, Step};
use super::{Belief, kalman};
use crate::linalg::{Elimination, Padded, Pivots, Start, Table, check, product};
use crate::{Error, Result, ensure};

/// Below this pivot of `I - G Q G'`, one step would more than double a variance.
const LEAST_MARGIN: f64 = 0.5;

pub struct HInfinity {
    g_t: Padded,
    identity: Padded,
    gq: Padded,
    margin: Padded,
    elimination: Elimination,
    inflated: Padded,
    zeros: Vec<f64>,
    surface: Option<Surface>,
}

impl HInfinity {
    pub fn new(weight: &Table, stages: &mut Stages) -> Result<Self> {
        let (size, rows) = (stages.model.signature().size(), weight.len());
        let mut surface = None;
        if let Some(projector) = &mut stages.projector {
            let constraints = &mut projector.constraints;
            ensure!(constraints.softness == 0.0, "the H-infinity filter has no soft constraints");
            if constraints.feedback && !constraints.equalities.a.is_empty() {
                surface = Some(Surface::new(&constraints.equalities, size)?);
                // Theorem 2 feeds equalities back through the prediction alone.
                constraints.feedback = !projector.limits.are_equalities();
            }
        }
        Ok(Self {
            g_t: check::matrix("G", weight, rows, size)?.transposed(),
            identity: Padded::identity(rows),
            gq: Padded::zeros(rows, size),
            margin: Padded::zeros(rows, rows),
            elimination: Elimination::new(rows, size),
            inflated: Padded::zeros(size, size),
            zeros: vec![0.0; rows],
            surface,
        })
    }

    /// Says whether the weight was applied. A filter that has to go on leaves it out, and takes a
    /// Kalman step, where it would all but cease to exist.
    #[inline]
    fn inflate(&mut self, q: &mut Padded, must_go_on: bool) -> Result<bool> {
        product(self.gq.view_mut(), Start::Zero, self.g_t.factor().t(), q.view());
        let identity = Start::SubtractFrom(self.identity.view());
        product(self.margin.view_mut(), identity, self.gq.factor(), self.g_t.view());
        let pivots = self.elimination.run(&self.margin, &self.gq, &self.zeros, 0.0);
        let is_narrow = |i| self.elimination.upper(i, i).powi(2) < LEAST_MARGIN;
        if must_go_on && (pivots == Pivots::Weak || (0..self.zeros.len()).any(is_narrow)) {
            return Ok(false);
        } else if pivots == Pivots::Weak {
            return Err(Error::Numerical(
                "the H-infinity filter does not exist at this step: I - G P G' is not positive \
                 definite. Use a smaller weight G"
                    .into(),
            ));
        }
        let u = self.elimination.w();
        product(self.inflated.view_mut(), Start::AddTo(q.view()), u.factor(q.shape().0).t(), u);
        std::mem::swap(q, &mut self.inflated);
        Ok(true)
    }
}

impl Algorithm for HInfinity {
    #[inline]
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        stages.predict(step, &mut state.belief, |belief, _| {
            if let Some(surface) = &mut self.surface {
                surface.confine(belief);
            }
        })?;
        let is_weighted = self.inflate(&mut state.belief.p, stages.is_guarded())?;
        kalman::update(stages, step, state)?;
        state.estimate.in_range &= is_weighted;
        Ok(())
    }
}

/// The surface `D x = d`, with `D D' = I` and `V = D'D`, of Theorem 2.
struct Surface {
    /// `I - V`
    along: Padded,
    transition: Transition,
    /// `D'd`
    foot: Vec<f64>,
    x: Vec<f64>,
}

impl Surface {
    fn new(equalities: &LinearRows, size: usize) -> Result<Self> {
        let mut along = DMatrix::identity(size, size);
        let mut foot = DVector::zeros(size);
        for (i, (row, b)) in equalities.a.iter().zip(&equalities.b).enumerate() {
            let row = DVector::from_column_slice(row);
            // Gram-Schmidt, twice over, since once loses orthogonality for nearly parallel rows.
            let new = &along * (&along * &row);
            ensure!(
                new.norm() > 1e-9 * row.norm(),
                "row {i} of A_eq depends on the rows before it; leave it out"
            );
            foot += &new * ((b - row.dot(&foot)) / new.norm_squared());
            along -= &new * new.transpose() / new.norm_squared();
        }
        let mut transition = Transition::identity(size);
        transition.set(|i, j| along[(i, j)]);
        let foot = foot.as_slice().to_vec();
        Ok(Self { along: Padded::from(&along), transition, x: foot.clone(), foot })
    }

    /// (20) for the mean, and (17) for the covariance.
    fn confine(&mut self, belief: &mut Belief) {
        self.along.write_product(&self.foot, &belief.x, &mut self.x);
        belief.x.copy_from_slice(&self.x);
        self.transition.apply(&mut belief.p);
    }
}

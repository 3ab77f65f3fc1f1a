//! The time update: `x ← f(x, u)` and `P ← A P A' + Q`.

use nalgebra::DMatrix;

use super::{Belief, Tuning};
use crate::estimator::Varying;
use crate::linalg::check::{self, Definite};
use crate::linalg::{LANES, Padded, Start, dot, product, upper_product};
use crate::model::Model;
use crate::{Result, ensure};

/// A step this close to whole periods, as a share of one, is whole.
const JITTER: f64 = 1e-6;
/// A dynamic model is stepped through a gap of at most this many periods.
const MAX_SUBSTEPS: f64 = 1e6;

/// Carries a belief from one sample to the next.
#[derive(Clone, Debug)]
pub struct Predictor {
    q: Padded,
    /// Its diagonal, if that is all of it.
    variances: Option<Vec<f64>>,
    varying_q: Padded,
    period: f64,
    dynamic: bool,
    linear: bool,
    jacobian: DMatrix<f64>,
    transition: Transition,
    /// The step that `transition` was made for, if it holds for every step of that length.
    transition_step: Option<f64>,
    origin: Vec<f64>,
    next: Vec<f64>,
    /// Where a linear model without inputs takes `x = 0` in that step.
    offset: Vec<f64>,
}

impl Predictor {
    /// A predictor for this model.
    pub fn new(model: &dyn Model, tuning: &Tuning) -> Result<Self> {
        let (size, period) = (model.signature().size(), model.sample_period());
        ensure!(
            period > 0.0 && period.is_finite(),
            "the sample period must be above 0, not {period}"
        );
        let q = check::covariance("Q", &tuning.q, size, Definite::OrSingular)?;
        Ok(Self {
            variances: q.only_diagonal(),
            varying_q: q.clone(),
            q,
            period,
            dynamic: model.is_dynamic(),
            linear: model.is_linear(),
            jacobian: DMatrix::zeros(size, size),
            transition: Transition::identity(size),
            transition_step: None,
            origin: vec![0.0; size],
            next: vec![0.0; size],
            offset: vec![0.0; size],
        })
    }

    /// The process noise of one period.
    pub fn q(&self) -> &Padded {
        &self.q
    }

    /// `dt` in sample periods.
    #[inline]
    pub fn periods(&self, dt: f64) -> f64 {
        if (dt - self.period).abs() <= JITTER * self.period { 1.0 } else { dt / self.period }
    }

    /// Cuts `dt` into equal steps, none longer than the model can take: how many, and how long.
    #[inline]
    pub fn substeps(&self, dt: f64, varying: &Varying) -> Result<(usize, f64)> {
        let periods = self.periods(dt);
        if periods == 1.0 {
            return Ok((1, self.period));
        } else if varying.a.is_some() || varying.q.is_some() || !self.dynamic {
            return Ok((1, dt));
        }
        ensure!(
            periods <= MAX_SUBSTEPS,
            "a gap of {dt} is more than {MAX_SUBSTEPS} of the model's sample periods ({})",
            self.period
        );
        let count = (periods - JITTER).ceil().max(0.0);
        let whole = (periods - count).abs() <= JITTER;
        Ok((count as usize, if whole { self.period } else { dt / count }))
    }

    /// Moves the mean over one period, and writes the covariance that follows from the `last`.
    /// The `room` is a spare covariance: sharing one keeps more of a step in the fastest cache.
    #[inline(always)]
    pub fn pass_period(
        &mut self,
        model: &mut dyn Model,
        (last, u): (&Padded, &[f64]),
        belief: &mut Belief,
        room: &mut Padded,
    ) -> Result<()> {
        if self.dynamic {
            self.move_mean(model, &mut belief.x, (u, self.period), None)?;
            self.transition.write(last, &mut belief.p, room);
        } else {
            belief.p.clone_from(last);
        }
        self.add_noise(&mut belief.p, self.period, &Varying::default());
        Ok(())
    }

    /// Moves the belief through the model over one substep, and returns the transition.
    #[inline(always)]
    pub fn propagate(
        &mut self,
        model: &mut dyn Model,
        belief: &mut Belief,
        u: &[f64],
        step: f64,
        varying: &Varying,
    ) -> Result<Option<&Transition>> {
        if varying.a.is_none() && !self.dynamic {
            return Ok(None);
        }
        self.move_mean(model, &mut belief.x, (u, step), varying.a)?;
        self.transition.apply(&mut belief.p);
        Ok(Some(&self.transition))
    }

    /// Also sets the transition.
    fn move_mean(
        &mut self,
        model: &mut dyn Model,
        x: &mut [f64],
        (u, step): (&[f64], f64),
        a: Option<&[f64]>,
    ) -> Result<()> {
        if let Some(a) = a {
            ensure!(self.linear, "a time-varying A needs a linear model");
            model.predict(&self.origin, u, step, &mut self.next, None)?;
            for (next, row) in self.next.iter_mut().zip(a.chunks_exact(x.len())) {
                *next += dot(row, x);
            }
            self.transition.set(|i, j| a[i * x.len() + j]);
            self.transition_step = None;
        } else if self.transition_step == Some(step) && u.is_empty() {
            self.transition.move_point(x, &self.offset, &mut self.next);
            return Ok(());
        } else if self.transition_step == Some(step) {
            model.predict(x, u, step, &mut self.next, None)?;
        } else {
            model.predict(x, u, step, &mut self.next, Some(&mut self.jacobian))?;
            self.transition.set(|i, j| self.jacobian[(i, j)]);
            self.transition_step = self.linear.then_some(step);
            if self.linear && u.is_empty() {
                model.predict(&self.origin, u, step, &mut self.offset, None)?;
                // By the same route as later steps, so that a restored filter rounds alike.
                return self.move_mean(model, x, (u, step), None);
            }
        }
        x.copy_from_slice(&self.next);
        Ok(())
    }

    /// Adds the process noise of one substep, which grows in proportion to its length.
    #[inline(always)]
    pub fn add_noise(&mut self, p: &mut Padded, step: f64, varying: &Varying) {
        match (varying.q, &self.variances) {
            (Some(q), _) => self.add_varying_noise(p, q),
            (None, Some(variances)) => p.add_to_diagonal(self.periods(step), variances),
            (None, None) => p.add_scaled(self.periods(step), &self.q),
        }
    }

    fn add_varying_noise(&mut self, p: &mut Padded, q: &[f64]) {
        let size = self.next.len();
        self.varying_q.fill_with(|i, j| q[i.max(j) * size + i.min(j)]);
        p.add_scaled(1.0, &self.varying_q);
    }
}

/// A matrix `A` that knows from which row on it is the identity, as it is for health.
#[derive(Clone, Debug)]
pub struct Transition {
    a_t: Padded,
    moving: usize,
    ap: Padded,
}

impl Transition {
    pub fn identity(size: usize) -> Self {
        Self { a_t: Padded::identity(size), moving: 0, ap: Padded::zeros(size, size) }
    }

    pub fn set(&mut self, element: impl Fn(usize, usize) -> f64) {
        let size = self.a_t.shape().0;
        self.a_t.fill_with(|j, i| element(i, j));
        let moves = |&i: &usize| (0..size).any(|j| element(i, j) != f64::from(i == j));
        self.moving = (0..size).rfind(moves).map_or(0, |last| last + 1);
    }

    /// `x ← A x + offset`
    #[inline]
    fn move_point(&self, x: &mut [f64], offset: &[f64], room: &mut [f64]) {
        let moved = &mut room[..self.moving];
        self.a_t.write_product(offset, x, moved);
        let (head, still) = x.split_at_mut(self.moving);
        head.copy_from_slice(moved);
        still.iter_mut().zip(&offset[self.moving..]).for_each(|(x, offset)| *x += offset);
    }

    /// `P ← A P A'`, touching only the rows and columns that move.
    #[inline]
    pub fn apply(&mut self, p: &mut Padded) {
        let a = self.a_t.factor().t().rows(0..self.moving);
        product(self.ap.view_mut().rows(0..self.moving), Start::Zero, a, p.view());
        self.finish(&self.ap, p);
    }

    /// The same, from one matrix into another, by way of `ap`.
    #[inline]
    fn write(&self, from: &Padded, p: &mut Padded, ap: &mut Padded) {
        let (size, moving) = (p.shape().0, self.moving);
        let a = self.a_t.factor().t().rows(0..moving);
        product(ap.view_mut().rows(0..moving), Start::Zero, a, from.view());
        let columns = moving / LANES * LANES..size;
        let still = from.view().rows(moving..size).columns(columns.clone());
        p.view_mut().rows(moving..size).columns(columns).copy_from(still);
        self.finish(ap, p);
    }

    /// Writes the rows and columns of `A P A'` that move, given those rows of `A P`.
    #[inline]
    fn finish(&self, ap: &Padded, p: &mut Padded) {
        let (size, moving) = (p.shape().0, self.moving);
        upper_product(
            p.view_mut().rows(0..moving).columns(0..moving),
            Start::Zero,
            ap.factor().rows(0..moving),
            self.a_t.view().columns(0..moving),
        );
        let rest = moving.next_multiple_of(LANES)..size;
        p.view_mut().rows(0..moving).columns(rest.clone()).copy_from(ap.view().columns(rest));
        p.mirror_rows(moving);
    }

    pub fn to_matrix(&self) -> DMatrix<f64> {
        self.a_t.to_matrix().transpose()
    }
}

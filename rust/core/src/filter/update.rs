//! The measurement update of a Gaussian.
//!
//! With `S = C P C' + R = L L'` and `U = L⁻¹ C P`, it is `x ← x + U' L⁻¹ r` and `P ← P - U'U`.

use super::Belief;
use crate::linalg::{Elimination, Padded, Pivots, Start, dot, product};
use crate::{Error, Result};

/// The subtractions are trusted while each leaves this share of what it started from.
pub(crate) const CANCELLATION: f64 = 1e-7;

/// The Kalman update and its room.
#[derive(Clone, Debug)]
pub struct Update {
    cp: Padded,
    s: Padded,
    elimination: Elimination,
    posterior: Padded,
    square_root: SquareRootUpdate,
}

impl Update {
    /// Room for `size` variables and this many sensors.
    pub fn new(size: usize, sensors: usize) -> Self {
        Self {
            cp: Padded::zeros(sensors, size),
            s: Padded::zeros(sensors, sensors),
            elimination: Elimination::new(sensors, size),
            posterior: Padded::zeros(size, size),
            square_root: SquareRootUpdate::new(size, sensors),
        }
    }

    /// Updates the belief with the innovations that are not NaN. On an error it is unchanged.
    #[inline]
    pub fn apply(
        &mut self,
        belief: &mut Belief,
        c_t: &Padded,
        r: &Padded,
        innovation: &[f64],
    ) -> Result<()> {
        product(self.cp.view_mut(), Start::Zero, c_t.factor().t(), belief.p.view());
        product(self.s.view_mut(), Start::AddTo(r.view()), self.cp.factor(), c_t.view());
        let pivots = self.elimination.run(&self.s, &self.cp, innovation, CANCELLATION);
        let u = self.elimination.w();
        let prior = Start::SubtractFrom(belief.p.view());
        product(self.posterior.view_mut(), prior, u.factor(belief.x.len()).t(), u);

        let variances = self.posterior.diagonal().zip(belief.p.diagonal());
        let kept =
            variances.fold(true, |all, (after, before)| all & (after >= CANCELLATION * before));
        if pivots == Pivots::Weak || !kept {
            return self.square_root.apply(belief, c_t, r, innovation);
        }
        u.add_product_to(self.elimination.r(), &mut belief.x);
        std::mem::swap(&mut belief.p, &mut self.posterior);
        Ok(())
    }

    /// `[L' | U | L⁻¹ r]` of the last update.
    pub fn elimination(&self) -> &Elimination {
        &self.elimination
    }
}

/// Potter's update, one whitened sensor at a time, on a root of `P`. It is slower, but holds half
/// the exponent, and its result is positive by construction: for a prior far wider than the noise.
#[derive(Clone, Debug)]
struct SquareRootUpdate {
    c: Padded,
    whitened: Elimination,
    cholesky: Elimination,
    nothing: Padded,
    /// `P = root' root`
    root: Padded,
    along: Vec<f64>,
    gain: Vec<f64>,
    shift: Vec<f64>,
}

impl SquareRootUpdate {
    fn new(size: usize, sensors: usize) -> Self {
        Self {
            c: Padded::zeros(sensors, size),
            whitened: Elimination::new(sensors, size),
            cholesky: Elimination::new(size, 0),
            nothing: Padded::zeros(size, 0),
            root: Padded::zeros(size, size),
            along: vec![0.0; size],
            gain: vec![0.0; size],
            shift: vec![0.0; size],
        }
    }

    #[cold]
    fn apply(
        &mut self,
        belief: &mut Belief,
        c_t: &Padded,
        r: &Padded,
        innovation: &[f64],
    ) -> Result<()> {
        let finite = |m: &Padded| (0..m.shape().0).all(|i| m.row(i).iter().all(|x| x.is_finite()));
        if !finite(c_t) {
            return Err(Error::Model("the model's Jacobian is not finite".into()));
        } else if !finite(&belief.p) {
            return Err(Error::Numerical(
                "the covariance overflowed: the model is unstable in a direction that no sensor sees"
                    .into(),
            ));
        }
        self.c.fill_with(|i, j| c_t[(j, i)]);
        if self.whitened.run(r, &self.c, innovation, 0.0) == Pivots::Weak {
            return Err(Error::Numerical("R is not positive definite at this step".into()));
        }
        self.shift.fill(0.0);
        self.cholesky.run(&belief.p, &self.nothing, &self.shift, 0.0);
        self.root.fill_with(|i, j| if i <= j { self.cholesky.upper(i, j) } else { 0.0 });

        for (sensor, residual) in self.whitened.r().iter().enumerate() {
            let c = self.whitened.w_row(sensor);
            for (i, along) in self.along.iter_mut().enumerate() {
                *along = dot(self.root.row(i), c);
            }
            let variance = 1.0 + dot(&self.along, &self.along);
            self.root.write_product(&[], &self.along, &mut self.gain);
            let step = (residual - dot(c, &self.shift)) / variance;
            self.shift.iter_mut().zip(&self.gain).for_each(|(shift, gain)| *shift += gain * step);
            for (i, along) in self.along.iter().enumerate() {
                let share = along / (variance + variance.sqrt());
                let row = self.root.row_mut(i).iter_mut();
                row.zip(&self.gain).for_each(|(root, gain)| *root -= share * gain);
            }
        }
        belief.x.iter_mut().zip(&self.shift).for_each(|(x, shift)| *x += shift);
        product(belief.p.view_mut(), Start::Zero, self.root.factor().t(), self.root.view());
        Ok(())
    }
}

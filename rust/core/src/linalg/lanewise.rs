//! The Kalman filter's step on eight covariances at once, one in each lane of the vectors.

use super::Padded;
use super::simd::{LANES, Level, Simd, dispatch};
use super::symmetric::{Symmetric, TILE};

/// The covariances of [`LANES`] random walks.
#[derive(Clone, Debug)]
pub struct Lanewise {
    p: Symmetric,
    q: Symmetric,
    /// A reading whose own noise is less than this share of its variance loses too many digits.
    cancellation: f64,
    /// `P c` for the last reading and for this one, and the change in `x` so far.
    work: [Padded; 3],
}

/// Independent readings `y = offset + C x + noise`. The matrices have a column for each lane.
pub struct LanewiseReadings<'a> {
    pub y: &'a Padded,
    /// The rows of `C` end to end, each padded to whole tiles.
    pub c: &'a Padded,
    pub offset: &'a [f64],
    pub variances: &'a [f64],
}

impl Lanewise {
    /// Every lane starts at `p`, and gains `q` in a period.
    pub fn new(p: &Padded, q: &Padded, cancellation: f64) -> Self {
        let padded = p.shape().0.next_multiple_of(TILE);
        let work = std::array::from_fn(|_| Padded::zeros(padded, LANES));
        Self { p: Symmetric::repeated(p), q: Symmetric::repeated(q), cancellation, work }
    }

    /// Puts every lane at `p`.
    pub fn restart(&mut self, p: &Padded) {
        self.p = Symmetric::repeated(p);
    }

    /// Updates `answer`: `x` and `sd`, each padded to whole tiles, then the residuals. Returns a bit
    /// for each lane that met neither cancellation nor overflow.
    #[inline]
    pub fn step(&mut self, periods: f64, readings: LanewiseReadings, answer: &mut Padded) -> u8 {
        dispatch!(Level::chosen(), |simd| self.advance(simd, periods, readings, answer))
    }

    /// One reading at a time: `k = P c`, `s = c'k + d`, `Δx ← Δx + k (r - c'Δx) / s`, and
    /// `P ← P - k k' / s`, which the pass that forms the next `k` sees to.
    #[inline(always)]
    fn advance<S: Simd>(
        &mut self,
        simd: S,
        periods: f64,
        readings: LanewiseReadings,
        answer: &mut Padded,
    ) -> u8 {
        let [last, k, shift] = &mut self.work;
        let (mut last, mut k, shift) = (last.lanes_mut(), k.lanes_mut(), shift.lanes_mut());
        let (x, rest) = answer.lanes_mut().split_at_mut(shift.len());
        let (sd, residuals) = rest.split_at_mut(shift.len());
        let (zero, infinity) = (simd.splat(0.0), simd.splat(f64::INFINITY));
        let (mut inverse, mut sound) = (zero, u8::MAX);

        self.p.add_scaled(simd, periods, &self.q);
        shift.fill(simd.store(zero));
        last.fill(simd.store(zero));
        let rows = readings.c.lanes().chunks_exact(x.len());
        for (j, (c, y)) in rows.zip(readings.y.lanes()).enumerate() {
            self.p.downdate_and_multiply(simd, (last, inverse), c, k);
            let variance = simd.splat(readings.variances[j]);
            let (mut s, mut predicted, mut moved) =
                (variance, simd.splat(readings.offset[j]), zero);
            for (((c, k), x), shift) in c.iter().zip(&*k).zip(&*x).zip(&*shift) {
                s = simd.mul_add(simd.load(c), simd.load(k), s);
                predicted = simd.mul_add(simd.load(c), simd.load(x), predicted);
                moved = simd.mul_add(simd.load(c), simd.load(shift), moved);
            }
            sound &= simd.greater_mask(s, zero)
                & simd.greater_mask(variance, simd.mul(simd.splat(self.cancellation), s))
                & simd.greater_mask(infinity, simd.abs(predicted));
            // A missing reading is NaN, so is not below infinity, and gets no weight.
            let (size, residual) = (simd.abs(simd.load(y)), simd.sub(simd.load(y), predicted));
            inverse = simd.if_greater(infinity, size, simd.div(simd.splat(1.0), s), zero);
            let gain =
                simd.if_greater(infinity, size, simd.mul(inverse, simd.sub(residual, moved)), zero);
            for (shift, k) in shift.iter_mut().zip(&*k) {
                *shift = simd.store(simd.mul_add(gain, simd.load(k), simd.load(shift)));
            }
            residuals[j] = simd.store(residual);
            std::mem::swap(&mut last, &mut k);
        }
        self.p.downdate_and_multiply(simd, (last, inverse), x, k);

        for (i, ((x, sd), shift)) in x.iter_mut().zip(sd).zip(&*shift).enumerate() {
            *x = simd.store(simd.add(simd.load(x), simd.load(shift)));
            *sd = simd.store(simd.sqrt(simd.load(self.p.diagonal(i))));
            sound &= simd.greater_mask(infinity, simd.abs(simd.load(x)));
        }
        sound
    }
}

//! The Kalman filter's step on eight covariances at once, one in each lane of the vectors.

use super::Padded;
use super::simd::{LANES, Lanes, Level, Simd, dispatch};
use super::symmetric::{Sparse, Symmetric, TILE};

/// The covariances of [`LANES`] random walks.
#[derive(Clone, Debug)]
pub struct Lanewise {
    p: Symmetric,
    q: Sparse,
    /// A reading whose own noise is less than this share of its variance loses too many digits.
    cancellation: f64,
    /// `P c` for the last reading and for this one, and the change in `x` so far.
    work: [Padded; 3],
    /// `1 / s` for the last reading, whose `k k' / s` is still to be taken off `p`.
    inverse: Lanes,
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
        Self {
            p: Symmetric::repeated(p),
            q: Sparse::new(q),
            cancellation,
            work,
            inverse: Lanes::default(),
        }
    }

    /// Puts every lane at `p`.
    pub fn restart(&mut self, p: &Padded) {
        self.p = Symmetric::repeated(p);
        self.work[0].clear();
        self.inverse = Lanes::default();
    }

    /// Updates `answer`: `x` and `sd`, each padded to whole tiles, then the residuals. Returns a bit
    /// for each lane that met neither cancellation nor overflow.
    #[inline]
    pub fn step(&mut self, periods: f64, readings: LanewiseReadings, answer: &mut Padded) -> u8 {
        self.step_on(Level::chosen(), periods, readings, answer)
    }

    #[inline]
    pub(super) fn step_on(
        &mut self,
        level: Level,
        periods: f64,
        readings: LanewiseReadings,
        answer: &mut Padded,
    ) -> u8 {
        dispatch!(level, |simd| self.advance(simd, periods, readings, answer))
    }

    /// One reading at a time: `k = P c`, `s = c'k + d`, `Δx ← Δx + k (r - c'Δx) / s`, and
    /// `P ← P - k k' / s`, which the pass that forms the next `k` sees to, in this step or the next.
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
        let (mut inverse, mut sound) = (simd.load(&self.inverse), u8::MAX);

        let length = self.p.size();
        self.p.add_scaled(simd, periods, &self.q);
        shift.fill(simd.store(zero));
        let rows = readings.c.lanes().chunks_exact(x.len());
        for (j, (c, y)) in rows.zip(readings.y.lanes()).enumerate() {
            self.p.downdate_and_multiply(simd.register(), (last, &simd.store(inverse)), c, k);
            let variance = simd.splat(readings.variances[j]);
            let (mut s, mut predicted, mut moved) =
                (variance, simd.splat(readings.offset[j]), zero);
            for (((c, k), x), shift) in c[..length].iter().zip(&*k).zip(&*x).zip(&*shift) {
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
            for (shift, k) in shift[..length].iter_mut().zip(&*k) {
                *shift = simd.store(simd.mul_add(gain, simd.load(k), simd.load(shift)));
            }
            residuals[j] = simd.store(residual);
            std::mem::swap(&mut last, &mut k);
        }
        self.inverse = simd.store(inverse);

        for (i, (((x, sd), shift), k)) in x.iter_mut().zip(sd).zip(&*shift).zip(&*last).enumerate()
        {
            *x = simd.store(simd.add(simd.load(x), simd.load(shift)));
            let (k, before) = (simd.load(k), simd.load(self.p.diagonal(i)));
            *sd = simd.store(simd.sqrt(simd.mul_sub(simd.mul(inverse, k), k, before)));
            sound &= simd.greater_mask(infinity, simd.abs(simd.load(x)));
        }
        if readings.variances.len() % 2 == 1 {
            self.work.swap(0, 1);
        }
        sound
    }
}

//! The Cholesky factor of an active-set method's working rows, updated as rows come and go.
#![allow(unsafe_code)]

use super::Padded;
use super::simd::{LANES, Lanes, Simd};

/// With `K[W, W] = L L'` for the working rows `W`, this holds `L⁻¹ [K[W, :] | I[W, :]]`.
///
/// A row of it is a direction: its left half moves all values, and its right half all multipliers.
/// Keeping both whole, and not only `L`, leaves no triangular solve and no scalar loop. Methods go
/// through each half `TILE` vectors at a time, which must divide its length.
#[derive(Clone, Debug)]
pub struct WorkingFactor {
    rows: Padded,
    identity: Padded,
    members: Vec<usize>,
    /// One over the diagonal of `L`.
    inverse_pivots: Vec<f64>,
    /// The vectors in one half.
    half: usize,
}

impl WorkingFactor {
    pub fn new(size: usize) -> Self {
        let half = size.div_ceil(LANES);
        Self {
            rows: Padded::zeros(size + 1, 2 * half * LANES),
            identity: Padded::identity(size),
            members: Vec::with_capacity(size),
            inverse_pivots: vec![0.0; size],
            half,
        }
    }

    /// The working rows, in the order of the factor.
    #[inline]
    pub fn members(&self) -> &[usize] {
        &self.members
    }

    pub fn clear(&mut self) {
        self.members.clear();
    }

    /// The direction in which row `p` pushes one unit more, while the working rows hold their
    /// values. Returns the curvature: how fast its own value moves.
    #[inline(always)]
    pub fn try_row<S: Simd, const TILE: usize>(&mut self, simd: S, gram: &Padded, p: usize) -> f64 {
        let (count, half) = (self.members.len(), self.half);
        let start = [&gram.vectors(p)[..half], self.identity.vectors(p)];
        let (above, trial) = self.rows.split_at_row_mut(count);
        assert!(half.is_multiple_of(TILE));
        for first in (0..half).step_by(TILE) {
            let mut sums = [[simd.splat(0.0); TILE]; 2];
            // Safety: `first + j < half`, each row has two halves, and `p` is a row of `identity`.
            unsafe {
                for (sums, start) in sums.iter_mut().zip(start) {
                    for (j, sum) in sums.iter_mut().enumerate() {
                        *sum = simd.load(start.get_unchecked(first + j));
                    }
                }
                for k in 0..count {
                    let row = above.as_ptr().add(2 * half * k);
                    let share = simd.splat(*row.cast::<f64>().add(p));
                    for (side, sums) in sums.iter_mut().enumerate() {
                        for (j, sum) in sums.iter_mut().enumerate() {
                            *sum = simd.mul_sub(
                                simd.load(&*row.add(side * half + first + j)),
                                share,
                                *sum,
                            );
                        }
                    }
                }
                for (side, sums) in sums.iter().enumerate() {
                    for (j, &sum) in sums.iter().enumerate() {
                        *trial.get_unchecked_mut(side * half + first + j) = simd.store(sum);
                    }
                }
            }
        }
        trial[p / LANES].0[p % LANES]
    }

    /// The direction of the last `try_row`.
    #[inline(always)]
    pub fn trial(&self) -> &[Lanes] {
        self.rows.vectors(self.members.len())
    }

    /// How fast each multiplier moves in that direction.
    #[inline(always)]
    pub fn trial_rates(&self) -> &[f64] {
        &self.rows.row(self.members.len())[self.half * LANES..]
    }

    /// Makes the row of the last `try_row` a working one.
    #[inline(always)]
    pub fn accept<S: Simd, const TILE: usize>(&mut self, simd: S, p: usize, curvature: f64) {
        let count = self.members.len();
        let scale = curvature.sqrt() * (1.0 / curvature);
        for tile in self.rows.vectors_mut(count).as_chunks_mut::<TILE>().0 {
            for vector in tile {
                *vector = simd.store(simd.mul(simd.splat(scale), simd.load(vector)));
            }
        }
        self.inverse_pivots[count] = scale;
        self.members.push(p);
    }

    /// Drops the working row `p`; rotations make the factor triangular again.
    #[inline(always)]
    pub fn remove<S: Simd, const TILE: usize>(&mut self, simd: S, p: usize) {
        let Some(position) = self.members.iter().rposition(|&member| member == p) else { return };
        self.members.remove(position);
        for (k, &member) in self.members.iter().enumerate().skip(position) {
            let (a, b) = (self.rows[(k, member)], self.rows[(k + 1, member)]);
            let square = a * a + b * b;
            let inverse = square.sqrt() * (1.0 / square);
            let (cos, sin) = (simd.splat(a * inverse), simd.splat(b * inverse));
            let (upper, lower) = self.rows.neighbours_mut(k);
            let tiles =
                upper.as_chunks_mut::<TILE>().0.iter_mut().zip(lower.as_chunks_mut::<TILE>().0);
            for (upper, lower) in tiles {
                for (upper, lower) in upper.iter_mut().zip(lower) {
                    let (x, y) = (simd.load(upper), simd.load(lower));
                    *upper = simd.store(simd.mul_add(cos, x, simd.mul(sin, y)));
                    *lower = simd.store(simd.mul_sub(x, sin, simd.mul(cos, y)));
                }
            }
            self.inverse_pivots[k] = inverse;
        }
    }

    /// Moves `point`, the values and then the multipliers, until each working row has its target.
    #[inline(always)]
    pub fn reach<S: Simd, const TILE: usize>(
        &self,
        simd: S,
        target: impl Fn(usize) -> f64,
        point: &mut [Lanes],
    ) {
        for (k, &p) in self.members.iter().enumerate() {
            let step = (target(p) - point[p / LANES].0[p % LANES]) * self.inverse_pivots[k];
            advance::<S, TILE>(simd, point, step, self.rows.vectors(k));
        }
    }
}

/// `point += step * direction`
#[inline(always)]
pub fn advance<S: Simd, const TILE: usize>(
    simd: S,
    point: &mut [Lanes],
    step: f64,
    direction: &[Lanes],
) {
    let tiles = point.as_chunks_mut::<TILE>().0.iter_mut().zip(direction.as_chunks::<TILE>().0);
    for (point, direction) in tiles {
        for (at, along) in point.iter_mut().zip(direction) {
            *at = simd.store(simd.mul_add(simd.splat(step), simd.load(along), simd.load(at)));
        }
    }
}

//! The `L D L'` factors of an active-set method's working rows, updated as rows come and go.
#![allow(unsafe_code)]

use super::padded::{Padded, scalars};
use super::register::Register;
use super::simd::{LANES, Lanes, Simd};

/// With `K[W, W] = L D L'` for the working rows `W`, this holds `L⁻¹ [K[W, :] | I[W, :]]`.
///
/// A row of it is a direction: its left half moves all values, and its right half all multipliers.
/// Keeping both whole, and not only `L`, leaves no triangular solve and no scalar loop. Methods go
/// through each half `TILE` vectors at a time, which must divide its length.
#[derive(Clone, Debug)]
pub struct WorkingFactor {
    rows: Padded,
    /// A one between two halves of zeros, which holds every row of the identity in little cache.
    unit: Vec<f64>,
    members: Vec<usize>,
    /// The highest row that has been a member since the factor was cleared.
    last: usize,
    /// One over `D`.
    inverse_pivots: Vec<f64>,
    /// The vectors in one half.
    half: usize,
}

impl WorkingFactor {
    pub fn new(size: usize) -> Self {
        let half = size.div_ceil(LANES);
        Self {
            rows: Padded::zeros(size + 1, 2 * half * LANES),
            unit: (0..2 * half * LANES).map(|i| f64::from(i == half * LANES)).collect(),
            members: Vec::with_capacity(size),
            last: 0,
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
        self.last = 0;
    }

    /// The direction in which row `p` pushes one unit more, while the working rows hold their
    /// values. Returns the curvature: how fast its own value moves.
    #[inline(always)]
    pub fn try_row<S: Simd, const TILE: usize>(&mut self, simd: S, gram: &Padded, p: usize) -> f64 {
        let (count, half) = (self.members.len(), length::<TILE>(self.half));
        let size = self.inverse_pivots.len();
        assert!(half == self.half && half <= gram.stride && half.is_multiple_of(TILE));
        assert!(p < size.min(gram.shape().0) && count <= size);
        let inverse_pivots = &self.inverse_pivots[..count];
        let trial = Trial { rows: self.rows.data.as_mut_ptr(), half, inverse_pivots, p };
        // Safety: the assertions above, and each row of the factor has two halves.
        unsafe {
            let start = [
                gram.data.as_ptr().add(p * gram.stride),
                self.unit.as_ptr().add(half * LANES - p).cast(),
            ];
            for first in (0..half).step_by(TILE) {
                if const { 2 * TILE * S::Register::PARTS < S::Register::COUNT } {
                    trial.write::<S, TILE>(simd, start, first, [Some(TILE), Some(TILE)]);
                } else if TILE > 1 && p.max(self.last) < TILE / 2 * LANES {
                    // The right half is zero beyond the last working row, so what is left fits.
                    trial.write::<S, TILE>(simd, start, first, [Some(TILE), Some(TILE / 2)]);
                } else {
                    trial.write::<S, TILE>(simd, start, first, [Some(TILE), None]);
                    trial.write::<S, TILE>(simd, start, first, [None, Some(TILE)]);
                }
            }
            *trial.rows.add(2 * half * count).cast::<f64>().add(p)
        }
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
    pub fn accept(&mut self, p: usize, curvature: f64) {
        self.inverse_pivots[self.members.len()] = 1.0 / curvature;
        self.members.push(p);
        self.last = self.last.max(p);
    }

    /// Drops the working row `p`. Rotations without roots take it past each later one in turn.
    #[inline(always)]
    pub fn remove<S: Simd, const TILE: usize>(&mut self, simd: S, p: usize) {
        let Some(position) = self.members.iter().rposition(|&member| member == p) else { return };
        self.members.remove(position);
        for (k, &member) in self.members.iter().enumerate().skip(position) {
            let (overlap, pivot) = (self.rows[(k, member)], self.rows[(k + 1, member)]);
            let (dropped, kept) = (self.inverse_pivots[k], self.inverse_pivots[k + 1]);
            let inverse = 1.0 / (pivot + overlap * dropped * overlap);
            let (regained, lost) = (simd.splat(overlap * dropped), simd.splat(overlap * kept));
            let (upper, lower) = self.rows.neighbours_mut(k);
            let tiles =
                upper.as_chunks_mut::<TILE>().0.iter_mut().zip(lower.as_chunks_mut::<TILE>().0);
            for (upper, lower) in tiles {
                for (upper, lower) in upper.iter_mut().zip(lower) {
                    let (x, y) = (simd.load(upper), simd.load(lower));
                    *upper = simd.store(simd.mul_add(regained, x, y));
                    *lower = simd.store(simd.mul_sub(lost, y, x));
                }
            }
            self.inverse_pivots[k] = inverse;
            self.inverse_pivots[k + 1] = dropped * (pivot * inverse);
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
        let stride = 2 * length::<TILE>(self.half);
        let (point, rows) = (&mut point[..stride], self.rows.data.chunks_exact(stride));
        for ((&p, inverse_pivot), row) in self.members.iter().zip(&self.inverse_pivots).zip(rows) {
            let step = (target(p) - scalars(point)[p]) * inverse_pivot;
            advance::<S, TILE>(simd, point, step, row);
        }
    }
}

/// The row below those of a factor that have pivots, as the trial of row `p`.
#[derive(Clone, Copy)]
struct Trial<'a> {
    rows: *mut Lanes,
    half: usize,
    inverse_pivots: &'a [f64],
    p: usize,
}

impl Trial<'_> {
    /// Writes the tile at `first` of each half that has a width: its `start`, less its share of
    /// each row above. Beyond that width those rows are zero.
    #[inline(always)]
    unsafe fn write<S: Simd, const TILE: usize>(
        self,
        simd: S,
        start: [*const Lanes; 2],
        first: usize,
        widths: [Option<usize>; 2],
    ) {
        let Self { rows: mut row, half, inverse_pivots, p } = self;
        let mut sums = [[simd.splat(0.0); TILE]; 2];
        unsafe {
            for (sums, start) in sums.iter_mut().zip(start) {
                for (j, sum) in sums.iter_mut().enumerate() {
                    *sum = simd.load(&start.add(first + j).read_unaligned());
                }
            }
            for inverse_pivot in inverse_pivots {
                let share = simd.splat(*row.cast::<f64>().add(p) * inverse_pivot);
                for (side, sums) in sums.iter_mut().enumerate() {
                    for (j, sum) in sums.iter_mut().enumerate() {
                        if Some(j) < widths[side] {
                            *sum = simd.mul_sub(
                                simd.load(&*row.add(side * half + first + j)),
                                share,
                                *sum,
                            );
                        }
                    }
                }
                row = row.add(2 * half);
            }
            for (side, sums) in sums.iter().enumerate() {
                for (j, &sum) in sums.iter().enumerate() {
                    if widths[side].is_some() {
                        *row.add(side * half + first + j) = simd.store(sum);
                    }
                }
            }
        }
    }
}

/// The `vectors` in a half, as a constant where the tile is all of it.
#[inline(always)]
fn length<const TILE: usize>(vectors: usize) -> usize {
    if TILE > 1 { TILE } else { vectors }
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

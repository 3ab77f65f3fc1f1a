//! Goldfarb and Idnani's dual method, with a cap on each multiplier.
//!
//! Rows have values `v = v₀ + K ν`, where `K` is their Gram matrix and `ν` their multipliers. The
//! method finds the `ν` at which every row is within its bounds and only rows on a bound push. A
//! row whose multiplier reaches its cap gives way: that is an L1 penalty, and so Huber's loss.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Row, Side, Status};
use crate::linalg::scans::{self, Limits};
use crate::linalg::{LANES, Lanes, Padded, Simd, Tiled, WorkingFactor, advance, run_tiled};

/// A violation below this share of the terms that make up a row's value is rounding.
const FEASIBILITY: f64 = 1e-13;
/// A dependent row contradicts the working set only if it misses by more than this share.
const CONTRADICTION: f64 = 1e-10;
/// A curvature below this share of the terms that cancel in it marks a dependent row.
const DEPENDENCE: f64 = 1e-14;
/// A guessed row is cheap to refuse, so it has to keep this much of its curvature.
const CLEARLY_INDEPENDENT: f64 = 1e-8;

/// How much of the last solve can serve again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reuse {
    /// The Gram matrix has changed, or rounding has built up.
    Nothing,
    /// The Gram matrix is the same.
    Factor,
    /// So are the rows, none of which has a cap, and their sides are as an optimal solve left them.
    All,
}

/// A problem, its solution and the room to find it. Solving allocates nothing.
#[derive(Clone, Debug)]
pub struct ActiveSet {
    /// The rows' bounds.
    pub rows: Vec<Row>,
    /// Before a solve, a guess, which may be wrong; after it, the answer.
    pub sides: Vec<Side>,
    /// Once set, by any thread, it ends every solve.
    pub stop: Arc<AtomicBool>,
    /// One row: the values, then, from the next whole vector on, the multipliers.
    point: Padded,
    factor: WorkingFactor,
    limits: Vec<Limits>,
    iterations: usize,
}

impl ActiveSet {
    /// Room for this many rows.
    pub fn new(size: usize) -> Self {
        Self {
            rows: vec![Row::FREE; size],
            sides: vec![Side::Inside; size],
            stop: Arc::default(),
            point: Padded::zeros(1, 2 * size.next_multiple_of(LANES)),
            factor: WorkingFactor::new(size),
            limits: vec![Limits::default(); size.div_ceil(LANES)],
            iterations: 0,
        }
    }

    /// The rows' values.
    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.point.row(0)[..self.rows.len()]
    }

    /// The rows' values, to be set before a solve.
    #[inline]
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.point.row_mut(0)[..self.rows.len()]
    }

    /// The multipliers: positive where a row pushes its value up.
    #[inline]
    pub fn multipliers(&self) -> &[f64] {
        &self.point.row(0)[self.limits.len() * LANES..][..self.rows.len()]
    }

    /// Guesses that of the rows from `first` on the broken ones are active. Says if there are any.
    #[inline]
    pub fn guess_sides(&mut self, first: usize) -> bool {
        let (rows, mut any) = (self.rows.iter().zip(self.point.row(0)), false);
        for (side, (row, &value)) in self.sides.iter_mut().zip(rows).skip(first) {
            *side = row.side_broken_by(value);
            any |= *side != Side::Inside;
        }
        any
    }

    /// The changes of working set that the last solve took.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// An iteration cap that no sound problem of this size reaches.
    pub fn ample_iterations(&self) -> usize {
        100 + 20 * self.rows.len()
    }

    /// Solves from the values that the rows have when no multiplier pushes.
    #[inline]
    pub fn solve(&mut self, gram: &Padded, reuse: Reuse, max_iterations: usize) -> Status {
        self.point.vectors_mut(0)[self.limits.len()..].fill(Default::default());
        self.resume(gram, reuse, max_iterations)
    }

    /// Solves from the values that the rows have at the present multipliers.
    pub fn resume(&mut self, gram: &Padded, reuse: Reuse, max_iterations: usize) -> Status {
        self.iterations = 0;
        let vectors = self.limits.len();
        run_tiled(Solve { set: self, gram, reuse, max_iterations }, vectors)
    }
}

struct Solve<'a> {
    set: &'a mut ActiveSet,
    gram: &'a Padded,
    reuse: Reuse,
    max_iterations: usize,
}

impl Tiled for Solve<'_> {
    type Output = Status;

    #[inline(always)]
    fn run<S: Simd, const TILE: usize>(self, simd: S) -> Status {
        let Self { set, gram, reuse, max_iterations } = self;
        Search::<S, TILE> { simd, set, gram }.run(reuse, max_iterations)
    }
}

/// One solve, compiled for one instruction set and one width of tile.
struct Search<'a, S, const TILE: usize> {
    simd: S,
    set: &'a mut ActiveSet,
    gram: &'a Padded,
}

impl<S: Simd, const TILE: usize> Search<'_, S, TILE> {
    #[inline(always)]
    fn run(&mut self, reuse: Reuse, max_iterations: usize) -> Status {
        self.adopt_guess(reuse);
        self.shed_wrong_guesses();

        // In exact arithmetic each round raises the dual objective, so no working set comes back.
        // Where rounding undoes that, Bland's rule (the first violated row) breaks the cycle.
        let (mut objective, mut idle_rounds) = (0.0, 0);
        while let Some(p) = self.violated_row(idle_rounds > 2) {
            if idle_rounds > 10 + 2 * self.set.rows.len() {
                return Status::Stalled;
            } else if self.set.stop.load(Relaxed) {
                return Status::Stopped;
            }
            match self.enforce(p, max_iterations) {
                Ok(gain) => {
                    idle_rounds = if objective + gain > objective { 0 } else { idle_rounds + 1 };
                    objective += gain;
                }
                Err(status) => return status,
            }
        }
        let size = scans::weighted_length(self.simd, &self.set.limits, self.set.point.vectors(0));
        if size.is_finite() { Status::Optimal } else { Status::Stalled }
    }

    /// Factors the guessed working rows, and gives the others the multipliers of their sides.
    #[inline(always)]
    fn adopt_guess(&mut self, reuse: Reuse) {
        let (simd, set) = (self.simd, &mut *self.set);
        scans::set_magnitudes(simd, &mut set.limits, set.point.vectors(0));
        if reuse == Reuse::All {
            return;
        }
        let held = |&p: &usize| set.sides[p].is_working() && set.rows[p].allows(set.sides[p]);
        let factored = reuse == Reuse::Factor
            && set.factor.members().iter().all(held)
            && set.factor.members().len()
                == set.sides.iter().filter(|side| side.is_working()).count();
        if !factored {
            set.factor.clear();
            scans::set_norms(simd, &mut set.limits, self.gram);
        }
        let ActiveSet { rows, sides, factor, point, limits, .. } = set;
        let (limits, point) = (&mut limits[..], point.vectors_mut(0));
        for (p, ((row, side), square)) in
            rows.iter().zip(sides).zip(self.gram.diagonal()).enumerate()
        {
            if !row.allows(*side) {
                *side = Side::Inside;
            } else if side.is_working() && !factored {
                let curvature = factor.try_row::<S, TILE>(simd, self.gram, p);
                if curvature > CLEARLY_INDEPENDENT * square {
                    factor.accept(p, curvature);
                } else {
                    *side = Side::Inside;
                }
            }
            let ranges @ [.., multiplier] = row.ranges(*side);
            scans::set_ranges(limits, p, ranges);
            if !side.is_working() {
                push::<S, TILE>(simd, point, self.gram, p, multiplier);
            }
        }
    }

    /// Holds the working rows on their bounds, and lets go of those that would have to push beyond
    /// their range, until none would.
    #[inline(always)]
    fn shed_wrong_guesses(&mut self) {
        loop {
            let ActiveSet { rows, sides, factor, point, limits, .. } = &mut *self.set;
            let (rows, sides, point) = (&rows[..], &sides[..rows.len()], point.vectors_mut(0));
            factor.reach::<S, TILE>(self.simd, |p| rows[p].bound(sides[p]), point);
            if !scans::any_beyond(self.simd, limits, &point[limits.len()..]) {
                return;
            }
            let count = factor.members().len();
            for position in (0..count).rev() {
                let p = self.set.factor.members()[position];
                let (multiplier, (least, most)) = (self.multiplier(p), self.multiplier_range(p));
                if multiplier < least || multiplier > most {
                    let end = if multiplier < least { least } else { most };
                    self.set.factor.remove::<S, TILE>(self.simd, p);
                    self.place(p, Side::resting_at(end));
                    push::<S, TILE>(self.simd, self.set.point.vectors_mut(0), self.gram, p, end);
                    self.set.iterations += 1;
                }
            }
            if self.set.factor.members().len() == count {
                self.confine();
                return;
            }
        }
    }

    #[inline(always)]
    fn violated_row(&mut self, take_first: bool) -> Option<usize> {
        let ActiveSet { limits, point, .. } = &mut *self.set;
        let (values, multipliers) = point.vectors(0).split_at(limits.len());
        let push = scans::weighted_length(self.simd, limits, multipliers);
        scans::most_violated(self.simd, limits, (values, push), FEASIBILITY, take_first)
    }

    /// Moves row `p` to its bound, dropping each working row whose multiplier runs out on the
    /// way. Returns the gain in the dual objective.
    #[inline(always)]
    fn enforce(&mut self, p: usize, max_iterations: usize) -> Result<f64, Status> {
        let (simd, row, before, half) =
            (self.simd, self.set.rows[p], self.set.sides[p], self.set.limits.len());
        let side = match before {
            Side::Below => Side::Lower,
            Side::Above => Side::Upper,
            _ => row.side_broken_by(self.set.point[(0, p)]),
        };
        let (bound, mut gain) = (row.bound(side), 0.0);
        let sign = (bound - self.set.point[(0, p)]).signum();
        self.place(p, side);
        loop {
            if self.set.iterations >= max_iterations {
                return Err(Status::IterationLimit);
            }
            self.set.iterations += 1;
            let gap = (sign * (bound - self.set.point[(0, p)])).max(0.0);
            let mut curvature = self.set.factor.try_row::<S, TILE>(simd, self.gram, p);
            let spread =
                scans::weighted_length(simd, &self.set.limits, &self.set.factor.trial()[half..]);
            let dependent = curvature <= DEPENDENCE * spread * spread;
            if dependent {
                curvature = 0.0;
                if gain == 0.0 && self.set.excuses(p, gap, spread) {
                    self.place(p, before);
                    return Ok(0.0);
                }
            }

            let ActiveSet { limits, point, factor, .. } = &mut *self.set;
            let (multipliers, direction) = (&point.vectors(0)[half..], &factor.trial()[half..]);
            let blocker = scans::first_to_run_out(
                simd,
                limits,
                multipliers,
                (sign, direction),
                CONTRADICTION * spread,
            );
            let to_bound = if dependent { f64::INFINITY } else { gap / curvature };
            let blocker = blocker.filter(|&(_, step)| step < to_bound);
            let step = blocker.map_or(to_bound, |(_, step)| step);
            if step == f64::INFINITY {
                return Err(Status::Infeasible);
            }

            // A dependent row only trades multipliers; what its direction says of values is rounding.
            let moved = if dependent { half } else { 0 };
            advance::<S, TILE>(
                simd,
                &mut point.vectors_mut(0)[moved..],
                sign * step,
                &factor.trial()[moved..],
            );
            gain += step * (gap - 0.5 * step * curvature);
            if let Some((q, _)) = blocker {
                let rising = sign * factor.trial_rates()[q] > 0.0;
                let (least, most) = self.multiplier_range(q);
                self.place(q, Side::resting_at(if rising { most } else { least }));
                self.set.factor.remove::<S, TILE>(simd, q);
            } else {
                factor.accept(p, curvature);
            }
            self.confine();
            if blocker.is_none_or(|(q, _)| q == p) {
                return Ok(gain);
            }
        }
    }

    /// Puts row `p` on a side, with the ranges that go with it.
    #[inline(always)]
    fn place(&mut self, p: usize, side: Side) {
        self.set.sides[p] = side;
        scans::set_ranges(&mut self.set.limits, p, self.set.rows[p].ranges(side));
    }

    #[inline(always)]
    fn confine(&mut self) {
        let ActiveSet { limits, point, .. } = &mut *self.set;
        scans::confine(self.simd, limits, &mut point.vectors_mut(0)[limits.len()..]);
    }

    #[inline(always)]
    fn multiplier(&self, p: usize) -> f64 {
        self.set.point[(0, self.set.limits.len() * LANES + p)]
    }

    #[inline(always)]
    fn multiplier_range(&self, p: usize) -> (f64, f64) {
        scans::multiplier_range(&self.set.limits, p)
    }
}

/// Sets the multiplier of a row that is not a working one.
#[inline(always)]
fn push<S: Simd, const TILE: usize>(
    simd: S,
    point: &mut [Lanes],
    gram: &Padded,
    p: usize,
    multiplier: f64,
) {
    let (values, multipliers) = point.split_at_mut(point.len() / 2);
    let change =
        multiplier - std::mem::replace(&mut multipliers[p / LANES].0[p % LANES], multiplier);
    if change != 0.0 {
        advance::<S, TILE>(simd, values, change, gram.vectors(p));
    }
}

impl ActiveSet {
    /// Whether the working rows, which fix the value of row `p`, leave it a `gap` that is only
    /// rounding. If so, it is not asked for again.
    #[cold]
    fn excuses(&mut self, p: usize, gap: f64, spread: f64) -> bool {
        let shares = self.factor.trial_rates().iter();
        let cancelling: f64 = shares.zip(self.values()).map(|(share, v)| (share * v).abs()).sum();
        let norms = scans::norms(&self.limits);
        let push: f64 = norms.zip(self.multipliers()).map(|(norm, push)| norm * push.abs()).sum();
        let rounding = CONTRADICTION * cancelling + FEASIBILITY * spread * push;
        if gap <= rounding {
            scans::set_magnitude(&mut self.limits, p, 2.0 * rounding / FEASIBILITY);
        }
        gap <= rounding
    }
}

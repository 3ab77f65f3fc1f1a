//! Which quantities of the state can be other than zero. The arithmetic leaves out the rest.

use std::ops::Range;

use super::transition::Transition;
use crate::linalg::{Padded, Picks};

/// Where `Q` and `H` are not zero, at any sample.
#[derive(Clone, Debug)]
pub struct Structure {
    /// Whether process noise drives each quantity, and whether any reading shows it.
    is_driven: Vec<bool>,
    is_observed: Vec<bool>,
    /// Stretches of quantities that each add to one reading as they are, with those readings; and
    /// all other observed ones.
    pub(super) direct: Vec<(Range<usize>, Range<usize>)>,
    pub(super) mixed: Picks,
}

impl Structure {
    /// `H'` is always one of the `loadings`, but for its first `head` rows, which may be anything.
    pub fn new(is_driven: Vec<bool>, head: usize, loadings: &[&Padded]) -> Self {
        let size = is_driven.len();
        let count = |row: &[f64]| row.iter().filter(|weight| **weight != 0.0).count();
        let is_observed: Vec<_> =
            (0..size).map(|i| i < head || loadings.iter().any(|h| count(h.row(i)) > 0)).collect();
        let reading_of = |i: usize| {
            let row = loadings[0].row(i);
            let is_alone = i >= head && count(row) == 1 && loadings.iter().all(|h| h.row(i) == row);
            row.iter().position(|weight| *weight == 1.0 && is_alone)
        };
        let mut mixed = Picks::all(size);
        mixed.choose((0..size).filter(|&i| is_observed[i] && reading_of(i).is_none()));
        let pairs: Vec<_> = (0..size).filter_map(|i| Some((i, reading_of(i)?))).collect();
        let stretches = pairs.chunk_by(|a, b| (a.0 + 1, a.1 + 1) == *b).map(|pairs| {
            let ((i, j), count) = (pairs[0], pairs.len());
            (i..i + count, j..j + count)
        });
        let direct = stretches.collect();
        Self { is_driven, is_observed, direct, mixed }
    }

    pub fn size(&self) -> usize {
        self.is_driven.len()
    }
}

/// The rows of a mean, a covariance or a matrix of errors that can be other than zero in a step.
#[derive(Clone, Debug)]
pub struct Support {
    /// Those that were so before the step, and those that may be after it.
    before: Vec<bool>,
    marks: Vec<bool>,
    pub(super) all: Picks,
    pub(super) observed: Picks,
}

impl Support {
    pub fn full(size: usize) -> Self {
        let (all, observed) = (Picks::all(size), Picks::all(size));
        Self { before: Vec::with_capacity(size), marks: vec![true; size], all, observed }
    }

    pub fn contains(&self, index: usize) -> bool {
        self.marks[index]
    }

    pub fn marks(&self) -> &[bool] {
        &self.marks
    }

    /// Becomes the quantities that are `nonzero`, with all that noise or a flow can reach.
    #[inline]
    pub fn find(
        &mut self,
        nonzero: impl Fn(usize) -> bool,
        transition: &Transition,
        structure: &Structure,
    ) {
        let marks = structure.is_driven.iter().enumerate().map(|(i, &driven)| driven || nonzero(i));
        if marks.clone().eq(self.before.iter().copied()) {
            return;
        }
        self.before.clear();
        self.before.extend(marks);
        self.marks.copy_from_slice(&self.before);
        transition.spread(&mut self.marks);
        self.all.choose((0..self.marks.len()).filter(|&i| self.marks[i]));
        self.observed.choose(self.all.iter().copied().filter(|&i| structure.is_observed[i]));
    }
}

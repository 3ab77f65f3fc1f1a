//! A choice of rows.

use std::ops::{Deref, Range};

/// Indices in rising order, so that the last bounds them all.
#[derive(Clone, Debug)]
pub struct Picks {
    indices: Vec<usize>,
    /// The same, as stretches without a gap.
    runs: Vec<Range<usize>>,
}

impl Picks {
    /// All below `count`. No later choice among them allocates.
    pub fn all(count: usize) -> Self {
        let mut all = Self { indices: Vec::with_capacity(count), runs: Vec::with_capacity(count) };
        all.choose(0..count);
        all
    }

    /// Picks these, which have to rise.
    #[inline]
    pub fn choose(&mut self, chosen: impl Iterator<Item = usize>) {
        let Self { indices, runs } = self;
        indices.clear();
        runs.clear();
        let mut run = 0..0;
        chosen.for_each(|index| {
            assert!(run.end <= index);
            if run.end < index {
                runs.extend(Some(run.clone()).filter(|run| !run.is_empty()));
                run.start = index;
            }
            run.end = index + 1;
            indices.push(index);
        });
        runs.extend(Some(run).filter(|run| !run.is_empty()));
    }

    /// One more than the last.
    #[inline]
    pub fn end(&self) -> usize {
        self.last().map_or(0, |last| last + 1)
    }

    #[inline]
    pub fn runs(&self) -> &[Range<usize>] {
        &self.runs
    }
}

impl Deref for Picks {
    type Target = [usize];

    #[inline]
    fn deref(&self) -> &[usize] {
        &self.indices
    }
}

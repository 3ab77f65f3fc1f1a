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
        all.choose(0, 0..count);
        all
    }

    /// Picks all below `count`, and these `others`.
    #[inline]
    pub fn choose(&mut self, count: usize, others: impl Iterator<Item = usize>) {
        let Self { indices, runs } = self;
        let kept = runs.first().filter(|run| run.start == 0).map_or(0, |run| run.end.min(count));
        indices.truncate(kept);
        indices.extend(kept..count);
        runs.clear();
        let mut run = 0..count;
        others.for_each(|index| {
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

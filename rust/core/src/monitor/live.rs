//! The quantities that the filter has any doubt about.
//!
//! A sound sensor's offset and slope are not among them, nor is a run-in that is over. Their rows
//! and columns of the covariance are zero, and so is their gain, so the arithmetic leaves them out.

use std::ops::Range;

use super::state::Layout;
use crate::filter::Belief;
use crate::linalg::Picks;

pub(super) struct Live {
    layout: Layout,
    all: Picks,
    /// Those that a reading shows: the levels, the wanders and the offsets.
    seen: Picks,
    /// For each sensor, whether it has an offset.
    is_faulty: Vec<bool>,
    /// The sensors from the first that has an offset to the last; and the same for a slope.
    faulty: Range<usize>,
    drifting: Range<usize>,
}

impl Live {
    pub fn new(layout: Layout) -> Self {
        let ([all, seen], is_faulty) =
            ([layout.size(); 2].map(Picks::all), vec![false; layout.sensors]);
        Self { layout, all, seen, is_faulty, faulty: 0..0, drifting: 0..0 }
    }

    pub fn find(&mut self, filter: &Belief) {
        let Self { layout, all, seen, is_faulty, faulty, drifting } = self;
        let is_doubted = |index: usize| filter.square_of(index) != 0.0;
        (*faulty, *drifting) = (0..0, 0..0);
        for (j, is_faulty) in is_faulty.iter_mut().enumerate() {
            let has_slope = is_doubted(layout.slope(j));
            *is_faulty = has_slope || is_doubted(layout.offset(j));
            if *is_faulty {
                *faulty = joined(faulty.clone(), j..j + 1);
            }
            if has_slope {
                *drifting = joined(drifting.clone(), j..j + 1);
            }
        }
        let offsets = faulty.clone().filter(|&j| is_faulty[j]).map(|j| layout.offset(j));
        let slopes = drifting.clone().map(|j| layout.slope(j)).filter(|&i| is_doubted(i));
        seen.choose(layout.rate(0), offsets.clone());
        let has_run_in = (layout.run_in(0)..layout.offset(0)).any(is_doubted);
        all.choose(
            if has_run_in { layout.offset(0) } else { layout.run_in(0) },
            offsets.chain(slopes),
        );
    }

    pub fn all(&self) -> &Picks {
        &self.all
    }

    pub fn seen(&self) -> &Picks {
        &self.seen
    }

    /// If any sensor is faulty: those that a reading shows, and the offsets of these `sensors`.
    #[inline]
    pub fn seen_with<'a>(
        &'a self,
        sensors: Range<usize>,
        room: &'a mut Picks,
    ) -> Option<&'a Picks> {
        if self.faulty.is_empty() {
            return None;
        } else if self.is_faulty[sensors.clone()].iter().all(|is_faulty| *is_faulty) {
            return Some(&self.seen);
        }
        let span = joined(self.faulty.clone(), sensors.clone());
        let picked = span.filter(|j| self.is_faulty[*j] | sensors.contains(j));
        room.choose(self.layout.rate(0), picked.map(|j| self.layout.offset(j)));
        Some(room)
    }

    /// Stretches of the state that hold them all, and the offsets and slopes of these `sensors`.
    #[inline]
    pub fn rows_with(&self, sensors: Range<usize>) -> [Range<usize>; 3] {
        let (layout, span) = (self.layout, joined(self.faulty.clone(), sensors));
        let offsets = layout.offset(span.start)..layout.offset(span.end);
        [0..layout.offset(0), offsets, layout.slope(span.start)..layout.slope(span.end)]
    }

    pub fn drifting(&self) -> Range<usize> {
        self.drifting.clone()
    }

    /// How far into the state they reach.
    pub fn end(&self) -> usize {
        self.all.last().map_or(0, |last| last + 1)
    }
}

/// The shortest range that holds both.
#[inline]
pub(super) fn joined(a: Range<usize>, b: Range<usize>) -> Range<usize> {
    match (a.is_empty(), b.is_empty()) {
        (true, _) => b,
        (_, true) => a,
        _ => a.start.min(b.start)..a.end.max(b.end),
    }
}

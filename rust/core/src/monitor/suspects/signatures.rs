//! What each column of `E` adds to the whitened residuals `r`: its signature `g`.

use super::strips::{PLACES, STRIP, Strips};
use crate::linalg::{Four, Padded, vectorised};
use crate::monitor::readings::Readings;

pub(super) struct Signatures {
    /// The readings by the columns, of the strips that were to be kept.
    pub kept: Strips,
    /// Any other strip passes through this one, which stays in the cache.
    passing: Padded,
    sums: Vec<Sums>,
}

/// For each place of a strip, sums over the readings in use.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// `g'r` and `g'g`
    score: [Four; PLACES],
    square: [Four; PLACES],
    /// An even place's `g'` times the next one's `g`.
    overlap: [Four; PLACES / 2],
}

impl Signatures {
    pub fn new(readings: usize, places: usize) -> Self {
        Self {
            kept: Strips::zeros(readings, places),
            passing: Padded::zeros(readings, STRIP),
            sums: vec![Sums::default(); places.div_ceil(PLACES)],
        }
    }

    /// Has `work` write the signatures of one strip, and sums them.
    #[inline]
    pub fn write(
        &mut self,
        strip: usize,
        keep: bool,
        readings: &Readings,
        work: impl FnOnce(&mut Padded),
    ) {
        let g = if keep { &mut self.kept.0[strip] } else { &mut self.passing };
        work(g);
        let (rows, out) = (g.arrays::<STRIP>(), &mut self.sums[strip]);
        vectorised(
            #[inline(always)]
            || {
                let mut sums = Sums::default();
                for run in readings.in_use().runs() {
                    for (row, &r) in rows[run.clone()].iter().zip(&readings.white()[run.clone()]) {
                        sums.add(std::array::from_fn(|place| Four(row.as_chunks().0[place])), r);
                    }
                }
                *out = sums;
            },
        );
    }

    /// `g'r` and `g'g`.
    #[inline(always)]
    pub fn sums(&self, place: usize) -> (Four, Four) {
        let sums = &self.sums[place / PLACES];
        (sums.score[place % PLACES], sums.square[place % PLACES])
    }

    /// An even place's `g'` times the next one's `g`.
    #[inline(always)]
    pub fn overlap(&self, place: usize) -> Four {
        self.sums[place / PLACES].overlap[place % PLACES / 2]
    }
}

impl Sums {
    #[inline(always)]
    fn add(&mut self, g: [Four; PLACES], r: f64) {
        for (place, &g) in g.iter().enumerate() {
            self.score[place] = self.score[place] + g * r;
            self.square[place] = self.square[place] + g * g;
        }
        for (overlap, &[even, odd]) in self.overlap.iter_mut().zip(g.as_chunks().0) {
            *overlap = *overlap + even * odd;
        }
    }
}

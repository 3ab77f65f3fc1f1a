//! What each column of `E` adds to the whitened residuals `r`: its signature `g`.

use super::strips::{GROUPS, STRIP, Strips};
use crate::linalg::{Four, Padded, vectorised};
use crate::monitor::inference::innovation::Innovation;

pub struct Signatures {
    /// The readings by the columns, of the strips that were to be kept.
    pub kept: Strips,
    /// Any other strip passes through this one, which stays in the cache.
    passing: Padded,
    sums: Vec<Sums>,
}

/// For each group of a strip, sums over the readings in use.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// `g'r` and `g'g`
    score: [Four; GROUPS],
    square: [Four; GROUPS],
    /// An even group's `g'` times the next one's `g`.
    overlap: [Four; GROUPS / 2],
}

impl Signatures {
    pub fn new(readings: usize, strips: usize) -> Self {
        Self {
            kept: Strips::zeros(readings, strips),
            passing: Padded::zeros(readings, STRIP),
            sums: vec![Sums::default(); strips],
        }
    }

    /// Has `work` write the signatures of one strip, and sums them.
    #[inline]
    pub fn write(
        &mut self,
        strip: usize,
        keep: bool,
        innovation: &Innovation,
        work: impl FnOnce(&mut Padded),
    ) {
        let g = if keep { &mut self.kept.0[strip] } else { &mut self.passing };
        work(g);
        let (rows, out) = (g.arrays::<STRIP>(), &mut self.sums[strip]);
        vectorised(
            #[inline(always)]
            || {
                let mut sums = Sums::default();
                for run in innovation.in_use.runs() {
                    for (row, &r) in rows[run.clone()].iter().zip(&innovation.white[run.clone()]) {
                        sums.add(std::array::from_fn(|group| Four(row.as_chunks().0[group])), r);
                    }
                }
                *out = sums;
            },
        );
    }

    /// `g'r` and `g'g`.
    #[inline(always)]
    pub fn sums(&self, group: usize) -> (Four, Four) {
        let sums = &self.sums[group / GROUPS];
        (sums.score[group % GROUPS], sums.square[group % GROUPS])
    }

    /// An even group's `g'` times the next one's `g`.
    #[inline(always)]
    pub fn overlap(&self, group: usize) -> Four {
        self.sums[group / GROUPS].overlap[group % GROUPS / 2]
    }
}

impl Sums {
    #[inline(always)]
    fn add(&mut self, g: [Four; GROUPS], r: f64) {
        for (group, &g) in g.iter().enumerate() {
            self.score[group] = self.score[group] + g * r;
            self.square[group] = self.square[group] + g * g;
        }
        for (overlap, &[even, odd]) in self.overlap.iter_mut().zip(g.as_chunks().0) {
            *overlap = *overlap + even * odd;
        }
    }
}

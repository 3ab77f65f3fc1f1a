//! The way of `E` through a step, one strip at a time. Most of the monitor's arithmetic is here.

use std::ops::Range;

use super::signatures::Signatures;
use super::sizes::Sizes;
use super::strips::{GROUPS, STRIP, Strips};
use crate::linalg::{Padded, Rule, picked_product};
use crate::monitor::inference::innovation::Innovation;
use crate::monitor::inference::jump::{Jump, ONSETS};
use crate::monitor::inference::support::{Structure, Support};
use crate::monitor::inference::transition::Transition;

pub struct Errors {
    pub strips: Strips,
    members: Vec<Members>,
    /// The filter's support when that of each strip was last found; empty if that is due again.
    found_for: Vec<bool>,
    /// The columns of the hypotheses just started, in order, each with the quantity that jumps.
    started: Vec<(usize, usize)>,
}

/// Who has columns in one strip.
struct Members {
    hypotheses: Range<usize>,
    /// The columns that they fill, and whether all their sizes are short.
    columns: usize,
    are_short: bool,
    /// The quantities that jump in those columns. The filter's support and theirs is the strip's.
    jumping: Vec<usize>,
    support: Support,
}

#[inline(always)]
pub fn any_stands(log_odds: &[f64]) -> bool {
    log_odds.iter().any(|log| log.is_finite())
}

impl Errors {
    pub fn new(jumps: &[Jump], sizes: &[Sizes], size: usize) -> Self {
        let mut members: Vec<Members> = Vec::new();
        for (cause, (jump, sizes)) in jumps.iter().zip(sizes).enumerate() {
            for (group, &index) in sizes.groups().zip(&jump.indices) {
                members.resize_with(group / GROUPS + 1, || Members {
                    hypotheses: cause * ONSETS..0,
                    columns: 0,
                    are_short: true,
                    jumping: Vec::new(),
                    support: Support::full(size),
                });
                let strip = &mut members[group / GROUPS];
                strip.hypotheses.end = (cause + 1) * ONSETS;
                strip.columns = (group % GROUPS + 1) * ONSETS;
                strip.are_short &= sizes.is_short();
                strip.jumping.push(index);
            }
        }
        Self {
            strips: Strips::zeros(size, members.len()),
            found_for: Vec::with_capacity(size),
            started: Vec::with_capacity(members.len() * GROUPS),
            members,
        }
    }

    pub fn clear(&mut self) {
        self.strips.0.iter_mut().for_each(Padded::clear);
        self.found_for.clear();
    }

    /// Has a column become a unit jump of one quantity, in the next `carry`.
    #[inline]
    pub fn start(&mut self, column: usize, index: usize) {
        self.started.push((column, index));
    }

    pub fn carry(
        &mut self,
        log_odds: &[f64],
        (transition, filter, structure): (&Transition, &Support, &Structure),
        update: Option<(&Innovation, &Padded)>,
        signatures: &mut Signatures,
    ) {
        if self.found_for != filter.marks() {
            self.find_supports(transition, filter, structure);
        }
        let mut started = self.started.drain(..).peekable();
        for (k, (e, members)) in self.strips.0.iter_mut().zip(&self.members).enumerate() {
            let Members { hypotheses, columns, are_short, support, .. } = members;
            let jumps = std::iter::from_fn(|| started.next_if(|(column, _)| column / STRIP == k));
            // The columns of a hypothesis that has been dropped are not read until it starts again.
            if !any_stands(&log_odds[hypotheses.clone()]) {
                jumps.for_each(drop);
                continue;
            }
            transition.apply_to_columns(e, &support.all);
            jumps.for_each(|(column, index)| set_jump(e, column % STRIP, index, support));

            let Some((innovation, u)) = update else { continue };
            let Innovation { present, in_use, white_h_t, .. } = innovation;
            signatures.write(k, !are_short || present.len() > in_use.len(), innovation, |g| {
                let (out, from) =
                    (g.view_mut().columns(0..*columns), e.view().columns(0..*columns));
                picked_product((out, present), Rule::Replace, white_h_t, (from, &support.observed));
                let (out, from) =
                    (e.view_mut().columns(0..*columns), g.view().columns(0..*columns));
                picked_product((out, &filter.all), Rule::Subtract, u, (from, in_use));
            });
        }
    }

    #[cold]
    fn find_supports(&mut self, transition: &Transition, filter: &Support, structure: &Structure) {
        for (e, Members { jumping, support, .. }) in self.strips.0.iter_mut().zip(&mut self.members)
        {
            support.find(|i| filter.contains(i) || jumping.contains(&i), transition, structure);
            // A strip that was skipped may have kept what has since left the state.
            (0..structure.size())
                .filter(|&i| !support.contains(i))
                .for_each(|i| e.row_mut(i).fill(0.0));
        }
        self.found_for.clear();
        self.found_for.extend(filter.marks());
    }
}

/// Makes a strip's column a unit jump of one quantity.
#[inline]
fn set_jump(strip: &mut Padded, column: usize, index: usize, support: &Support) {
    let rows = strip.flat_mut().0.as_chunks_mut::<STRIP>().0;
    let clear = |row: &mut [f64; STRIP]| row[column] = 0.0;
    for run in support.all.runs() {
        // A loop over single rows would spend most of its time on looping.
        let (sixes, rest) = rows[run.clone()].as_chunks_mut::<6>();
        sixes.iter_mut().for_each(|rows| rows.iter_mut().for_each(clear));
        rest.iter_mut().for_each(clear);
    }
    rows[index][column] = 1.0;
}

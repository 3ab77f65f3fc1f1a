//! One engine's block, and how far through its rows it has come.

use std::collections::BTreeSet;
use std::ops::Range;

use gaspath_core::block::{Block, Options};
use gaspath_core::upgrade::Owner;
use gaspath_core::{Result, State};
use serde::{Deserialize, Serialize};

use super::usage::Usage;

const MICROSECONDS_A_DAY: f64 = 86_400e6;

/// When a row was taken: its time, then its snapshot.
pub type Moment = (f64, f64);

/// What all rows of a table have in common.
#[derive(Clone)]
pub struct Layout {
    /// The number of the moments' units in one of the block's. Without it, a row is a flight.
    pub ticks: Option<f64>,
    /// Whether times are microseconds since 1970.
    pub has_dates: bool,
    /// The inputs that are maintenance flags. Any after them come from other engines' rows.
    pub flags: Range<usize>,
    /// Whether each row's log-likelihood follows its outputs.
    pub wants_likelihood: bool,
}

/// One row of one engine.
pub struct Row<'a> {
    pub inputs: &'a [f64],
    /// Without it, the row follows the last by one sample.
    pub moment: Option<Moment>,
    /// The engine's cycles or hours, or NaN.
    pub count: f64,
}

impl Row<'_> {
    pub fn has_maintenance(&self, layout: &Layout) -> bool {
        self.inputs[layout.flags.clone()].iter().any(|&flag| flag > 0.5)
    }
}

/// What became of a row. `gaspath.fleet.runner.Fate` has the same numbers.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Fate {
    Estimated,
    /// Estimated, though another row has the same moment.
    Tied,
    /// A copy of a row already counted.
    Repeated,
    /// Earlier than a row already counted.
    Late,
    Failed,
    /// Of no engine.
    Skipped,
}

/// What is needed to count each row once.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    latest: Option<Moment>,
    /// Digests of the rows counted at that moment.
    counted: BTreeSet<u64>,
    /// Whether that moment is not the first snapshot of its time.
    is_later_snapshot: bool,
    usage: Usage,
}

impl Progress {
    fn fate(&self, moment: Moment, digest: u64) -> Fate {
        match self.latest {
            Some(latest) if moment < latest => Fate::Late,
            Some(latest) if moment == latest && self.counted.contains(&digest) => Fate::Repeated,
            Some(latest) if moment == latest => Fate::Tied,
            _ => Fate::Estimated,
        }
    }

    /// The block's time from the last row to this one, which is not earlier.
    fn elapsed(&self, (time, snapshot): Moment, count: f64, layout: &Layout, period: f64) -> f64 {
        let Some((last_time, last_snapshot)) = self.latest else { return period };
        if let Some(ticks) = layout.ticks {
            return (time - last_time) / ticks;
        }
        let is_next_of_the_day =
            is_whole_day(time, layout) && snapshot == last_snapshot && !self.is_later_snapshot;
        match time > last_time || is_next_of_the_day {
            true => self.usage.since_last_row(count).unwrap_or(period),
            false => 0.0,
        }
    }

    fn count(&mut self, moment: Moment, digest: u64) {
        if self.latest != Some(moment) {
            self.counted.clear();
            self.is_later_snapshot = self.latest.is_some_and(|(time, _)| time == moment.0);
            self.latest = Some(moment);
        }
        self.counted.insert(digest);
    }
}

/// Whether this is a date without a clock, which several flights may share.
fn is_whole_day(time: f64, layout: &Layout) -> bool {
    layout.ticks.is_none() && layout.has_dates && time % MICROSECONDS_A_DAY == 0.0
}

/// FNV-1a over single precision, so that a row saved again with fewer digits is the same row.
fn digest(inputs: &[f64]) -> u64 {
    inputs.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &value| {
        let bits = if value.is_nan() { u32::MAX } else { (value as f32 + 0.0).to_bits() };
        (hash ^ u64::from(bits)).wrapping_mul(0x0100_0000_01b3)
    })
}

/// An engine in the middle of its history.
pub struct History {
    block: Box<dyn Block>,
    progress: Progress,
    /// The rows offered so far, which stand in for times where there are none.
    rows: usize,
}

impl History {
    /// Starts from what `save` gave, or else anew.
    pub fn resume(block: Box<dyn Block>, saved: Option<&[u8]>, owner: &Owner) -> Result<Self> {
        let mut history = Self { block, progress: Progress::default(), rows: 0 };
        if let Some(bytes) = saved {
            let (state, progress): (State, _) = owner.read(bytes, || history.state())?.read()?;
            history.block.restore(&state)?;
            history.progress = progress;
        }
        Ok(history)
    }

    pub fn state(&self) -> State {
        State::of(&(self.block.state(), &self.progress))
    }

    pub fn block(&mut self) -> &mut dyn Block {
        self.block.as_mut()
    }

    /// The moment of the last row that was counted.
    pub fn latest(&self) -> Option<Moment> {
        self.progress.latest
    }

    /// Steps unless the row is late or repeated. A row that fails leaves nothing changed.
    pub fn offer(&mut self, row: &Row, layout: &Layout) -> Result<Fate> {
        let period = self.block.interface().sample_period;
        self.rows += 1;
        let Some(moment) = row.moment else {
            return self.step(row, layout, period).map(|()| Fate::Estimated);
        };
        let digest = digest(&row.inputs[..layout.flags.end]);
        let fate = self.progress.fate(moment, digest);
        if !matches!(fate, Fate::Estimated | Fate::Tied) {
            return Ok(fate);
        }
        let dt = self.progress.elapsed(moment, row.count, layout, period);
        self.step(row, layout, dt)?;
        self.progress.count(moment, digest);
        // A later snapshot may be of an earlier flight of the day, with a lower count.
        if !self.progress.is_later_snapshot {
            self.progress.usage.note(dt, row.count);
        }
        Ok(if is_whole_day(moment.0, layout) { Fate::Estimated } else { fate })
    }

    fn step(&mut self, row: &Row, layout: &Layout, dt: f64) -> Result<()> {
        // The block takes maintenance before it tries the readings.
        let before = row.has_maintenance(layout).then(|| self.block.state());
        let time = Some(row.moment.map_or((self.rows - 1) as f64, |(time, _)| time));
        let options = Options { time, wants_likelihood: layout.wants_likelihood };
        match (self.block.step_with(row.inputs, dt, options), before) {
            (Err(error), Some(before)) => self.block.restore(&before).and(Err(error)),
            (stepped, _) => stepped,
        }
    }
}

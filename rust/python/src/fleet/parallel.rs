//! Many engines' histories, advanced in parallel a batch of rows at a time.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use gaspath_core::Result;
use gaspath_core::block::Block;
use gaspath_core::events::Event;
use gaspath_core::upgrade::{Owner, Past};
use rayon::prelude::*;

use super::history::{Fate, History, Layout, Moment, Row};

pub type Builder = Box<dyn Fn() -> Result<Box<dyn Block>> + Send + Sync>;

/// An engine, its first row of the batch that failed, and the cause.
pub type Failure = (usize, usize, String);

/// A row of the batch, and its engine's state after it.
pub type Checkpoint = (usize, Vec<u8>);

/// An engine, the row of the batch that has changed an event, and that event. One that is still going
/// on after the engine's last row comes again, with no row.
pub type Record = (usize, Option<usize>, Event);

/// An engine's state, and what else is known of its past.
pub type Saved = (Vec<u8>, Option<Past>);

/// Rows of any engines, in any order.
pub struct Batch<'a> {
    /// A number beyond the last engine's marks a row to skip.
    pub engines: &'a [u32],
    /// Times and snapshots; without them each engine's rows are one sample apart.
    pub moments: Option<(&'a [f64], &'a [f64])>,
    /// Each row's cycles or hours.
    pub counts: Option<&'a [f64]>,
    /// The rows after which to take a checkpoint.
    pub marks: Option<&'a [bool]>,
    /// One column for each input of the block.
    pub inputs: Vec<&'a [f64]>,
    pub smooth: bool,
}

impl Batch<'_> {
    fn moment(&self, row: usize) -> Option<Moment> {
        // Adding zero makes -0 sort as 0.
        self.moments.map(|(times, snapshots)| (times[row] + 0.0, snapshots[row] + 0.0))
    }
}

/// How a waiting thread follows a batch, and stops it.
#[derive(Default)]
pub struct Watch {
    pub rows_done: AtomicUsize,
    pub stop: AtomicBool,
}

/// An engine has a block, which may be large, only from its first row to its last.
#[derive(Default)]
struct Slot {
    rows_to_come: usize,
    live: Option<History>,
    /// The state to start from, if the engine is not new.
    saved: Option<Saved>,
}

/// One engine's share of a batch.
struct Task<'a> {
    engine: usize,
    slot: &'a mut Slot,
    rows: &'a mut [usize],
    outputs: &'a mut [f64],
    fates: &'a mut [Fate],
}

/// What a batch gave, in the order of its rows.
pub struct Outcome {
    pub fates: Vec<u8>,
    pub failures: Vec<Failure>,
    pub checkpoints: Vec<Checkpoint>,
    pub records: Vec<Record>,
}

/// What a task has to report besides its rows.
#[derive(Default)]
struct Notes {
    failure: Option<Failure>,
    checkpoints: Vec<Checkpoint>,
    records: Vec<Record>,
}

pub struct Histories {
    slots: Vec<Slot>,
    stepper: Stepper,
    /// The last batch's outputs, row after row. Fresh memory would cost a page fault every few rows.
    outputs: Vec<f64>,
}

struct Stepper {
    build: Builder,
    owner: Owner,
    width: usize,
    layout: Layout,
}

impl Histories {
    /// `rows` has the number of rows that each engine will get.
    pub fn new(build: Builder, owner: Owner, rows: &[usize], layout: Layout) -> Result<Self> {
        let width = build()?.outputs().len() + usize::from(layout.wants_likelihood);
        let slots = rows.iter().map(|&rows_to_come| Slot { rows_to_come, ..Slot::default() });
        let stepper = Stepper { build, owner, width, layout };
        Ok(Self { slots: slots.collect(), stepper, outputs: Vec::new() })
    }

    /// Has an engine continue from a checkpoint. Returns whether there is such an engine.
    pub fn restore(&mut self, engine: usize, saved: Saved) -> bool {
        self.slots.get_mut(engine).map(|slot| slot.saved = Some(saved)).is_some()
    }

    /// The moment of the last row before a checkpoint.
    pub fn latest(&self, state: &[u8]) -> Result<Option<Moment>> {
        Ok(self.stepper.resume(Some(&(state.to_vec(), None)))?.latest())
    }

    pub fn wants_likelihood(&self) -> bool {
        self.stepper.layout.wants_likelihood
    }

    /// How many outputs a row has.
    pub fn width(&self) -> usize {
        self.stepper.width
    }

    /// Writes the outputs column after column, with NaN where a row has no estimate.
    pub fn run(&mut self, batch: &Batch, columns: &mut [f64], watch: &Watch) -> Result<Outcome> {
        let (count, width) = (batch.engines.len(), self.stepper.width);
        let mut order: Vec<usize> = (0..count).collect();
        order.par_sort_by_key(|&row| batch.engines[row]);
        let mut outputs = std::mem::take(&mut self.outputs);
        if outputs.len() < count * width {
            drop(outputs);
            outputs = vec![0.0; count * width];
        }
        let mut fates = vec![Fate::Skipped; count];

        let mut tasks = Vec::new();
        let (mut rows, mut values, mut rest) = (&mut order[..], &mut outputs[..], &mut fates[..]);
        for (engine, slot) in self.slots.iter_mut().enumerate() {
            let own = rows.iter().take_while(|&&row| batch.engines[row] as usize == engine).count();
            if own > 0 {
                tasks.push(Task {
                    engine,
                    slot,
                    rows: take(&mut rows, own),
                    outputs: take(&mut values, own * width),
                    fates: take(&mut rest, own),
                });
            }
        }
        let notes: Vec<Notes> = tasks
            .into_par_iter()
            .with_max_len(1)
            .map(|task| self.stepper.advance(task, batch, watch))
            .collect::<Result<_>>()?;

        let mut place = vec![0; count];
        order.iter().enumerate().for_each(|(at, &row)| place[row] = at);
        write_columns(&outputs, width, &place, &fates, columns);
        if !batch.smooth {
            self.outputs = outputs;
        }
        Ok(Outcome {
            fates: place.iter().map(|&at| fates[at] as u8).collect(),
            failures: notes.iter().filter_map(|notes| notes.failure.clone()).collect(),
            records: notes.iter().flat_map(|notes| notes.records.iter().cloned()).collect(),
            checkpoints: notes.into_iter().flat_map(|notes| notes.checkpoints).collect(),
        })
    }
}

impl Stepper {
    fn resume(&self, saved: Option<&Saved>) -> Result<History> {
        let owner = saved.and_then(|(_, past)| Some(self.owner.knowing(past.clone()?)));
        let bytes = saved.map(|(bytes, _)| &bytes[..]);
        History::resume((self.build)()?, bytes, owner.as_ref().unwrap_or(&self.owner))
    }

    fn advance(&self, mut task: Task, batch: &Batch, watch: &Watch) -> Result<Notes> {
        task.rows.sort_by(|&a, &b| {
            let (a, b) = (batch.moment(a).unwrap_or_default(), batch.moment(b).unwrap_or_default());
            a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))
        });
        let (saved, mut notes) = (task.slot.saved.take(), Notes::default());
        let mut history = match task.slot.live.take() {
            Some(history) => history,
            None => self.resume(saved.as_ref())?,
        };
        while !self.step_through(&mut history, &mut task, batch, watch, &mut notes)? {
            history = self.resume(saved.as_ref())?;
            notes.records.clear();
        }

        let Task { engine, slot, rows, outputs, fates } = task;
        let ongoing = history.block().ongoing().into_iter();
        notes.records.extend(ongoing.map(|event| (engine, None, event)));
        let smoothed =
            (batch.smooth && !watch.stop.load(Relaxed)).then(|| history.block().smoothed());
        slot.rows_to_come = slot.rows_to_come.saturating_sub(rows.len());
        slot.live = (slot.rows_to_come > 0).then_some(history);
        match smoothed {
            Some(Ok(smoothed)) => self.overwrite(outputs, fates, &smoothed),
            Some(Err(error)) => {
                fates.fill(Fate::Failed);
                notes.failure = Some((engine, rows[0], format!("smoothing failed: {error}")));
            }
            None => {}
        }
        Ok(notes)
    }

    /// Offers each row that has not failed before. Returns false if the engine has to start again,
    /// because taking back maintenance has spoilt the record for the smoother.
    fn step_through(
        &self,
        history: &mut History,
        Task { engine, rows, outputs, fates, .. }: &mut Task,
        batch: &Batch,
        watch: &Watch,
        notes: &mut Notes,
    ) -> Result<bool> {
        if batch.smooth {
            history.block().record()?;
        }
        let mut inputs = vec![0.0; batch.inputs.len()];
        for (at, (&place, output)) in rows.iter().zip(outputs.chunks_mut(self.width)).enumerate() {
            if watch.stop.load(Relaxed) {
                break;
            } else if fates[at] == Fate::Failed {
                continue;
            }
            inputs.iter_mut().zip(&batch.inputs).for_each(|(input, column)| *input = column[place]);
            let count = batch.counts.map_or(f64::NAN, |counts| counts[place]);
            let row = Row { inputs: &inputs, moment: batch.moment(place), count };
            fates[at] = history.offer(&row, &self.layout).unwrap_or_else(|error| {
                notes.failure.get_or_insert_with(|| (*engine, place, error.to_string()));
                Fate::Failed
            });
            if fates[at] == Fate::Failed && batch.smooth && row.has_maintenance(&self.layout) {
                return Ok(false);
            }
            // Pages that are not written until the smoother has finished take no memory beside it.
            if !batch.smooth || fates[at] == Fate::Repeated {
                let (outputs, likelihood) = output.split_at_mut(history.block().outputs().len());
                outputs.copy_from_slice(history.block().outputs());
                let is_new = fates[at] != Fate::Repeated;
                likelihood.fill(if is_new { history.block().log_likelihood() } else { 0.0 });
            }
            if matches!(fates[at], Fate::Estimated | Fate::Tied) {
                let records = history.block().records().iter();
                notes.records.extend(records.map(|event| (*engine, Some(place), event.clone())));
            }
            if batch.marks.is_some_and(|marks| marks[place]) {
                notes.checkpoints.push((place, history.state().to_bytes(self.owner.fingerprint())));
            }
            if at % 64 == 63 {
                watch.rows_done.fetch_add(64, Relaxed);
            }
        }
        watch.rows_done.fetch_add(rows.len() % 64, Relaxed);
        Ok(true)
    }

    /// Gives each row the smoothed outputs of the last step up to it.
    fn overwrite(&self, outputs: &mut [f64], fates: &[Fate], smoothed: &[f64]) {
        let (mut steps, mut current) = (smoothed.chunks(self.width), None);
        for (output, fate) in outputs.chunks_mut(self.width).zip(fates) {
            if matches!(fate, Fate::Estimated | Fate::Tied) {
                current = steps.next();
            }
            if let Some(values) = current {
                output.copy_from_slice(values);
            }
        }
    }
}

fn take<'a, T>(rest: &mut &'a mut [T], count: usize) -> &'a mut [T] {
    rest.split_off_mut(..count).expect("the tasks share out the rows")
}

/// Transposes the rows at `place` into columns.
fn write_columns(rows: &[f64], width: usize, place: &[usize], fates: &[Fate], columns: &mut [f64]) {
    /// The rows that a thread takes at once, and those that stay in the cache from column to column.
    const BAND: usize = 512;
    const TILE: usize = 64;
    let mut bands: Vec<Vec<&mut [f64]>> = place.chunks(BAND).map(|_| Vec::new()).collect();
    for column in columns.chunks_mut(place.len().max(1)) {
        bands.iter_mut().zip(column.chunks_mut(BAND)).for_each(|(band, part)| band.push(part));
    }
    let nothing = vec![f64::NAN; width];
    let row = |&at: &usize| match fates[at] {
        Fate::Estimated | Fate::Tied | Fate::Repeated => &rows[at * width..][..width],
        _ => &nothing[..],
    };
    bands.into_par_iter().zip(place.par_chunks(BAND)).for_each(|(mut columns, place)| {
        let rows: Vec<_> = place.iter().map(row).collect();
        for (first, rows) in (0..).step_by(TILE).zip(rows.chunks(TILE)) {
            for (j, column) in columns.iter_mut().enumerate() {
                // Adding zero drops the sign of -0, as storing it in a database would.
                column[first..].iter_mut().zip(rows).for_each(|(value, row)| *value = row[j] + 0.0);
            }
        }
    });
}

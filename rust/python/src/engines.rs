//! Many engines through copies of one filter, on several threads.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use gaspath_core::estimator::Estimator;
use gaspath_core::filter::Lockstep;
use gaspath_core::linalg::LANES;
use gaspath_core::{Error, Result, State};

use crate::error::Interrupts;
use crate::history::{Feed, Sink};

/// What all threads share.
pub struct Engines<'a> {
    pub start: State,
    /// The same filter for several engines at once, where there is one.
    pub lockstep: Option<Lockstep>,
    pub feed: Feed<'a>,
    pub smooth: bool,
}

impl Engines<'_> {
    /// Runs every engine, with one thread for each estimator. The first is this thread's.
    pub fn run(&self, mut estimators: Vec<Box<dyn Estimator>>, sinks: &mut [Sink]) -> Result<()> {
        let plain =
            !self.smooth && self.feed.varies_only_c() && !sinks.iter().any(Sink::wants_more);
        let lockstep = self.lockstep.as_ref().filter(|_| plain && sinks.len() >= LANES);
        let size = if lockstep.is_some() { LANES } else { 1 };
        // Dealt out in turn, neighbours would wait for each other at every fresh page of results.
        let mut groups: Vec<_> =
            (0..).step_by(size).zip(sinks.chunks_mut(size)).enumerate().collect();
        let share = groups.len().div_ceil(estimators.len().max(1));
        groups.sort_by_key(|(number, _)| number % share);
        let (queue, stop) =
            (Mutex::new(groups.into_iter().map(|(_, group)| group)), AtomicBool::new(false));
        let stopped = Error::Invalid(String::new());
        let work = |estimator: &mut Box<dyn Estimator>, mut interrupts: Option<Interrupts>| {
            let mut go_on = |row| match &mut interrupts {
                _ if stop.load(Ordering::Relaxed) => Err(stopped.clone()),
                Some(interrupts) => interrupts.check(row),
                None => Ok(()),
            };
            let mut lockstep = lockstep.cloned();
            let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
            let outcome = std::iter::from_fn(next).try_for_each(|(first, sinks)| {
                let alone = match &mut lockstep {
                    Some(lockstep) => self.run_together(lockstep, first, sinks, &mut go_on)?,
                    None => u8::MAX,
                };
                for (lane, sink) in sinks.iter_mut().enumerate() {
                    if alone & (1 << lane) != 0 {
                        estimator.restore(&self.start)?;
                        sink.fill(
                            &mut **estimator,
                            &self.feed,
                            first + lane,
                            self.smooth,
                            &mut go_on,
                        )?;
                    }
                }
                Ok(())
            });
            match outcome {
                // The thread that asked for the stop has the error to report.
                Err(error) if error == stopped => Ok(()),
                Err(error) => {
                    stop.store(true, Ordering::Relaxed);
                    Err(error)
                }
                Ok(()) => Ok(()),
            }
        };
        let Some((own, others)) = estimators.split_first_mut() else { return Ok(()) };
        std::thread::scope(|scope| {
            let others: Vec<_> =
                others.iter_mut().map(|other| scope.spawn(|| work(other, None))).collect();
            work(own, Some(Interrupts::new()))?;
            for other in others {
                other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            }
            Ok(())
        })
    }

    /// Runs the engines from `first` on, and returns a bit for each that has to be run alone.
    fn run_together(
        &self,
        lockstep: &mut Lockstep,
        first: usize,
        sinks: &mut [Sink],
        mut go_on: impl FnMut(usize) -> Result<()>,
    ) -> Result<u8> {
        let feed = &self.feed;
        (first..first + sinks.len()).try_for_each(|engine| feed.refuse_infinity(engine))?;
        // Spare lanes repeat the last engine.
        let engines: [usize; LANES] = std::array::from_fn(|lane| first + lane.min(sinks.len() - 1));
        let mut unsound = 0;
        lockstep.restart();
        for (row, &dt) in feed.dt.iter().enumerate() {
            if feed.new_c(first, row).is_some() {
                lockstep.set_c(engines.map(|engine| feed.new_c(engine, row).unwrap_or_default()));
            }
            unsound |= lockstep.step(std::array::from_fn(|i| feed.readings(engines[i], row)), dt);
            if unsound == u8::MAX {
                break;
            }
            for (lane, sink) in sinks.iter_mut().enumerate() {
                sink.write_plain(row, lockstep.answer(lane));
            }
            go_on(row)?;
        }
        Ok(unsound)
    }
}

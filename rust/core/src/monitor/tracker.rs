//! The monitor's track, beside one that leaves out the row on trial.

use serde::{Deserialize, Serialize};

use super::inference::{Gain, SavedPosterior};
use super::model::StateModel;
use super::model::maintenance::Work;
use super::policy::bad_rows::{Trials, contradicts};
use super::policy::{Decision, Journal, Memory};
use super::track::Track;
use crate::estimator::{Estimate, Sample};
use crate::filter::Observation;
use crate::model::Model;
use crate::{Error, Result};

pub struct Tracker {
    pub model: StateModel,
    pub track: Track,
    pub journal: Journal,
    trials: Trials,
    without: Track,
    pub gain: Gain,
    /// As long as the state.
    pub workspace: Vec<f64>,
    /// The engine's warm start before the step.
    engine_memory: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedTracker {
    pub memory: Memory<SavedPosterior>,
    pub trials: Trials,
    pub without: Option<Memory<SavedPosterior>>,
}

impl Tracker {
    pub fn new(model: StateModel, engine: &dyn Model, observation: &Observation) -> Self {
        let arrived = Estimate::new(engine.signature());
        Self {
            track: Track::new(&model, observation, &arrived),
            journal: Journal::default(),
            trials: Trials::default(),
            without: Track::new(&model, observation, &arrived),
            gain: Gain::new(model.size(), model.error.readings()),
            workspace: vec![0.0; model.size()],
            engine_memory: engine.memory().to_vec(),
            model,
        }
    }

    /// Takes one sample, at this time of the caller's, and returns its log-likelihood. If the engine
    /// has no answer, nothing has changed.
    pub fn step(&mut self, engine: &mut dyn Model, sample: &Sample, time: f64) -> Result<f64> {
        self.engine_memory.copy_from_slice(engine.memory());
        let screened = match self.trials.open {
            Some(step) => self.screen_both(engine, sample, step),
            None => self.track.linearise(&self.model, engine, sample).map(|()| {
                self.track.predict(&self.model);
                self.track.screen(&self.model, sample);
            }),
        };
        screened.inspect_err(|_| engine.memory_mut().copy_from_slice(&self.engine_memory))?;

        let Self { model, track, without, trials, gain, .. } = self;
        let threshold = model.settings.spike_threshold;
        if !track.innovation.is_empty()
            && trials.open_if_due(&track.memory, &track.innovation, threshold)
        {
            without.copy_from(track);
        }
        if trials.open.is_some() {
            without.pass(model);
        }
        track.raise(model, time);
        track.update(model, gain, sample.wants_likelihood)
    }

    /// Screens the sample with the row of this `step` and without it, and goes on with the better.
    /// A row without readings decides nothing.
    fn screen_both(&mut self, engine: &mut dyn Model, sample: &Sample, step: i64) -> Result<()> {
        let Self { model, track, without, .. } = self;
        let mut linearise = |track: &mut Track| match track.linearise(model, engine, sample) {
            Err(error @ Error::Model(_)) => {
                engine.memory_mut().copy_from_slice(&self.engine_memory);
                Ok(Err(error))
            }
            outcome => outcome.map(Ok),
        };
        // A bad row can throw the estimate to where the engine has no answer.
        let answers = (linearise(without)?, linearise(track)?);
        for (track, answer) in [(&mut *without, &answers.0), (&mut *track, &answers.1)] {
            if answer.is_ok() {
                track.predict(model);
                track.screen(model, sample);
            }
        }
        let is_bad = match answers {
            (Err(_), Err(error)) => return Err(error),
            (Ok(()), Ok(())) if track.innovation.is_empty() && without.innovation.is_empty() => {
                return Ok(());
            }
            (Ok(()), Ok(())) => {
                contradicts(&track.innovation, &without.innovation, model.settings.spike_threshold)
            }
            (_, with) => with.is_err(),
        };
        if is_bad {
            std::mem::swap(track, without);
            self.journal.note(step, || Decision::BadRow);
        }
        self.trials.open = None;
        Ok(())
    }

    /// Makes the decisions that are due once a step has been reported. None rests on a row on trial.
    pub fn settle(&mut self) {
        if self.trials.open.is_none() {
            self.track.memory.settle(&self.model, &mut self.journal);
        }
    }

    /// The next row cannot judge one from before the work, so that stands.
    pub fn maintain(&mut self, work: Work) {
        self.trials.open = None;
        self.track.memory.accept_open_event(&self.model, &mut self.journal);
        self.track.memory.maintain(&self.model, work, &mut self.workspace);
    }

    pub fn save(&self) -> SavedTracker {
        let without = self.trials.open.map(|_| self.without.memory.save());
        SavedTracker { memory: self.track.memory.save(), trials: self.trials, without }
    }

    pub fn fits(&self, SavedTracker { memory, trials, without }: &SavedTracker) -> bool {
        trials.open.is_some() == without.is_some()
            && without.iter().chain([memory]).all(|saved| self.track.memory.fits(saved))
    }

    /// Continues from a tracker that `fits`.
    pub fn restore(&mut self, SavedTracker { memory, trials, without }: &SavedTracker) {
        self.track.memory.restore(memory);
        without.iter().for_each(|saved| self.without.memory.restore(saved));
        self.trials = *trials;
    }
}

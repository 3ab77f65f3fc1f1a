//! The plain Kalman filter for eight engines at once, one in each lane of the vectors.
//!
//! Within one engine each reading waits for the one before it. Across engines nothing waits, and
//! symmetry halves the work. This serves linear models of snapshots with independent sensors; its
//! answers are those of [`kalman`](super::kalman) up to rounding.

use super::update::CANCELLATION;
use super::{Belief, Observation, Predictor, Tuning};
use crate::Result;
use crate::estimator::{Estimator, Sample};
use crate::linalg::{LANES, Lanewise, LanewiseReadings, Padded, TILE};

/// The filters of [`LANES`] engines. Its matrices have a column for each engine.
#[derive(Clone, Debug)]
pub struct Lockstep {
    start: Belief,
    predictor: Predictor,
    /// The sensors at `x = 0`, and their noise.
    offset: Vec<f64>,
    variances: Vec<f64>,
    covariances: Lanewise,
    /// The rows of `C` end to end, each padded to whole tiles.
    c: Staged,
    y: Staged,
    /// `x`, `sd` and the residuals.
    answer: Staged,
}

/// A matrix with a column for each engine, and its transpose, through which callers reach it.
#[derive(Clone, Debug)]
struct Staged {
    lanes: Padded,
    engines: Padded,
}

impl Staged {
    fn new(length: usize) -> Self {
        Self { lanes: Padded::zeros(length, LANES), engines: Padded::zeros(LANES, length) }
    }
}

impl Lockstep {
    /// Goes on from a Kalman filter with this tuning, if it is of the kind that this serves.
    pub fn of(tuning: &Tuning, estimator: &mut dyn Estimator) -> Result<Option<Self>> {
        let start =
            Belief { x: estimator.estimate().x.clone(), p: (&estimator.covariance()).into() };
        let model = estimator.model();
        let plain = matches!(
            tuning,
            Tuning { constraints: None, invalid_beyond: None, wear_rate: None, trim: false, .. }
        ) && model.is_linear()
            && !model.is_dynamic()
            && model.signature().inputs.is_empty()
            && model.signature().outputs.is_empty();
        if !plain {
            return Ok(None);
        }
        let (size, mut observation) = (start.x.len(), Observation::new(model, tuning)?);
        observation.linearise(model, &vec![0.0; size], &Sample::new(&[], &[], 0.0))?;
        let Some(readings) = observation.independent(&[]) else { return Ok(None) };
        let (sensors, padded) = (readings.variances.len(), size.next_multiple_of(TILE));
        let predictor = Predictor::new(model, tuning)?;
        let mut lockstep = Self {
            covariances: Lanewise::new(&start.p, predictor.q(), CANCELLATION),
            offset: observation.answer.y.clone(),
            variances: readings.variances.to_vec(),
            c: Staged::new(sensors * padded),
            y: Staged::new(sensors),
            answer: Staged::new(2 * padded + sensors),
            predictor,
            start,
        };
        let c = readings.c.to_matrix().transpose();
        lockstep.set_c([c.as_slice(); LANES]);
        Ok(Some(lockstep))
    }

    /// Puts every engine at the start.
    pub fn restart(&mut self) {
        self.covariances.restart(&self.start.p);
        self.answer.lanes.fill_with(|i, _| self.start.x.get(i).copied().unwrap_or(0.0));
    }

    /// Gives each engine its `C`, row-major, for the steps to come.
    pub fn set_c(&mut self, matrices: [&[f64]; LANES]) {
        let size = self.start.x.len();
        for (engine, c) in matrices.into_iter().enumerate() {
            let slots =
                self.c.engines.row_mut(engine).chunks_exact_mut(size.next_multiple_of(TILE));
            for (slot, row) in slots.zip(c.chunks_exact(size)) {
                slot[..size].copy_from_slice(row);
            }
        }
        self.c.lanes.copy_from_transposed(&self.c.engines);
    }

    /// Takes each engine's readings. Bit `i` of the result is set if engine `i` met cancellation or
    /// overflow, which only the ordinary filter can mend or report.
    pub fn step(&mut self, readings: [&[f64]; LANES], dt: f64) -> u8 {
        for (engine, y) in readings.into_iter().enumerate() {
            self.y.engines.row_mut(engine).copy_from_slice(y);
        }
        self.y.lanes.copy_from_transposed(&self.y.engines);
        let readings = LanewiseReadings {
            y: &self.y.lanes,
            c: &self.c.lanes,
            offset: &self.offset,
            variances: &self.variances,
        };
        let periods = self.predictor.periods(dt);
        let sound = self.covariances.step(periods, readings, &mut self.answer.lanes);
        self.answer.engines.copy_from_transposed(&self.answer.lanes);
        !sound
    }

    /// One engine's `x`, `sd` and residuals, which are NaN where a reading is missing.
    #[inline]
    pub fn answer(&self, engine: usize) -> [&[f64]; 3] {
        let (answer, size) = (self.answer.engines.row(engine), self.start.x.len());
        let padded = size.next_multiple_of(TILE);
        [&answer[..size], &answer[padded..][..size], &answer[2 * padded..]]
    }
}

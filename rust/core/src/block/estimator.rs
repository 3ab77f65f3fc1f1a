//! An estimator behind a user's columns.

use serde::{Deserialize, Serialize};

use super::bands::{self, Jitter};
use super::baseline::{Baseline, Regime};
use super::columns::{Columns, ModelStatus, Work};
use super::deviations::Deviations;
use super::row::Row;
use super::{Block, Interface, Options};
use crate::estimator::{Estimate, Estimator, Sample, SensorStatus};
use crate::events::{Event, EventLog};
use crate::model::{Jacobians, Measurement};
use crate::{Error, Result, State, Variable, ensure};

/// Makes the estimator, at its prior, for these values of the block's parameters, or with none
/// for their defaults.
pub type MakeEstimator = Box<dyn Fn(&[f64]) -> Result<Box<dyn Estimator>> + Send>;

/// What surrounds an estimator in a block.
pub struct Surroundings {
    /// The columns.
    pub columns: Columns,
    /// The settings that may change between steps.
    pub parameters: Vec<Variable>,
    /// The time between two rows, unless the rows say otherwise.
    pub sample_period: f64,
    /// The model's time for each unit of the rows' time.
    pub time_scale: f64,
    /// For each sensor, the distance from the model beyond which a reading is no engine's.
    pub invalid_beyond: Option<Vec<f64>>,
}

struct EstimatorBlock {
    around: Surroundings,
    make: MakeEstimator,
    interface: Interface,
    estimator: Box<dyn Estimator>,
    /// How many dynamic states its model has.
    states: usize,
    works: Vec<Work>,
    baseline: Option<Baseline>,
    /// Only for a model of steady snapshots.
    deviations: Option<Deviations>,
    /// Only for a model with dynamic states.
    jitters: Vec<Jitter>,
    parameters: Vec<f64>,
    /// Time that has passed in rows which the estimator did not see.
    unseen_time: f64,
    was_seen: bool,
    outputs: Vec<f64>,
    row: Row,
    /// The estimate that is reported for such a row.
    held: Estimate,
    answer: Measurement,
    recording: Option<Vec<(Row, ModelStatus, Option<Estimate>)>>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    estimator: State,
    regimes: Vec<Regime>,
    parameters: Vec<f64>,
    unseen_time: f64,
    outputs: Vec<f64>,
    new_engine_memory: Vec<f64>,
    jitters: Vec<Jitter>,
}

impl Surroundings {
    /// Checks the parts against each other and builds the block.
    pub fn build(self, make: MakeEstimator) -> Result<Box<dyn Block>> {
        ensure!(
            self.sample_period > 0.0 && self.time_scale > 0.0,
            "the sample period must be above 0"
        );
        let mut estimator = make(&[])?;
        let signature = estimator.model().signature().clone();
        let (columns, sensors) = (&self.columns, signature.sensors.len());
        columns.check(&signature)?;
        ensure!(
            columns.baseline.is_none() || signature.states.is_empty(),
            "a baseline needs a model of steady snapshots, and this one has dynamic states"
        );
        let works = columns.works(&signature);
        let prior = estimator.estimate().clone();
        let deviations =
            signature.states.is_empty().then(|| Deviations::new(estimator.model(), &prior));
        let mut outputs = columns.output_variables(&signature, estimator.extras());
        outputs.extend(deviations.iter().flat_map(|deviations| deviations.variables(columns)));
        outputs.extend(bands::variables(columns));
        let jittering = if signature.states.is_empty() { 0 } else { signature.outputs.len() };
        let interface = Interface {
            inputs: columns.input_variables(&works),
            outputs,
            parameters: self.parameters.clone(),
            sample_period: self.sample_period,
            simulates: false,
        };
        interface.check_names()?;
        let baseline = columns.baseline.as_ref();
        let mut block = EstimatorBlock {
            baseline: baseline
                .map(|spec| Baseline::new(spec, signature.inputs.len(), sensors))
                .transpose()?,
            parameters: interface.parameters.iter().map(|parameter| parameter.nominal).collect(),
            outputs: vec![0.0; interface.outputs.len()],
            row: Row::new(columns),
            held: prior,
            deviations,
            jitters: vec![Jitter::default(); jittering],
            answer: Measurement::new(&signature),
            around: self,
            make,
            unseen_time: 0.0,
            was_seen: false,
            recording: None,
            interface,
            estimator,
            states: signature.states.len(),
            works,
        };
        block.held.z.iter_mut().zip(&signature.outputs).for_each(|(z, output)| *z = output.nominal);
        // Before the first sample there is only a start value, which may be off by all of itself.
        block.held.z_sd = block.held.z.iter().map(|z| z.abs()).collect();
        block.write_outputs(ModelStatus::Ok, false);
        Ok(Box::new(block))
    }
}

impl EstimatorBlock {
    /// Gives the row to the baseline or to the estimator. Returns whether the estimator saw it.
    fn take_row(
        &mut self,
        dt: f64,
        sisters: &[f64],
        options: Options,
    ) -> Result<(ModelStatus, bool)> {
        if self.sets_aside()? {
            self.hold();
            return Ok((ModelStatus::SetAside, false));
        }
        let Row { u, y, offsets: taken_off, .. } = &mut self.row;
        if let Some(baseline) = &mut self.baseline {
            let regime = baseline.regime_of(u);
            let Some(offsets) = baseline.offsets(regime) else {
                self.held.copy_from(self.estimator.estimate());
                self.estimator.model().measure(
                    &self.held.x,
                    u,
                    Jacobians::State,
                    &mut self.answer,
                )?;
                let limits = self.around.invalid_beyond.as_deref();
                for (i, y) in y.iter_mut().enumerate() {
                    *y -= self.answer.y[i];
                    (self.held.residual[i], self.held.fault[i]) = (*y, 0.0);
                    self.held.status[i] =
                        if y.is_nan() { SensorStatus::Missing } else { SensorStatus::Ok };
                    if limits.is_some_and(|limits| y.abs() > limits[i]) {
                        (self.held.status[i], *y) = (SensorStatus::Invalid, f64::NAN);
                    }
                }
                let Estimate { sd, z, z_sd, .. } = &mut self.held;
                z.copy_from_slice(&self.answer.z);
                self.answer.write_output_sd(|i, j| f64::from(i == j) * sd[i] * sd[j], z_sd);
                baseline.learn(regime, u, y);
                return Ok((ModelStatus::Baseline, false));
            };
            y.iter_mut().zip(offsets).for_each(|(y, offset)| *y -= offset);
            taken_off.copy_from_slice(offsets);
        }
        let Options { time, wants_likelihood } = options;
        let plain = Sample::new(&self.row.y, &self.row.u, dt * self.around.time_scale);
        let units = (&self.row, &self.around.columns);
        self.estimator.step(&Sample {
            sisters,
            time,
            units: Some(&units),
            wants_likelihood,
            ..plain
        })?;
        let outputs = &self.estimator.estimate().z;
        self.jitters.iter_mut().zip(outputs).for_each(|(jitter, &z)| jitter.note(z));
        let status = match self.estimator.estimate() {
            estimate if estimate.findings.poor_fit => ModelStatus::PoorFit,
            estimate if estimate.in_range => ModelStatus::Ok,
            _ => ModelStatus::OutOfRange,
        };
        Ok((status, true))
    }

    /// Compares the row with the baseline. Returns whether it is garbled, or of no phase of flight.
    fn sets_aside(&mut self) -> Result<bool> {
        let Surroundings { columns, invalid_beyond, .. } = &self.around;
        let Some(deviations) = &mut self.deviations else { return Ok(false) };
        let has_baseline = match deviations.look_up(self.estimator.model(), columns, &mut self.row)
        {
            Ok(()) => true,
            Err(Error::Model(_)) => false,
            Err(error) => return Err(error),
        };
        let is_garbled =
            || invalid_beyond.as_ref().is_some_and(|limits| self.row.is_garbled(limits));
        let is_aside = !columns.phases.is_empty() && (!has_baseline || is_garbled());
        if is_aside {
            self.row.forget_baseline();
        }
        Ok(is_aside)
    }

    /// Writes the outputs of the last row, from the estimator if it has `seen` that.
    fn write_outputs(&mut self, status: ModelStatus, seen: bool) {
        let mut outputs = std::mem::take(&mut self.outputs);
        let estimate = if seen { self.estimator.estimate() } else { &self.held };
        self.write(&self.row, estimate, status, &mut outputs);
        self.outputs = outputs;
    }

    fn write(&self, row: &Row, estimate: &Estimate, status: ModelStatus, out: &mut [f64]) {
        let (out, sds) = out.split_at_mut(out.len() - self.around.columns.outputs.len());
        bands::write(&self.around.columns, estimate, &self.jitters, sds);
        let rest = row.write(&self.around.columns, estimate, self.states, status, out);
        if let Some(deviations) = &self.deviations {
            deviations.write(&self.around.columns, row, estimate, rest);
        }
    }

    /// Health stays as it was, and nothing can be said of the rest.
    fn hold(&mut self) -> (ModelStatus, bool) {
        self.held.copy_from(self.estimator.estimate());
        self.held.z.fill(f64::NAN);
        self.held.z_sd.fill(f64::NAN);
        self.held.residual.fill(f64::NAN);
        self.held.fault.fill(0.0);
        for (status, y) in self.held.status.iter_mut().zip(&self.row.y) {
            *status = if y.is_nan() { SensorStatus::Missing } else { SensorStatus::Ok };
        }
        (ModelStatus::NoAnswer, false)
    }
}

impl Block for EstimatorBlock {
    fn interface(&self) -> &Interface {
        &self.interface
    }

    fn step(&mut self, inputs: &[f64], dt: f64) -> Result<()> {
        self.step_with(inputs, dt, Options::default())
    }

    fn step_with(&mut self, inputs: &[f64], dt: f64, options: Options) -> Result<()> {
        let expected = self.interface.inputs.len();
        ensure!(inputs.len() == expected, "got {} inputs; expected {expected}", inputs.len());
        ensure!(dt >= 0.0 && dt.is_finite(), "the time since the last sample cannot be {dt}");
        let (complete, rest) = self.row.read(&self.around.columns, inputs);
        let (flags, sisters) = rest.split_at(self.works.len());
        for (work, _) in self.works.iter().zip(flags).filter(|(_, flag)| **flag > 0.5) {
            self.estimator.maintain(work.event())?;
        }
        let dt = self.unseen_time + dt;
        let (status, seen) = match complete.then(|| self.take_row(dt, sisters, options)) {
            Some(Ok(outcome)) => outcome,
            None | Some(Err(Error::Model(_))) => self.hold(),
            Some(Err(error)) => return Err(error),
        };
        (self.unseen_time, self.was_seen) = (if seen { 0.0 } else { dt }, seen);
        self.write_outputs(status, seen);
        if let Some(recording) = &mut self.recording {
            recording.push((self.row.clone(), status, (!seen).then(|| self.held.clone())));
        }
        Ok(())
    }

    fn outputs(&self) -> &[f64] {
        &self.outputs
    }

    fn records(&self) -> &[Event] {
        self.estimator.events().filter(|_| self.was_seen).map_or(&[], EventLog::records)
    }

    fn ongoing(&self) -> Vec<Event> {
        self.estimator.events().into_iter().flat_map(EventLog::ongoing).cloned().collect()
    }

    fn log_likelihood(&self) -> f64 {
        if self.was_seen { self.estimator.estimate().log_likelihood } else { 0.0 }
    }

    fn deviations(&mut self, inputs: &[f64], deviations: &mut [f64]) -> Result<()> {
        let Columns { conditions, sensors, .. } = &self.around.columns;
        let expected = (conditions.len() + sensors.len(), sensors.len());
        ensure!((inputs.len(), deviations.len()) == expected, "expected {} inputs", expected.0);
        if self.row.read(&self.around.columns, inputs).0 {
            self.sets_aside()?;
        }
        deviations.copy_from_slice(&self.row.deviations);
        for (deviation, limit) in
            deviations.iter_mut().zip(self.around.invalid_beyond.iter().flatten())
        {
            if deviation.abs() > *limit {
                *deviation = f64::NAN;
            }
        }
        Ok(())
    }

    fn set_parameter(&mut self, index: usize, value: f64) -> Result<()> {
        let mut saved: Saved = self.state().read()?;
        let count = saved.parameters.len();
        ensure!(index < count, "there is no parameter {index}; the estimator has {count}");
        saved.parameters[index] = value;
        self.restore(&State::of(&saved))
    }

    fn state(&self) -> State {
        State::of(&Saved {
            estimator: self.estimator.state(),
            regimes: self.baseline.as_ref().map_or(Vec::new(), |baseline| baseline.regimes.clone()),
            parameters: self.parameters.clone(),
            unseen_time: self.unseen_time,
            outputs: self.outputs.clone(),
            new_engine_memory: self
                .deviations
                .as_ref()
                .map_or(Vec::new(), |d| d.model_memory.clone()),
            jitters: self.jitters.clone(),
        })
    }

    fn restore(&mut self, state: &State) -> Result<()> {
        let Saved {
            estimator,
            regimes,
            parameters,
            unseen_time,
            outputs,
            new_engine_memory,
            jitters,
        } = state.read()?;
        ensure!(
            parameters.len() == self.parameters.len()
                && (outputs.len(), jitters.len()) == (self.outputs.len(), self.jitters.len())
                && new_engine_memory.len()
                    == self.deviations.as_ref().map_or(0, |d| d.model_memory.len())
                && unseen_time >= 0.0
                && self.baseline.as_ref().is_none_or(|baseline| baseline.fits(&regimes)),
            "the saved state is of an estimator with other columns"
        );
        if parameters == self.parameters {
            self.estimator.restore(&estimator)?;
        } else {
            let mut retuned = (self.make)(&parameters)?;
            retuned.restore(&estimator)?;
            self.estimator = retuned;
        }
        if let Some(baseline) = &mut self.baseline {
            baseline.regimes = regimes;
        }
        if let Some(Deviations { model_memory, .. }) = &mut self.deviations {
            *model_memory = new_engine_memory;
        }
        self.jitters = jitters;
        (self.parameters, self.unseen_time, self.outputs) = (parameters, unseen_time, outputs);
        Ok(())
    }

    fn record(&mut self) -> Result<()> {
        self.estimator.record()?;
        self.recording = Some(Vec::new());
        Ok(())
    }

    fn smoothed(&mut self) -> Result<Vec<f64>> {
        let recording = self.recording.take().unwrap_or_default();
        let mut smoothed = self.estimator.smoothed()?.into_iter();
        let mut latest: Option<Estimate> = None;
        let mut table = vec![0.0; recording.len() * self.outputs.len()];
        for ((row, status, held), out) in
            recording.into_iter().zip(table.chunks_mut(self.outputs.len()))
        {
            let estimate = match (held, &latest) {
                (None, _) => {
                    latest = smoothed.next();
                    latest.clone().unwrap_or_else(|| self.held.clone())
                }
                (Some(held), Some(Estimate { x, sd, findings, .. })) => {
                    Estimate { x: x.clone(), sd: sd.clone(), findings: findings.clone(), ..held }
                }
                (Some(held), None) => held,
            };
            self.write(&row, &estimate, status, out);
        }
        Ok(table)
    }
}

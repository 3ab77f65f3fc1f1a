//! One row, on its way from a user's columns to an estimator and back.

use super::columns::{Columns, ModelStatus};
use crate::estimator::{Estimate, SensorStatus, SensorUnits};

#[derive(Clone, Debug)]
pub(super) struct Row {
    /// The inputs, in the model's units.
    pub u: Vec<f64>,
    /// The readings as the estimator sees them.
    pub y: Vec<f64>,
    /// The phase of flight, a new engine's readings, and `y` less those; unknown without an answer.
    pub phase: Option<usize>,
    pub baseline: Vec<f64>,
    pub deviations: Vec<f64>,
    /// What has been taken off `y` as this engine's own offsets.
    pub offsets: Vec<f64>,
    /// The readings as they came.
    readings: Vec<f64>,
    /// Which of them no sensor can give, such as a negative pressure.
    impossible: Vec<bool>,
}

impl SensorUnits for (&Row, &Columns) {
    fn part(&self, sensor: usize, part: f64) -> f64 {
        self.1.sensors[sensor].part_of(self.0.readings[sensor], part)
    }
}

impl Row {
    pub fn new(columns: &Columns) -> Self {
        let y = vec![0.0; columns.sensors.len()];
        Self {
            u: columns.constants.clone(),
            phase: None,
            baseline: y.clone(),
            deviations: y.clone(),
            offsets: y.clone(),
            readings: y.clone(),
            impossible: vec![false; y.len()],
            y,
        }
    }

    /// Converts the conditions and readings. Returns whether all conditions are there, and the
    /// inputs that follow the readings.
    #[inline]
    pub fn read<'a>(&mut self, columns: &Columns, inputs: &'a [f64]) -> (bool, &'a [f64]) {
        let (conditions, rest) = inputs.split_at(columns.conditions.len());
        let (readings, rest) = rest.split_at(columns.sensors.len());
        for (column, &value) in columns.conditions.iter().zip(conditions) {
            self.u[column.index] = match column.flag {
                true if value.is_nan() => columns.constants[column.index],
                true => f64::from(value != 0.0),
                false => column.to_model(value),
            };
        }
        self.forget_baseline();
        self.offsets.fill(if columns.baseline.is_some() { f64::NAN } else { 0.0 });
        self.readings.copy_from_slice(readings);
        for (i, (column, &reading)) in columns.sensors.iter().zip(readings).enumerate() {
            let y = column.to_model(reading);
            self.y[i] = if y.is_finite() { y } else { f64::NAN };
            self.impossible[i] = !y.is_finite() && !reading.is_nan();
        }
        (self.u.iter().all(|value| value.is_finite()), rest)
    }

    pub fn forget_baseline(&mut self) {
        self.phase = None;
        self.baseline.fill(f64::NAN);
        self.deviations.fill(f64::NAN);
    }

    /// Whether most of its readings are no engine's, given how far from the baseline each can be.
    pub fn is_garbled(&self, limits: &[f64]) -> bool {
        let is_absurd = |&j: &usize| self.impossible[j] || self.deviations[j].abs() > limits[j];
        let is_given = |&j: &usize| self.impossible[j] || !self.y[j].is_nan();
        2 * (0..limits.len()).filter(is_absurd).count() > (0..limits.len()).filter(is_given).count()
    }

    /// Writes the outputs in the order of `Columns::output_variables`. Returns the rest of `out`.
    #[inline]
    pub fn write<'a>(
        &self,
        columns: &Columns,
        estimate: &Estimate,
        states: usize,
        status: ModelStatus,
        out: &'a mut [f64],
    ) -> &'a mut [f64] {
        let mut slots = out.iter_mut();
        let mut put = |value: f64| {
            if let Some(slot) = slots.next() {
                *slot = value;
            }
        };
        let (dynamic, health) = estimate.x.split_at(states);
        for part in [health, &estimate.sd[states..], dynamic] {
            part.iter().copied().for_each(&mut put);
        }
        for column in &columns.outputs {
            put(column.to_column(estimate.z[column.index]));
        }
        for parts in [&estimate.residual, &estimate.fault] {
            for ((column, &reading), &part) in columns.sensors.iter().zip(&self.readings).zip(parts)
            {
                put(column.part_of(reading, part));
            }
        }
        for (&status, &impossible) in estimate.status.iter().zip(&self.impossible) {
            let invalid = impossible && status == SensorStatus::Missing;
            put(f64::from(if invalid { SensorStatus::Invalid } else { status } as u8));
        }
        put(f64::from(status as u8));
        estimate.extras.iter().copied().for_each(put);
        slots.into_slice()
    }
}

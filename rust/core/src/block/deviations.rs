//! What an airline watches: each reading against the fleet's baseline, its trend, and EGT margin.

use serde::{Deserialize, Serialize};

use super::columns::Columns;
use super::row::Row;
use crate::estimator::{Estimate, SensorStatus};
use crate::linalg::write_difference;
use crate::model::{Jacobians, Measurement, Model};
use crate::{Result, Variable};

/// One phase of flight that the model knows.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Phase {
    /// The label of its rows.
    pub name: String,
    /// The sensors that have no baseline in it.
    pub unread: Vec<usize>,
}

/// How far EGT would stay below its limit in a take-off on a hot day.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Margin {
    /// The index of the EGT sensor.
    pub sensor: usize,
    /// The phase whose rows each give a margin of their own.
    pub phase: usize,
    /// The limit, in the column's unit.
    pub limit: f64,
    /// The baseline's reading on that day, as the estimator would see it.
    pub hot_day: f64,
    /// The standard deviation of that.
    pub hot_day_sd: f64,
}

/// The columns that follow the estimator's own.
pub(super) struct Deviations {
    /// The model's memory for a new engine, so that asking about one disturbs no other warm start.
    pub model_memory: Vec<f64>,
    new: Vec<f64>,
    answer: Measurement,
    has_trends: bool,
}

impl Deviations {
    pub fn new(model: &dyn Model, estimate: &Estimate) -> Self {
        Self {
            model_memory: model.memory().to_vec(),
            new: vec![0.0; model.signature().size()],
            answer: Measurement::new(model.signature()),
            has_trends: !estimate.findings.levels.is_empty(),
        }
    }

    /// Sets the row's phase, baseline and deviations, and blanks the readings that have no baseline.
    pub fn look_up(
        &mut self,
        model: &mut dyn Model,
        columns: &Columns,
        row: &mut Row,
    ) -> Result<()> {
        model.memory_mut().swap_with_slice(&mut self.model_memory);
        let answered = model.measure(&self.new, &row.u, Jacobians::None, &mut self.answer);
        model.memory_mut().swap_with_slice(&mut self.model_memory);
        answered?;
        row.phase = Some(self.answer.phase);
        row.baseline.copy_from_slice(&self.answer.y);
        for &j in columns.phases.get(self.answer.phase).map_or(&[][..], |phase| &phase.unread) {
            (row.y[j], row.baseline[j]) = (f64::NAN, f64::NAN);
        }
        write_difference(&mut row.deviations, &row.y, &row.baseline);
        Ok(())
    }

    /// In the order in which [`write`](Self::write) writes them.
    pub fn variables(&self, columns: &Columns) -> Vec<Variable> {
        let sensors = || columns.sensors.iter().map(|column| &column.variable);
        let mut all: Vec<_> =
            sensors().map(|y| y.difference("deviation", "Reading less baseline of")).collect();
        if self.has_trends {
            all.extend(sensors().map(|y| y.difference("trend", "Smoothed deviation of")));
        }
        if !columns.phases.is_empty() {
            let names = columns.phases.iter().map(|phase| phase.name.as_str());
            let labels: Vec<_> = ["none"].into_iter().chain(names).collect();
            all.push(Variable::coded("phase", "The row's phase of flight", &labels));
        }
        if let Some(Margin { sensor, .. }) = columns.margin {
            let unit = &columns.sensors[sensor].variable.unit;
            let margin = |name, description| Variable {
                is_difference: true,
                ..Variable::new(name, unit, description, 0.0)
            };
            all.push(margin("egt_margin", "Hot-day EGT margin by this row alone"));
            all.push(margin("egt_margin_trend", "Smoothed hot-day EGT margin"));
            all.push(margin("egt_margin_trend_sd", "Standard deviation of egt_margin_trend"));
        }
        all
    }

    pub fn write(&self, columns: &Columns, row: &Row, estimate: &Estimate, out: &mut [f64]) {
        let mut slots = out.iter_mut();
        let mut put = |value: f64| {
            if let Some(slot) = slots.next() {
                *slot = value;
            }
        };
        let deviation = |j: usize| match estimate.status[j] {
            SensorStatus::Invalid => f64::NAN,
            _ => row.deviations[j],
        };
        for (j, column) in columns.sensors.iter().enumerate() {
            put(column.change_from(row.baseline[j], deviation(j)));
        }
        for (j, (column, level)) in
            columns.sensors.iter().zip(&estimate.findings.levels).enumerate()
        {
            put(column.change_from(row.baseline[j], level + row.offsets[j] - row.baseline[j]));
        }
        if !columns.phases.is_empty() {
            put(row.phase.map_or(0, |phase| phase + 1) as f64);
        }
        if let Some(Margin { sensor, phase, limit, hot_day, hot_day_sd }) = columns.margin {
            let (column, [trend, sd]) =
                (&columns.sensors[sensor], estimate.findings.standard_reading);
            let single = if row.phase == Some(phase) { deviation(sensor) } else { f64::NAN };
            let smoothed = hot_day + trend + row.offsets[sensor];
            // A take-off beyond the usual rating may have come closer to the limit than that day.
            put(limit - column.reading_of(single + hot_day.max(row.baseline[sensor])));
            put(limit - column.reading_of(smoothed));
            put(column.change_from(smoothed, sd.hypot(hot_day_sd)).abs());
        }
    }
}

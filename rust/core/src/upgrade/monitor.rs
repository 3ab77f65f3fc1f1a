//! A monitor's state of format 1.
//!
//! Its quantities had another order, and its bank kept the hypotheses that had been dropped. At first
//! it took its model as exact; the model's error then starts from its prior, given the wear so far.

use ciborium::{Value, cbor};
use serde::Deserialize;

use super::{Map, Past, estimate, field, read};
use crate::estimator::SensorStatus;
use crate::filter::Belief;
use crate::linalg::Padded;
use crate::monitor::inference::packed::{self, PackedBelief};
use crate::monitor::inference::{Instant, ONSETS, SavedBank, SavedHypothesis, SavedPosterior};
use crate::monitor::model::causes::Uncovered;
use crate::monitor::model::{MeanJacobian, ModelError};
use crate::monitor::policy::{Footing, Reporting};
use crate::monitor::{SavedMonitor, Settings};
use crate::{Result, ensure};

#[derive(Deserialize)]
struct Memory {
    age: f64,
    #[serde(with = "PackedBelief")]
    filter: Belief,
    suspects: Bank,
    mixture: Belief,
    event: Event,
    watches: Value,
    slopes: Option<MeanJacobian>,
    start: Option<Start>,
}

#[derive(Deserialize)]
enum Start {
    AtPrior,
    OneSample(u8),
    Over,
}

#[derive(Deserialize)]
struct Event {
    number: u32,
    open: Option<(u32, f64)>,
    #[serde(default)]
    is_sisters: bool,
    dismissed: bool,
    maintained: bool,
    nothing: f64,
    unwatched: Uncovered,
}

#[derive(Deserialize)]
struct Bank {
    /// Ordered by cause.
    all: Vec<Hypothesis>,
    #[serde(with = "packed")]
    errors: Padded,
}

#[derive(Deserialize)]
struct Hypothesis {
    cause: usize,
    log_odds: f64,
    probability: f64,
    age: f64,
    steps: i64,
    scale: f64,
    size: Size,
}

#[derive(Deserialize)]
struct Size {
    column: usize,
    mean: Vec<f64>,
    covariance: Vec<f64>,
}

const OTHER_SIZES: &str = "the saved state is of a monitor of other sizes";

pub fn upgrade(
    old: &Value,
    mut new: SavedMonitor,
    settings: &Settings,
    past: &Past,
) -> Result<SavedMonitor> {
    let (old, old_estimate, model_memory): (Memory, Map, _) = read(old)?;
    let (health, sensors) = (new.estimate.x.len(), new.estimate.status.len());
    (new.estimate, new.model_memory) = (estimate(old_estimate, &new.estimate)?, model_memory);

    let Event { number, open, is_sisters, dismissed, maintained, nothing, unwatched } = &old.event;
    let is_open = open.is_some() && !is_sisters;
    new.reporting = Reporting {
        number: *number,
        is_open,
        is_dismissed: *dismissed,
        is_maintained: *maintained,
    };
    let memory = &mut new.memory;
    memory.footing = match old.start {
        Some(Start::AtPrior) => Footing::Prior,
        Some(Start::OneSample(dropped)) => Footing::OneRow(dropped),
        Some(Start::Over) | None => Footing::Firm,
    };
    let inquiry = cbor!({ "open" => open, "is_elsewhere" => is_sisters, "nothing" => nothing });
    memory.inquiry = read(&inquiry.unwrap_or(Value::Null))?;
    (memory.ages.engine, memory.uncovered, memory.watches) =
        (old.age, *unwatched, read(&old.watches)?);
    for (age, watch) in memory.ages.offsets.iter_mut().zip(read::<Vec<Map>>(&old.watches)?) {
        *age = field(&watch, "offset_age").unwrap_or(0.0);
    }
    let watches = &memory.watches;
    let accepted = |j: usize| if j < watches.count() { watches.fault(j) } else { SensorStatus::Ok };
    let status = |(j, status): (usize, &SensorStatus)| match status {
        SensorStatus::Missing | SensorStatus::Invalid => accepted(j),
        _ => *status,
    };
    let statuses = new.estimate.status.iter().enumerate().map(status);
    new.log = past.log(statuses, |j| accepted(j) != SensorStatus::Ok, is_open);
    let error = ModelError::new(&settings.discrepancy, health, sensors)?;
    upgrade_posterior(&old, &mut memory.posterior, &error)?;
    for SavedHypothesis { onset, .. } in &mut memory.posterior.bank.hypotheses {
        onset.time =
            past.times.get(onset.step.unsigned_abs() as usize).copied().unwrap_or(f64::NAN);
    }
    memory.mean_jacobian = old.slopes;
    Ok(new)
}

fn upgrade_posterior(old: &Memory, new: &mut SavedPosterior, error: &ModelError) -> Result<()> {
    // Levels, Gauss-Markov errors, rates, run-ins, offsets and slopes, in their places in format 2.
    let (size, health, trends) =
        (new.filter.x.len(), error.error_trends().start, error.sister_trends().end);
    let (offsets, was_exact) = (size - 2 * error.sensors, old.filter.x.len() != size);
    let run_ins = offsets - trends;
    let (kept, errors) = if was_exact { (health, 0..0) } else { (trends, 2 * trends..run_ins) };
    let ranges = [0..kept, errors, trends..trends + kept, run_ins..run_ins + kept, offsets..size];
    let places: Vec<usize> = ranges.into_iter().flatten().collect();

    let count = places.len();
    let sizes = (old.filter.shape(), old.mixture.x.len(), old.suspects.errors.shape().0);
    ensure!(sizes == ((count, (count, count)), count, count), "{OTHER_SIZES}");
    for (a, &i) in places.iter().enumerate() {
        (new.filter.x[i], new.mixture.x[i]) = (old.filter.x[a], old.mixture.x[a]);
        places.iter().enumerate().for_each(|(b, &k)| new.filter.p[(i, k)] = old.filter.p[(a, b)]);
    }
    new.mixture.p = old.mixture.p.clone();
    for i in (0..health).filter(|_| was_exact) {
        error.add_change(&mut new.filter.p, i, old.filter.mean_square(i));
    }
    upgrade_bank(old, &mut new.bank, (&places, size))
}

/// What a jump has gained, the model's error, leaves the filter no error.
fn upgrade_bank(
    old: &Memory,
    new: &mut SavedBank,
    (places, size): (&[usize], usize),
) -> Result<()> {
    let Bank { all, errors } = &old.suspects;
    let (width, mut rows) = (new.elements.shape().1, Vec::new());
    let numbered =
        all.chunk_by(|a, b| a.cause == b.cause).flat_map(|own| own.iter().zip(0..ONSETS));
    for (was, slot) in numbered.filter(|(was, _)| was.log_odds.is_finite()) {
        let Hypothesis { cause, log_odds, probability, age, steps, scale, .. } = *was;
        let Size { column, mean, covariance } = &was.size;
        let (known, length) = (mean.len(), new.lengths.get(cause).copied().unwrap_or(0));
        let fits = known <= length && covariance.len() == known * known;
        ensure!(fits && column.saturating_add(known) <= errors.shape().1, "{OTHER_SIZES}");

        let onset = Instant { step: -steps, age: old.age - age, time: f64::NAN };
        new.hypotheses.push(SavedHypothesis {
            index: cause * ONSETS + slot,
            log_odds,
            probability,
            onset,
            scale,
        });
        for a in 0..length {
            let mut row = vec![0.0; width];
            if a < known {
                places
                    .iter()
                    .enumerate()
                    .for_each(|(i, &place)| row[place] = errors[(i, column + a)]);
                row[size] = mean[a];
                row[size + 1..][..known].copy_from_slice(&covariance[a * known..][..known]);
            }
            rows.push(row);
        }
    }
    new.elements = Padded::from_fn(rows.len(), width, |i, k| rows[i][k]);
    Ok(())
}

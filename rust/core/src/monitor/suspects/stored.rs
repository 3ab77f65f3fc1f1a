//! The suspects as a saved state holds them: a record for each, and `E` as one matrix in which a
//! suspect's columns lie together.

use serde::{Deserialize, Serialize};

use super::{ONSETS, Onset, Suspects};
use crate::linalg::{Four, Padded};

#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    /// Ordered by cause.
    all: Vec<Record>,
    #[serde(with = "crate::monitor::packed")]
    errors: Padded,
}

#[derive(Serialize, Deserialize)]
struct Record {
    cause: usize,
    log_odds: f64,
    probability: f64,
    age: f64,
    steps: usize,
    scale: f64,
    size: Size,
}

#[derive(Serialize, Deserialize)]
struct Size {
    column: usize,
    mean: Vec<f64>,
    covariance: Vec<f64>,
}

impl From<Suspects> for Stored {
    fn from(suspects: Suspects) -> Self {
        let (mut all, mut columns) = (Vec::new(), Vec::new());
        for (cause, sizes) in suspects.sizes.iter().enumerate() {
            for s in suspects.of(cause) {
                let own = |values: &[Four]| values.iter().map(|four| four.0[s % ONSETS]).collect();
                let (mean, covariance) = (own(&sizes.mean), own(&sizes.covariance));
                let size = Size { column: columns.len(), mean, covariance };
                let Onset { age, steps, scale } = suspects.onsets.get(s);
                let (log_odds, probability) = (suspects.odds.log[s], suspects.odds.probability[s]);
                all.push(Record { cause, log_odds, probability, age, steps, scale, size });
                columns.extend(suspects.columns(s));
            }
        }
        let mut transposed = Padded::zeros(columns.len(), suspects.errors.rows());
        for (i, &column) in columns.iter().enumerate() {
            suspects.errors.write_column(column, transposed.row_mut(i));
        }
        let mut errors = Padded::zeros(suspects.errors.rows(), columns.len());
        errors.copy_from_transposed(&transposed);
        Self { all, errors }
    }
}

impl TryFrom<Stored> for Suspects {
    type Error = &'static str;

    fn try_from(Stored { all, errors }: Stored) -> Result<Self, Self::Error> {
        let (causes, (states, columns)) = (all.chunk_by(|a, b| a.cause == b.cause), errors.shape());
        let fits = |(number, records): (usize, &[Record])| {
            let length = records[0].size.mean.len();
            let fits = |Record { cause, size, .. }: &Record| {
                (*cause, size.mean.len(), size.covariance.len())
                    == (number, length, length * length)
                    && size.column.saturating_add(length) <= columns
            };
            length > 0 && records.len() <= ONSETS && records.iter().all(fits)
        };
        let length: usize = all.iter().map(|record| record.size.mean.len()).sum();
        if all.is_empty() || length != columns || !causes.clone().enumerate().all(fits) {
            return Err("the suspected events do not fit together");
        }

        let shapes = causes.clone().map(|records| (records.len(), records[0].size.mean.len()));
        let mut suspects = Self::blank(shapes, states);
        let mut transposed = Padded::zeros(columns, states);
        transposed.copy_from_transposed(&errors);
        for (cause, records) in causes.enumerate() {
            for (s, record) in suspects.of(cause).zip(records) {
                let Record { log_odds, probability, age, steps, scale, ref size, .. } = *record;
                (suspects.odds.log[s], suspects.odds.probability[s]) = (log_odds, probability);
                suspects.onsets.set(s, Onset { age, steps, scale });
                suspects.sizes[cause].set(s % ONSETS, &size.mean, size.covariance.iter().copied());
                for (column, stored) in suspects.columns(s).zip(size.column..) {
                    suspects.errors.set_column(column, transposed.row(stored));
                }
            }
        }
        Ok(suspects)
    }
}

impl Suspects {
    /// Takes over the `old` suspects of a smaller state, whose quantities are now at `places`. What
    /// a cause has gained, the model's error, leaves them no error of the filter. Returns whether
    /// they are of such a state.
    pub fn take_over(&mut self, old: &Self, places: &[usize]) -> bool {
        let mut sizes = self.sizes.iter().zip(&old.sizes);
        let is_alike = self.kept == old.kept
            && old.errors.rows() == places.len()
            && sizes.all(|(new, was)| was.mean.len() <= new.mean.len());
        if !is_alike {
            return false;
        }
        (self.onsets, self.odds) = (old.onsets.clone(), old.odds.clone());
        for (new, was) in self.sizes.iter_mut().zip(&old.sizes) {
            let count = was.mean.len();
            new.mean[..count].copy_from_slice(&was.mean);
            let rows = new.covariance.chunks_exact_mut(new.mean.len());
            for (row, known) in rows.zip(was.covariance.chunks_exact(count)) {
                row[..count].copy_from_slice(known);
            }
        }
        for s in 0..self.count() {
            for (column, was) in self.columns(s).zip(old.columns(s)) {
                for (i, &place) in places.iter().enumerate() {
                    self.errors[(place, column)] = old.errors[(i, was)];
                }
            }
        }
        true
    }
}

//! Many samples through one estimator.

use gaspath_core::estimator::{Estimate, Estimator, Sample, SensorStatus, Varying};
use gaspath_core::events::EventLog;
use gaspath_core::linalg::check::{Definite, covariance};
use gaspath_core::linalg::prefetch;
use gaspath_core::model::Signature;
use gaspath_core::{Error, Result};
use numpy::{PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::error::at_row;
use crate::events::Found;

/// Values by engine and row, which Python gives as `(engines or 1, rows or 1, ...)`.
#[derive(Clone, Copy)]
struct Series<'a> {
    data: &'a [f64],
    width: usize,
    steps: (usize, usize),
}

impl<'a> Series<'a> {
    fn new(array: &'a PyReadonlyArrayDyn<f64>, shape: [usize; 3]) -> PyResult<Self> {
        let [engines, rows, width] = shape;
        match *array.shape() {
            [e, r, w]
                if (e == engines || e == 1)
                    && (r == rows || r == 1)
                    && w == width
                    && array.is_c_contiguous() =>
            {
                let steps = (if e == 1 { 0 } else { r * w }, if r == 1 { 0 } else { w });
                Ok(Self { data: array.as_slice()?, width, steps })
            }
            _ => Err(PyValueError::new_err(format!("{:?} does not fit {shape:?}", array.shape()))),
        }
    }

    #[inline]
    fn at(&self, engine: usize, row: usize) -> &'a [f64] {
        &self.data[engine * self.steps.0 + row * self.steps.1..][..self.width]
    }
}

/// The arrays of a run, as `gaspath.filters.samples` prepares them.
#[derive(FromPyObject)]
pub struct Samples<'py> {
    y: PyReadonlyArrayDyn<'py, f64>,
    u: PyReadonlyArrayDyn<'py, f64>,
    dt: PyReadonlyArray1<'py, f64>,
    /// The rows' times, if the user has given them.
    given_t: Option<PyReadonlyArray1<'py, f64>>,
    /// `A`, `C`, `Q` and `R`, each flattened.
    matrices: [Option<PyReadonlyArrayDyn<'py, f64>>; 4],
}

pub struct Feed<'a> {
    y: Series<'a>,
    u: Series<'a>,
    pub dt: &'a [f64],
    times: &'a [f64],
    matrices: [Option<Series<'a>>; 4],
    pub engines: usize,
}

impl Samples<'_> {
    pub fn feed(&self, signature: &Signature) -> PyResult<Feed<'_>> {
        let (engines, dt) = (self.y.shape().first().copied().unwrap_or(0), self.dt.as_slice()?);
        let (n, m, rows) = (signature.size(), signature.sensors.len(), dt.len());
        let mut matrices = [None; 4];
        for ((slot, array), width) in
            matrices.iter_mut().zip(&self.matrices).zip([n * n, m * n, n * n, m * m])
        {
            *slot = array
                .as_ref()
                .map(|array| Series::new(array, [engines, rows, width]))
                .transpose()?;
        }
        Ok(Feed {
            y: Series::new(&self.y, [engines, rows, m])?,
            u: Series::new(&self.u, [engines, rows, signature.inputs.len()])?,
            dt,
            times: self.given_t.as_ref().map_or(Ok(&[][..]), |times| times.as_slice())?,
            matrices,
            engines,
        })
    }
}

impl Feed<'_> {
    /// Whether no matrix but `C` is given.
    pub fn varies_only_c(&self) -> bool {
        matches!(self.matrices, [None, _, None, None])
    }

    #[inline]
    pub fn readings(&self, engine: usize, row: usize) -> &[f64] {
        self.y.at(engine, row)
    }

    /// The `C` that is given, unless it is that of the row before.
    #[inline]
    pub fn new_c(&self, engine: usize, row: usize) -> Option<&[f64]> {
        let series = self.matrices[1].as_ref().filter(|series| row == 0 || series.steps.1 != 0)?;
        Some(series.at(engine, row))
    }

    /// Here, and not in Python, so that a fleet's threads share the work.
    pub fn refuse_infinity(&self, engine: usize) -> Result<()> {
        let (width, rows) = (self.y.width, self.dt.len());
        let all = &self.y.data[engine * self.y.steps.0..][..rows * width];
        if !all.iter().fold(false, |any, y| any | y.is_infinite()) {
            return Ok(());
        }
        let at = all.iter().position(|y| y.is_infinite()).unwrap_or_default();
        let engine = if self.engines == 1 { String::new() } else { format!("{engine}, ") };
        Err(Error::Invalid(format!(
            "Y[{engine}{}, {}] is {}; use NaN for a missing reading",
            at / width,
            at % width,
            all[at]
        )))
    }

    #[inline(always)]
    pub fn sample(&self, engine: usize, row: usize) -> Result<Sample<'_>> {
        let at = |i: usize| self.matrices[i].as_ref().map(|series| series.at(engine, row));
        let (a, c, q, r) = (at(0), at(1), at(2), at(3));
        if let Some(q) = q {
            check_covariance("Q", q, Definite::OrSingular)?;
        }
        if let Some(r) = r {
            check_covariance("R", r, Definite::Strictly)?;
        }
        let (y, u) = (self.y.at(engine, row), self.u.at(engine, row));
        let repeats_c = self.new_c(engine, row).is_none();
        let (varying, time) = (Varying { a, c, repeats_c, q, r }, self.times.get(row).copied());
        Ok(Sample { varying, time, ..Sample::new(y, u, self.dt[row]) })
    }
}

#[cold]
fn check_covariance(name: &str, matrix: &[f64], kind: Definite) -> Result<()> {
    let size = matrix.len().isqrt();
    let table: Vec<_> = matrix.chunks(size).map(<[f64]>::to_vec).collect();
    covariance(name, &table, size, kind).map(drop)
}

/// The arrays that a run fills, each `(engines, rows, width)`.
#[derive(FromPyObject)]
pub struct Results<'py> {
    /// `x`, `sd`, `z`, `z_sd`, `residual`, `fault`, `extras`, the log-likelihood and `P`. The last two may have no width.
    numbers: [PyReadwriteArrayDyn<'py, f64>; 9],
    status: PyReadwriteArrayDyn<'py, u8>,
    in_range: PyReadwriteArrayDyn<'py, bool>,
    /// Always so for a fleet.
    faults_are_zeroed: bool,
}

/// One engine's part of the results.
pub struct Sink<'a> {
    numbers: [&'a mut [f64]; 9],
    status: &'a mut [u8],
    in_range: &'a mut [bool],
    faults_are_zeroed: bool,
    pub found: Found,
}

impl Results<'_> {
    pub fn sinks(&mut self, engines: usize) -> PyResult<Vec<Sink<'_>>> {
        fn part<'a, T>(rest: &mut &'a mut [T], parts: usize) -> &'a mut [T] {
            rest.split_off_mut(..rest.len() / parts).unwrap_or_default()
        }
        let mut numbers = Vec::new();
        for array in &mut self.numbers {
            numbers.push(array.as_slice_mut()?);
        }
        let (mut status, mut in_range) =
            (self.status.as_slice_mut()?, self.in_range.as_slice_mut()?);
        let sink = |left| Sink {
            numbers: std::array::from_fn(|i| part(&mut numbers[i], left)),
            status: part(&mut status, left),
            in_range: part(&mut in_range, left),
            faults_are_zeroed: self.faults_are_zeroed,
            found: Found::default(),
        };
        Ok((1..=engines).rev().map(sink).collect())
    }
}

#[inline(always)]
fn put(all: &mut [f64], row: usize, values: &[f64]) {
    if !values.is_empty() {
        let (slots, later) = all[row * values.len()..].split_at_mut(values.len());
        slots.copy_from_slice(values);
        prefetch(later, values.len());
    }
}

impl Sink<'_> {
    /// Whether the log-likelihood or the covariances are wanted.
    pub fn wants_more(&self) -> bool {
        self.numbers[7..].iter().any(|all| !all.is_empty())
    }

    #[inline(always)]
    pub fn write(&mut self, row: usize, estimate: &Estimate) {
        let Estimate { x, sd, z, z_sd, residual, fault, status, in_range, extras, .. } = estimate;
        let [all_x, all_sd, all_z, all_z_sd, residuals, faults, all_extras, ..] = &mut self.numbers;
        put(all_x, row, x);
        put(all_sd, row, sd);
        put(all_z, row, z);
        put(all_z_sd, row, z_sd);
        put(residuals, row, residual);
        put(all_extras, row, extras);
        // Memory that is never touched costs nothing.
        if !self.faults_are_zeroed || fault.iter().fold(0, |bits, size| bits | size.to_bits()) != 0
        {
            put(faults, row, fault);
        }
        // Pieces this short are still vectorised, and a loop over all would not be.
        let (codes, last_codes) = self.status[row * status.len()..][..status.len()].as_chunks_mut();
        let (pieces, last) = status.as_chunks::<8>();
        codes.iter_mut().zip(pieces).for_each(|(codes, piece)| *codes = piece.map(|s| s as u8));
        last_codes.iter_mut().zip(last).for_each(|(code, &status)| *code = status as u8);
        self.in_range[row] = *in_range;
    }

    /// Writes the row of a fleet's linear filter that has no outputs, and believes every reading.
    #[inline(always)]
    pub fn write_plain(&mut self, row: usize, [x, sd, residual]: [&[f64]; 3]) {
        let [all_x, all_sd, _, _, residuals, ..] = &mut self.numbers;
        put(all_x, row, x);
        put(all_sd, row, sd);
        put(residuals, row, residual);
        for (code, residual) in self.status[row * residual.len()..].iter_mut().zip(residual) {
            *code = if residual.is_nan() { SensorStatus::Missing } else { SensorStatus::Ok } as u8;
        }
        self.in_range[row] = true;
    }

    /// Steps the estimator through one engine's rows.
    pub fn fill(
        &mut self,
        estimator: &mut dyn Estimator,
        feed: &Feed,
        engine: usize,
        smooth: bool,
        mut go_on: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        feed.refuse_infinity(engine)?;
        if smooth {
            estimator.record()?;
        }
        let (wants_likelihood, has_events) =
            (!self.numbers[7].is_empty(), estimator.events().is_some());
        let stepped = (0..feed.dt.len()).try_for_each(|row| {
            let stepped = feed.sample(engine, row).and_then(|mut sample| {
                sample.wants_likelihood = wants_likelihood;
                estimator.step(&sample)
            });
            stepped.map_err(|error| match feed.engines {
                1 => at_row(format_args!("row {row}"), error),
                _ => at_row(format_args!("engine {engine}, row {row}"), error),
            })?;
            self.write(row, estimator.estimate());
            if wants_likelihood {
                self.numbers[7][row] = estimator.estimate().log_likelihood;
            }
            if has_events && let Some(log) = estimator.events() {
                self.found.records.extend_from_slice(log.records());
            }
            if let [.., covariances] = &mut self.numbers
                && !covariances.is_empty()
            {
                let p = estimator.covariance();
                covariances[row * p.len()..][..p.len()].copy_from_slice(p.as_slice());
            }
            go_on(row)
        });
        self.found.ongoing =
            estimator.events().into_iter().flat_map(EventLog::ongoing).cloned().collect();
        if smooth {
            let [.., faults, _, _, _] = &mut self.numbers;
            faults.fill(0.0);
            for (row, estimate) in estimator.smoothed()?.iter().enumerate() {
                self.write(row, estimate);
            }
        }
        stepped
    }
}

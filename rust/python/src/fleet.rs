//! A fleet of engines, each with a block of its own, stepped in parallel.

mod history;
mod parallel;
mod usage;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use gaspath_core::description::Description;
use gaspath_core::upgrade::Owner;
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyIndexError, PyOSError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::arrays::{Matrix, check_length};
use crate::error::{parse, raise};
use crate::external::external;
use history::{Layout, Moment};
use parallel::{Batch, Checkpoint, Failure, Histories, Outcome, Watch};

type Column<'py> = PyReadonlyArray1<'py, f64>;
/// The outputs by column, each row's fate, the failures, the checkpoints, and the records as JSON.
type Results<'py> = (Matrix<'py>, Bound<'py, PyArray1<u8>>, Vec<Failure>, Vec<Checkpoint>, String);

const POLL: Duration = Duration::from_millis(50);

#[pyclass(module = "gaspath._core")]
struct Fleet {
    // The lock only makes the class `Sync`; PyO3's borrow flag is what keeps threads apart.
    histories: Mutex<Histories>,
    // Rayon's global pool would hang in a forked child.
    pool: ThreadPool,
    inputs: usize,
}

impl Fleet {
    fn histories(&mut self) -> &mut Histories {
        self.histories.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs the batch on the pool, while this thread reports progress and looks out for Ctrl-C.
    fn supervise(
        &mut self,
        batch: &Batch,
        columns: &mut [f64],
        advance: &Py<PyAny>,
    ) -> PyResult<Outcome> {
        let histories = self.histories.get_mut().unwrap_or_else(PoisonError::into_inner);
        let watch = &Watch::default();
        let (sender, receiver) = mpsc::channel();
        self.pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(histories.run(batch, columns, watch))));
            loop {
                let received = receiver.recv_timeout(POLL);
                Python::attach(|py| {
                    py.check_signals()?;
                    advance.call1(py, (watch.rows_done.swap(0, Relaxed),)).map(drop)
                })
                .inspect_err(|_| watch.stop.store(true, Relaxed))?;
                match received {
                    Ok(outcome) => return outcome.map_err(raise),
                    Err(RecvTimeoutError::Timeout) => {}
                    // Only a panic does this, and leaving the scope passes it on.
                    Err(lost) => return Err(PyOSError::new_err(lost.to_string())),
                }
            }
        })
    }
}

#[pymethods]
impl Fleet {
    #[new]
    #[pyo3(signature = (description, callbacks, rows, pace, flags, threads, likelihood=false))]
    fn new(
        description: &str,
        callbacks: Option<Py<PyAny>>,
        rows: Vec<usize>,
        pace: (Option<f64>, bool),
        flags: (usize, usize),
        threads: Option<usize>,
        likelihood: bool,
    ) -> PyResult<Self> {
        let ((ticks, has_dates), (first_flag, flags)) = (pace, flags);
        // All engines share one Python model, which need not be thread-safe.
        let threads = if callbacks.is_some() { 1 } else { threads.unwrap_or(0) };
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|cause| PyOSError::new_err(cause.to_string()))?;
        let description = Description::from_json(description).map_err(raise)?;
        let (owner, external) = (Owner::of_block(&description), external(callbacks));
        let inputs =
            description.build_with(external.as_ref()).map_err(raise)?.interface().inputs.len();
        if first_flag.saturating_add(flags) > inputs {
            return Err(PyValueError::new_err("the maintenance flags are not among the inputs"));
        }
        let layout = Layout {
            ticks,
            has_dates,
            flags: first_flag..first_flag + flags,
            wants_likelihood: likelihood,
        };
        let build = Box::new(move || description.build_with(external.as_ref()));
        let histories = Histories::new(build, owner, &rows, layout).map_err(raise)?;
        Ok(Self { histories: Mutex::new(histories), pool, inputs })
    }

    #[pyo3(signature = (engine, state, past=None))]
    fn restore(&mut self, engine: usize, state: &[u8], past: Option<&str>) -> PyResult<()> {
        let past = past.map(|json| parse("an engine's past is unreadable", json)).transpose()?;
        let exists = self.histories().restore(engine, (state.to_vec(), past)).then_some(());
        exists.ok_or_else(|| PyIndexError::new_err(format!("there is no engine {engine}")))
    }

    fn latest(&mut self, state: &[u8]) -> PyResult<Option<Moment>> {
        self.histories().latest(state).map_err(raise)
    }

    fn run<'py>(
        &mut self,
        engines: PyReadonlyArray1<'py, u32>,
        when: (Option<(Column<'py>, Column<'py>)>, Option<Column<'py>>),
        inputs: Vec<Column<'py>>,
        smooth: bool,
        marks: Option<PyReadonlyArray1<'py, bool>>,
        advance: Py<PyAny>,
    ) -> PyResult<Results<'py>> {
        check_length("inputs", inputs.len(), self.inputs)?;
        let (py, engines, (moments, counts)) = (engines.py(), engines.as_slice()?, when);
        let rows = engines.len();
        if smooth && self.histories().wants_likelihood() {
            return Err(PyValueError::new_err("a smoothed run gives no likelihood"));
        }
        let batch = Batch {
            engines,
            moments: match &moments {
                Some((times, snapshots)) => Some((slice(times, rows)?, slice(snapshots, rows)?)),
                None => None,
            },
            counts: counts.as_ref().map(|counts| slice(counts, rows)).transpose()?,
            marks: marks.as_ref().map(|marks| slice(marks, rows)).transpose()?,
            inputs: inputs.iter().map(|column| slice(column, rows)).collect::<PyResult<_>>()?,
            smooth,
        };
        // NumPy asks for huge pages, which are far cheaper to fill.
        let outputs = PyArray2::zeros(py, [self.histories().width(), rows], false);
        let mut columns = outputs.readwrite();
        let columns = columns.as_slice_mut()?;
        let Outcome { fates, failures, checkpoints, records } =
            py.detach(|| self.supervise(&batch, columns, &advance))?;
        Ok((
            outputs,
            fates.into_pyarray(py),
            failures,
            checkpoints,
            serde_json::json!(records).to_string(),
        ))
    }
}

fn slice<'a, T: Element>(column: &'a PyReadonlyArray1<T>, rows: usize) -> PyResult<&'a [T]> {
    let values = column.as_slice()?;
    check_length("a column", values.len(), rows)?;
    Ok(values)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Fleet>()
}

//! A fleet of engines, each with a block of its own, stepped in parallel.

mod history;
mod parallel;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use gaspath_core::description::Description;
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyIndexError, PyOSError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::arrays::{Matrix, check_length};
use crate::error::raise;
use crate::external::external;
use parallel::{Batch, Failure, Histories, Outcome, Watch};

type Column<'py> = PyReadonlyArray1<'py, f64>;

const POLL: Duration = Duration::from_millis(50);

#[pyclass(module = "gaspath._core")]
struct Fleet {
    // The lock only makes the class `Sync`; PyO3's borrow flag is what keeps threads apart.
    histories: Mutex<Histories>,
    // Rayon's global pool would hang in a forked child.
    pool: ThreadPool,
}

impl Fleet {
    fn saved(&mut self, engine: usize) -> PyResult<&mut Option<Vec<u8>>> {
        let saved = self.histories.get_mut().unwrap_or_else(PoisonError::into_inner).saved(engine);
        saved.ok_or_else(|| PyIndexError::new_err(format!("there is no engine {engine}")))
    }

    /// Runs the batch on the pool, while this thread reports progress and looks out for Ctrl-C.
    fn supervise(&mut self, batch: &Batch, advance: &Py<PyAny>) -> PyResult<Outcome> {
        let histories = self.histories.get_mut().unwrap_or_else(PoisonError::into_inner);
        let watch = &Watch::default();
        let (sender, receiver) = mpsc::channel();
        self.pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(histories.run(batch, watch))));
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
    fn new(
        description: &str,
        callbacks: Option<Py<PyAny>>,
        rows: Vec<usize>,
        keep_states: bool,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        // All engines share one Python model, which need not be thread-safe.
        let threads = if callbacks.is_some() { 1 } else { threads.unwrap_or(0) };
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|cause| PyOSError::new_err(cause.to_string()))?;
        let description = Description::from_json(description).map_err(raise)?;
        let (fingerprint, external) = (description.fingerprint(), external(callbacks));
        let build = Box::new(move || description.build_with(external.as_ref()));
        let histories = Histories::new(build, fingerprint, &rows, keep_states).map_err(raise)?;
        Ok(Self { histories: Mutex::new(histories), pool })
    }

    fn take_state(&mut self, engine: usize) -> PyResult<Option<Vec<u8>>> {
        Ok(self.saved(engine)?.take())
    }

    fn restore(&mut self, engine: usize, state: &[u8]) -> PyResult<()> {
        *self.saved(engine)? = Some(state.to_vec());
        Ok(())
    }

    fn run<'py>(
        &mut self,
        engines: PyReadonlyArray1<'py, u32>,
        moments: Option<(Column<'py>, Column<'py>)>,
        ticks: f64,
        inputs: Vec<Column<'py>>,
        smooth: bool,
        advance: Py<PyAny>,
    ) -> PyResult<(Matrix<'py>, Bound<'py, PyArray1<u8>>, Vec<Failure>)> {
        let (py, engines) = (engines.py(), engines.as_slice()?);
        let rows = engines.len();
        let batch = Batch {
            engines,
            moments: match &moments {
                Some((times, snapshots)) => Some((slice(times, rows)?, slice(snapshots, rows)?)),
                None => None,
            },
            ticks,
            inputs: inputs.iter().map(|column| slice(column, rows)).collect::<PyResult<_>>()?,
            smooth,
        };
        let Outcome { outputs, fates, failures } =
            py.detach(|| self.supervise(&batch, &advance))?;
        let shape = [outputs.len() / rows.max(1), rows];
        Ok((outputs.into_pyarray(py).reshape(shape)?, fates.into_pyarray(py), failures))
    }
}

fn slice<'a>(column: &'a Column, rows: usize) -> PyResult<&'a [f64]> {
    let values = column.as_slice()?;
    check_length("a column", values.len(), rows)?;
    Ok(values)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Fleet>()
}

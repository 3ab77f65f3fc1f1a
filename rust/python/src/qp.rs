//! The QP solver. `gaspath.solve_qp` checks the arguments and names the results.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use gaspath_core::qp::{Row, Solver, Status};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

use crate::arrays::{Vector, check_length, vector};

/// With fewer variables and constraints than this, a solve is over before anyone presses Ctrl-C.
const QUICK_SIZE: usize = 300;
const POLL: Duration = Duration::from_millis(50);

#[pyclass(module = "gaspath._core")]
struct QpSolver(Solver);

#[pymethods]
impl QpSolver {
    #[new]
    fn new(variables: usize, rows: usize) -> Self {
        Self(Solver::new(variables, rows))
    }

    /// Returns the status, `x`, the multipliers, the iterations and the seconds taken.
    ///
    /// Without `matrices`, the last `(H, A)` stays. `guess` has the signs of the multipliers;
    /// without it, the last active set is the guess.
    #[pyo3(signature = (matrices, f, bounds, guess=None, max_iterations=None))]
    fn solve<'py>(
        &mut self,
        py: Python<'py>,
        matrices: Option<[PyReadonlyArray2<f64>; 2]>,
        f: Vec<f64>,
        bounds: [Vec<f64>; 2],
        guess: Option<PyReadonlyArray1<f64>>,
        max_iterations: Option<usize>,
    ) -> PyResult<(&'static str, Vector<'py>, Vector<'py>, usize, f64)> {
        let (solver, [lower, upper]) = (&mut self.0, bounds);
        let (variables, rows) = (solver.x().len(), solver.multipliers().len());
        check_length("f", f.len(), variables)?;
        check_length("lower", lower.len(), rows)?;
        check_length("upper", upper.len(), rows)?;
        let matrices = match &matrices {
            Some([hessian, a]) => Some((hessian.as_slice()?, a.as_slice()?)),
            None => None,
        };
        if let Some((hessian, a)) = matrices {
            check_length("H", hessian.len(), variables * variables)?;
            check_length("A", a.len(), (rows - variables) * variables)?;
        }
        if let Some(guess) = guess {
            for (side, sign) in solver.sides_mut().iter_mut().zip(guess.as_array()) {
                *side = Row::between(0.0, 0.0).side_broken_by(-sign);
            }
        }
        solver.set_bounds(&lower, &upper);
        let (status, seconds) = match rows < QUICK_SIZE {
            true => py.detach(|| timed(solver, matrices, &f, max_iterations)),
            false => {
                let matrices = matrices.map(|(hessian, a)| (hessian.to_vec(), a.to_vec()));
                interruptibly(py, solver, move |solver| {
                    let matrices = matrices.as_ref().map(|(hessian, a)| (&hessian[..], &a[..]));
                    timed(solver, matrices, &f, max_iterations)
                })?
            }
        };
        let (x, multipliers) = (vector(py, solver.x()), vector(py, solver.multipliers()));
        Ok((status.name(), x, multipliers, solver.iterations(), seconds))
    }
}

fn timed(
    solver: &mut Solver,
    matrices: Option<(&[f64], &[f64])>,
    f: &[f64],
    max_iterations: Option<usize>,
) -> (Status, f64) {
    let start = Instant::now();
    if let Some((hessian, a)) = matrices {
        solver.set_matrices(hessian, a);
    }
    (solver.solve(f, max_iterations), start.elapsed().as_secs_f64())
}

/// Works on another thread, since a factorisation cannot stop half way. After Ctrl-C that thread
/// keeps the solver, and ends by itself.
fn interruptibly<T: Send + 'static>(
    py: Python<'_>,
    solver: &mut Solver,
    work: impl FnOnce(&mut Solver) -> T + Send + 'static,
) -> PyResult<T> {
    let mut lent = std::mem::replace(solver, Solver::new(1, 0));
    let (stop, (sender, receiver)) = (lent.stop(), mpsc::channel());
    std::thread::Builder::new().spawn(move || drop(sender.send((work(&mut lent), lent))))?;
    py.detach(move || {
        loop {
            match receiver.recv_timeout(POLL) {
                Ok((outcome, returned)) => {
                    *solver = returned;
                    return Ok(outcome);
                }
                Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                    .inspect_err(|_| stop.store(true, Relaxed))?,
                Err(lost) => return Err(PyOSError::new_err(lost.to_string())),
            }
        }
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<QpSolver>()
}

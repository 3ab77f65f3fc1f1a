//! Core errors as Python exceptions, and Python's on their way through the core.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use gaspath_core::Error;
use pyo3::exceptions::PyValueError;
use pyo3::{create_exception, prelude::*};

create_exception!(gaspath, ModelError, PyValueError, "The model has no answer at this point.");
create_exception!(
    gaspath,
    EstimationError,
    PyValueError,
    "The estimator has no answer: a covariance broke down, or constraints conflict."
);

thread_local! {
    /// The exception behind the last error that `carry` made, with that error.
    static CARRIED: RefCell<Option<(Error, PyErr)>> = const { RefCell::new(None) };
}

/// A core error that stands in for an exception, until `raise` turns it back.
pub fn carry(py: Python<'_>, exception: PyErr) -> Error {
    let error = if exception.is_instance_of::<ModelError>(py) {
        Error::Model(exception.value(py).to_string())
    } else {
        Error::Invalid(exception.to_string())
    };
    CARRIED.set(Some((error.clone(), exception)));
    error
}

/// The same error, saying at which row it arose. A carried exception stays as it is.
pub fn at_row(place: std::fmt::Arguments, error: Error) -> Error {
    if CARRIED.with_borrow(|carried| carried.as_ref().is_some_and(|(own, _)| *own == error)) {
        return error;
    }
    let (Error::Invalid(message) | Error::Model(message) | Error::Numerical(message)) = &error;
    let message = format!("{place}: {message}");
    match error {
        Error::Invalid(_) => Error::Invalid(message),
        Error::Model(_) => Error::Model(message),
        Error::Numerical(_) => Error::Numerical(message),
    }
}

/// Lets a loop that has released the GIL notice Ctrl-C.
pub struct Interrupts {
    checked: Instant,
}

impl Interrupts {
    const INTERVAL: Duration = Duration::from_millis(50);

    pub fn new() -> Self {
        Self { checked: Instant::now() }
    }

    /// Call at every row; it reads the clock at few, and takes the GIL at fewer.
    #[inline]
    pub fn check(&mut self, row: usize) -> gaspath_core::Result<()> {
        if row.is_multiple_of(32) && self.checked.elapsed() > Self::INTERVAL {
            Python::attach(|py| py.check_signals().map_err(|exception| carry(py, exception)))?;
            self.checked = Instant::now();
        }
        Ok(())
    }
}

/// Reads JSON that the Python side wrote, or that came from a user's file.
pub fn parse<T: serde::de::DeserializeOwned>(what: &str, json: &str) -> PyResult<T> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(json))
        .map_err(|cause| PyValueError::new_err(format!("{what}: {cause}")))
}

/// The exception for a core error; use as `.map_err(raise)`.
pub fn raise(error: Error) -> PyErr {
    if let Some((_, exception)) = CARRIED.take().filter(|(own, _)| *own == error) {
        return exception;
    }
    match error {
        Error::Invalid(message) => PyValueError::new_err(message),
        Error::Model(message) => ModelError::new_err(message),
        Error::Numerical(message) => EstimationError::new_err(message),
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("ModelError", module.py().get_type::<ModelError>())?;
    module.add("EstimationError", module.py().get_type::<EstimationError>())
}

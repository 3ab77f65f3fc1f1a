//! Python bindings: they convert, check and release the GIL. The numerics are in `gaspath-core`.

mod arrays;
mod block;
mod engine;
mod engines;
mod error;
mod events;
mod external;
mod filter;
mod fleet;
mod fmu;
mod forecast;
mod history;
mod model;
mod qp;

use gaspath_core::monitor::{Settings, Wear};
use pyo3::prelude::*;

use arrays::{Matrix, Vector, matrix, vector};
use error::{parse, raise};

/// The instruction set that the kernels use.
#[pyfunction]
fn instruction_set() -> &'static str {
    gaspath_core::linalg::instruction_set()
}

/// Keeps the core's multiply-add units busy, for timing; returns how many it did.
#[pyfunction]
fn peak_multiply_adds(rounds: usize) -> usize {
    gaspath_core::linalg::peak_multiply_adds(rounds)
}

/// The life, and the mean, covariance and bend of the wear in it, for a monitor's settings.
#[pyfunction]
fn wear_prior<'py>(
    py: Python<'py>,
    settings: &str,
    names: Vec<String>,
) -> PyResult<(f64, Vector<'py>, Matrix<'py>, Matrix<'py>)> {
    let settings: Settings = parse("the prior of wear is not valid", settings)?;
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let Wear { mean, covariance, bend, .. } = Wear::new(&settings, &names).map_err(raise)?;
    Ok((settings.life, vector(py, mean.as_slice()), matrix(py, &covariance), matrix(py, &bend)))
}

/// The monitor's default settings, as JSON.
#[pyfunction]
fn monitor_defaults() -> String {
    serde_json::json!(Settings::default()).to_string()
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(instruction_set, module)?)?;
    module.add_function(wrap_pyfunction!(peak_multiply_adds, module)?)?;
    module.add_function(wrap_pyfunction!(wear_prior, module)?)?;
    module.add_function(wrap_pyfunction!(monitor_defaults, module)?)?;
    error::register(module)?;
    block::register(module)?;
    filter::register(module)?;
    model::register(module)?;
    engine::register(module)?;
    fleet::register(module)?;
    fmu::register(module)?;
    forecast::register(module)?;
    qp::register(module)
}

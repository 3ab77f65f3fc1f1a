//! Python bindings: they convert, check and release the GIL. The numerics are in `gaspath-core`.

mod arrays;
mod block;
mod engine;
mod engines;
mod error;
mod external;
mod filter;
mod fleet;
mod fmu;
mod forecast;
mod history;
mod model;
mod qp;

use pyo3::prelude::*;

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

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(instruction_set, module)?)?;
    module.add_function(wrap_pyfunction!(peak_multiply_adds, module)?)?;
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

//! NumPy arrays in and out.

use nalgebra::DMatrix;
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

pub fn vector<'py>(py: Python<'py>, values: &[f64]) -> Vector<'py> {
    PyArray1::from_slice(py, values)
}

pub fn matrix<'py>(py: Python<'py>, values: &DMatrix<f64>) -> Matrix<'py> {
    Array2::from_shape_fn(values.shape(), |at| values[at]).into_pyarray(py)
}

/// The Python side words its own, fuller messages; this keeps a wrong length out of the core.
pub fn check_length(name: &str, length: usize, expected: usize) -> PyResult<()> {
    if length == expected {
        Ok(())
    } else {
        Err(PyValueError::new_err(format!("{name} has {length} elements; expected {expected}")))
    }
}

//! A model that a Python object computes.

use std::sync::Arc;

use gaspath_core::Result;
use gaspath_core::description::{External, ExternalSpec};
use gaspath_core::model::{Jacobians, Measurement, Model, Signature};
use nalgebra::DMatrix;
use numpy::PyReadonlyArrayDyn;
use pyo3::prelude::*;

use crate::arrays::{check_length, vector};
use crate::error::carry;

/// Has `callbacks`, a `gaspath.CallableModel`, answer for a description's external model.
pub fn external(callbacks: Option<Py<PyAny>>) -> Option<External> {
    let callbacks = Arc::new(callbacks?);
    Some(Arc::new(move |spec| {
        Box::new(PythonModel { spec: spec.clone(), callbacks: callbacks.clone() })
    }))
}

struct PythonModel {
    spec: ExternalSpec,
    callbacks: Arc<Py<PyAny>>,
}

impl PythonModel {
    /// Calls `method(x, u, *extra)`, which returns a tuple of arrays, one for each slot at most.
    fn call(
        &self,
        method: &str,
        x: &[f64],
        u: &[f64],
        extra: (f64, u8),
        slots: &mut [&mut [f64]],
    ) -> Result<()> {
        Python::attach(|py| {
            let mut attempt = || {
                let arguments = (vector(py, x), vector(py, u), extra.0, extra.1);
                let arrays: Vec<PyReadonlyArrayDyn<f64>> =
                    self.callbacks.bind(py).call_method1(method, arguments)?.extract()?;
                for (slot, array) in slots.iter_mut().zip(&arrays) {
                    let array = array.as_array();
                    check_length(method, array.len(), slot.len())?;
                    // nalgebra's matrices are column-major.
                    slot.iter_mut().zip(array.t()).for_each(|(to, from)| *to = *from);
                }
                Ok(())
            };
            attempt().map_err(|exception| carry(py, exception))
        })
    }
}

impl Model for PythonModel {
    fn signature(&self) -> &Signature {
        &self.spec.signature
    }

    fn measure(
        &mut self,
        x: &[f64],
        u: &[f64],
        wanted: Jacobians,
        out: &mut Measurement,
    ) -> Result<()> {
        let Measurement { y, z, dy_dx, dz_dx, dy_du, .. } = out;
        let mut slots = [y, z, dy_dx.as_mut_slice(), dz_dx.as_mut_slice(), dy_du.as_mut_slice()];
        self.call("_answer_measure", x, u, (0.0, wanted as u8), &mut slots)
    }

    fn predict(
        &mut self,
        x: &[f64],
        u: &[f64],
        dt: f64,
        next: &mut [f64],
        transition: Option<&mut DMatrix<f64>>,
    ) -> Result<()> {
        let wanted = u8::from(transition.is_some());
        let transition = transition.map_or(&mut [][..], DMatrix::as_mut_slice);
        self.call("_answer_predict", x, u, (dt, wanted), &mut [next, transition])
    }

    fn trim(&mut self, x: &mut [f64], u: &[f64]) -> Result<()> {
        let start = x.to_vec();
        self.call("_answer_trim", &start, u, (0.0, 0), &mut [x])
    }

    fn sample_period(&self) -> f64 {
        self.spec.sample_period
    }
}

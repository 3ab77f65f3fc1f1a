//! A model, asked directly.

use std::sync::{Mutex, PoisonError};

use gaspath_core::description::ModelSpec;
use gaspath_core::model::{Jacobians, Measurement, Model};
use nalgebra::DMatrix;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, check_length, matrix, vector};
use crate::error::{parse, raise};
use crate::external::external;

#[pyclass(name = "Model", module = "gaspath._core", frozen)]
struct PyModel(Mutex<Box<dyn Model>>);

type Answer<'py> = (Vector<'py>, Vector<'py>, bool, Matrix<'py>, Matrix<'py>, Matrix<'py>);

impl PyModel {
    /// Runs `work` without the GIL, which a Python model takes again while the lock is held.
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        lengths: Option<(usize, usize)>,
        work: impl FnOnce(&mut dyn Model) -> gaspath_core::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            let mut model = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            if let Some((x, u)) = lengths {
                check_length("x", x, model.signature().size())?;
                check_length("u", u, model.signature().inputs.len())?;
            }
            work(&mut **model).map_err(raise)
        })
    }
}

#[pymethods]
impl PyModel {
    #[new]
    fn new(spec: &str, callbacks: Option<Py<PyAny>>) -> PyResult<Self> {
        let spec: ModelSpec = parse("the model is unreadable", spec)?;
        Ok(Self(Mutex::new(spec.build(external(callbacks).as_ref()).map_err(raise)?)))
    }

    /// The signature as JSON, and the sample period.
    fn describe(&self, py: Python<'_>) -> PyResult<(String, f64)> {
        self.with(py, None, |model| {
            Ok((serde_json::json!(model.signature()).to_string(), model.sample_period()))
        })
    }

    fn measure<'py>(
        &self,
        py: Python<'py>,
        x: Vec<f64>,
        u: Vec<f64>,
        jacobians: bool,
    ) -> PyResult<Answer<'py>> {
        let wanted = if jacobians { Jacobians::StateAndInput } else { Jacobians::None };
        let Measurement { y, z, dy_dx, dz_dx, dy_du, in_range, .. } =
            self.with(py, Some((x.len(), u.len())), |model| {
                let mut answer = Measurement::new(model.signature());
                model.measure(&x, &u, wanted, &mut answer).map(|()| answer)
            })?;
        Ok((
            vector(py, &y),
            vector(py, &z),
            in_range,
            matrix(py, &dy_dx),
            matrix(py, &dz_dx),
            matrix(py, &dy_du),
        ))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        x: Vec<f64>,
        u: Vec<f64>,
        dt: f64,
        jacobian: bool,
    ) -> PyResult<(Vector<'py>, Matrix<'py>)> {
        let (mut next, mut transition) = (x.clone(), DMatrix::zeros(x.len(), x.len()));
        self.with(py, Some((x.len(), u.len())), |model| {
            model.predict(&x, &u, dt, &mut next, jacobian.then_some(&mut transition))
        })?;
        Ok((vector(py, &next), matrix(py, &transition)))
    }

    fn trim<'py>(&self, py: Python<'py>, mut x: Vec<f64>, u: Vec<f64>) -> PyResult<Vector<'py>> {
        self.with(py, Some((x.len(), u.len())), |model| model.trim(&mut x, &u))?;
        Ok(vector(py, &x))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyModel>()
}

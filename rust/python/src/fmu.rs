//! The FMU library, and its slave for model descriptions and the pythonfmu back end.

use std::sync::{Mutex, PoisonError};

use gaspath_core::description::Description;
use gaspath_fmu::{Blueprint, Slave, Transition, Type};
use pyo3::prelude::*;

use crate::error::raise;
use crate::external::external;

static LIBRARY: &[u8] = gaspath_fmu_embed::fmu_library!();

/// The shared library that every native FMU carries.
#[pyfunction]
fn fmu_library() -> &'static [u8] {
    LIBRARY
}

#[pyclass(name = "Slave", module = "gaspath._core")]
struct PySlave(Mutex<Slave>);

impl PySlave {
    fn slave(&mut self) -> &mut Slave {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn get(&mut self, references: Vec<u32>, r#type: Type) -> PyResult<Vec<f64>> {
        let mut values = vec![0.0; references.len()];
        self.slave().get(&references, r#type, &mut values, |value| value).map_err(raise)?;
        Ok(values)
    }

    fn set(&mut self, references: Vec<u32>, r#type: Type, values: Vec<f64>) -> PyResult<()> {
        self.slave().set(&references, r#type, &values).map_err(raise)
    }
}

#[pymethods]
impl PySlave {
    #[new]
    fn new(description: &str, callbacks: Option<Py<PyAny>>) -> PyResult<Self> {
        let slave = Description::from_json(description)
            .and_then(|description| Blueprint::of(description, external(callbacks)))
            .and_then(Slave::new);
        Ok(Self(Mutex::new(slave.map_err(raise)?)))
    }

    #[getter]
    fn scalars<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let json = serde_json::json!(self.slave().scalars()).to_string();
        py.import("json")?.call_method1("loads", (json,))
    }

    #[getter]
    fn period(&mut self) -> f64 {
        self.slave().period()
    }

    #[getter]
    fn token(&mut self) -> String {
        self.slave().token()
    }

    #[pyo3(signature = (time, stop_time=None))]
    fn start_at(&mut self, time: f64, stop_time: Option<f64>) -> PyResult<()> {
        self.slave().start_at(time, stop_time).map_err(raise)
    }

    fn enter_initialization(&mut self) -> PyResult<()> {
        self.slave().change_mode(Transition::EnterInitialization).map_err(raise)
    }

    fn exit_initialization(&mut self) -> PyResult<()> {
        self.slave().change_mode(Transition::ExitInitialization).map_err(raise)
    }

    fn terminate(&mut self) -> PyResult<()> {
        self.slave().change_mode(Transition::Terminate).map_err(raise)
    }

    fn step(&mut self, t: f64, h: f64) -> PyResult<Option<String>> {
        self.slave().step(t, h).map_err(raise)
    }

    fn get_reals(&mut self, references: Vec<u32>) -> PyResult<Vec<f64>> {
        self.get(references, Type::Real)
    }

    fn get_integers(&mut self, references: Vec<u32>) -> PyResult<Vec<i32>> {
        Ok(self.get(references, Type::Integer)?.into_iter().map(|value| value as i32).collect())
    }

    fn set_reals(&mut self, references: Vec<u32>, values: Vec<f64>) -> PyResult<()> {
        self.set(references, Type::Real, values)
    }

    fn set_integers(&mut self, references: Vec<u32>, values: Vec<f64>) -> PyResult<()> {
        self.set(references, Type::Integer, values)
    }

    fn state(&mut self) -> Vec<u8> {
        let slave = self.slave();
        slave.serialize(&slave.state())
    }

    fn restore(&mut self, bytes: &[u8]) -> PyResult<()> {
        let slave = self.slave();
        slave.deserialize(bytes).and_then(|state| slave.restore(&state)).map_err(raise)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("FMU_DESCRIPTION_FILE", gaspath_fmu::DESCRIPTION_FILE)?;
    module.add("LICENSE", include_str!("../../../LICENSE"))?;
    module.add_function(wrap_pyfunction!(fmu_library, module)?)?;
    module.add_class::<PySlave>()
}

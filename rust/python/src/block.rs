//! A described estimator or engine, stepped row by row.

use std::sync::{Mutex, PoisonError};

use gaspath_core::block::Block;
use gaspath_core::description::Description;
use gaspath_core::upgrade::Owner;
use numpy::{
    IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, check_length, vector};
use crate::error::{Interrupts, at_row, raise};
use crate::external::external;

#[pyclass(name = "Block", module = "gaspath._core")]
struct PyBlock {
    // The lock only makes the class `Sync`; PyO3's borrow flag is what keeps threads apart.
    block: Mutex<Box<dyn Block>>,
    owner: Owner,
}

impl PyBlock {
    fn block(&mut self) -> &mut dyn Block {
        &mut **self.block.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl PyBlock {
    #[new]
    #[pyo3(signature = (description, callbacks=None))]
    fn new(description: &str, callbacks: Option<Py<PyAny>>) -> PyResult<Self> {
        let description = Description::from_json(description).map_err(raise)?;
        let block = description.build_with(external(callbacks).as_ref()).map_err(raise)?;
        Ok(Self { block: Mutex::new(block), owner: Owner::of_block(&description) })
    }

    #[getter]
    fn fingerprint(&self) -> u32 {
        self.owner.fingerprint()
    }

    #[getter]
    fn former_fingerprint(&self) -> u32 {
        self.owner.former_fingerprint()
    }

    #[getter]
    fn interface<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let json = serde_json::json!(self.block().interface()).to_string();
        py.import("json")?.call_method1("loads", (json,))
    }

    #[getter]
    fn outputs<'py>(&mut self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.block().outputs())
    }

    fn step<'py>(&mut self, py: Python<'py>, inputs: Vec<f64>, dt: f64) -> PyResult<Vector<'py>> {
        check_length("inputs", inputs.len(), self.block().interface().inputs.len())?;
        self.block().step(&inputs, dt).map_err(raise)?;
        Ok(self.outputs(py))
    }

    /// Steps through the rows. If one fails, the state is as it was before the first.
    #[pyo3(signature = (inputs, dt, smooth=false))]
    fn run<'py>(
        &mut self,
        py: Python<'py>,
        inputs: PyReadonlyArray2<f64>,
        dt: Vec<f64>,
        smooth: bool,
    ) -> PyResult<Matrix<'py>> {
        let block = self.block();
        let (rows, width) = (inputs.shape()[0], block.outputs().len());
        check_length("a row of inputs", inputs.shape()[1], block.interface().inputs.len())?;
        check_length("dt", dt.len(), rows)?;
        let (inputs, before) = (inputs.as_array(), block.state());
        let table = py.detach(|| {
            if smooth {
                block.record()?;
            }
            let (mut table, mut row) = (Vec::with_capacity(rows * width), Vec::new());
            let mut interrupts = Interrupts::new();
            let stepped =
                inputs.rows().into_iter().zip(dt).enumerate().try_for_each(|(i, (given, dt))| {
                    row.clear();
                    row.extend(given);
                    block.step(&row, dt).map_err(|error| at_row(format_args!("row {i}"), error))?;
                    table.extend(block.outputs());
                    interrupts.check(i)
                });
            let table = if smooth { block.smoothed() } else { Ok(table) };
            stepped.or_else(|error| block.restore(&before).and(Err(error))).and(table)
        });
        table.map_err(raise)?.into_pyarray(py).reshape([rows, width])
    }

    /// Each sensor's deviation from the baseline, for columns of the conditions and the readings.
    fn deviations<'py>(
        &mut self,
        py: Python<'py>,
        columns: Vec<PyReadonlyArray1<f64>>,
    ) -> PyResult<Matrix<'py>> {
        let block = self.block();
        let sensors =
            block.interface().inputs.iter().filter(|v| v.name.ends_with("_sisters")).count();
        let columns: Vec<_> = columns.iter().map(|column| column.as_array()).collect();
        let rows = columns.first().map_or(0, |column| column.len());
        columns.iter().try_for_each(|column| check_length("a column", column.len(), rows))?;
        let (mut table, mut row) = (vec![0.0; rows * sensors], vec![0.0; columns.len()]);
        py.detach(|| {
            let mut interrupts = Interrupts::new();
            table.chunks_mut(sensors.max(1)).enumerate().try_for_each(|(i, deviations)| {
                row.iter_mut().zip(&columns).for_each(|(value, column)| *value = column[i]);
                block.deviations(&row, deviations).and_then(|()| interrupts.check(i))
            })
        })
        .map_err(raise)?;
        table.into_pyarray(py).reshape([rows, sensors])
    }

    fn set_parameter(&mut self, index: usize, value: f64) -> PyResult<()> {
        self.block().set_parameter(index, value).map_err(raise)
    }

    fn state(&mut self) -> Vec<u8> {
        self.block().state().to_bytes(self.owner.fingerprint())
    }

    fn restore(&mut self, state: &[u8]) -> PyResult<()> {
        let block = self.block.get_mut().unwrap_or_else(PoisonError::into_inner);
        self.owner
            .read(state, || block.state())
            .and_then(|state| block.restore(&state))
            .map_err(raise)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyBlock>()
}

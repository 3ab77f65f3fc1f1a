//! Bindings for `engine`: many steady points at once.

use gaspath_core::engine::{ModelSpec, Turbofan};
use gaspath_core::model::{Jacobians, Measurement, Model};
use numpy::{PyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::error::{parse, raise};

/// Rows that share a warm start. It is fixed, so that answers do not depend on the thread count.
const RUN: usize = 2048;
/// Rows between two looks for Ctrl-C.
const BATCH: usize = 32 * RUN;

/// A sized engine in one steady mode.
#[pyclass(frozen, module = "gaspath._core")]
struct SteadyEngine(Turbofan);

#[pymethods]
impl SteadyEngine {
    #[new]
    fn new(spec: &str) -> PyResult<Self> {
        let spec: ModelSpec = parse("spec", spec)?;
        Turbofan::new(&spec).map(Self).map_err(raise)
    }

    /// The model's signature, as JSON.
    fn signature(&self) -> String {
        serde_json::to_string(self.0.signature()).expect("a signature is plain data")
    }

    /// The fan speed for each row of flight condition and power lever angle.
    fn fan_speed_demand(&self, rows: PyReadonlyArray2<f64>) -> PyResult<Vec<f64>> {
        let demand = |&[a, b, c, lever]: &[f64; 4]| self.0.fan_speed_demand([a, b, c], lever);
        rows.as_slice()?.as_chunks().0.iter().map(demand).collect::<Result<_, _>>().map_err(raise)
    }

    /// For each row of inputs and health: sensors, outputs and `in_range`, all NaN where there is no
    /// answer; and why the first such row has none.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        rows: PyReadonlyArray2<f64>,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, Option<String>)> {
        let signature = self.0.signature();
        let given = signature.inputs.len() + signature.size();
        let width = signature.sensors.len() + signature.outputs.len() + 1;
        let columns = rows.as_array().ncols();
        if columns != given {
            return Err(PyValueError::new_err(format!("rows has {columns} columns, not {given}")));
        }
        let rows = rows.as_slice()?;
        let mut values = vec![f64::NAN; rows.len() / given * width];
        let mut failure = None;
        for (rows, values) in rows.chunks(BATCH * given).zip(values.chunks_mut(BATCH * width)) {
            let runs = rows.par_chunks(RUN * given).zip(values.par_chunks_mut(RUN * width));
            let solve = |(rows, values)| solve_run(self.0.clone(), rows, values, [given, width]);
            let first_here = py.detach(|| runs.map(solve).reduce(|| None, Option::or));
            failure = failure.or(first_here);
            py.check_signals()?;
        }
        Ok((PyArray1::from_vec(py, values), failure))
    }
}

fn solve_run(
    mut model: Turbofan,
    rows: &[f64],
    values: &mut [f64],
    [given, width]: [usize; 2],
) -> Option<String> {
    let (mut answer, mut failure) = (Measurement::new(model.signature()), None);
    for (row, values) in rows.chunks(given).zip(values.chunks_mut(width)) {
        let (inputs, health) = row.split_at(model.signature().inputs.len());
        match model.measure(health, inputs, Jacobians::None, &mut answer) {
            Ok(()) => {
                let flag = [f64::from(answer.in_range)];
                for (value, answer) in
                    values.iter_mut().zip(answer.y.iter().chain(&answer.z).chain(&flag))
                {
                    *value = *answer;
                }
            }
            Err(cause) => failure = failure.or(Some(cause.to_string())),
        }
    }
    failure
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<SteadyEngine>()
}

//! Forecasts of the flights left. `gaspath.forecast` prepares the histories and names the results.

use gaspath_core::forecast::{self, failure, limit};
use nalgebra::DMatrix;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::error::{parse, raise};

#[pyclass(module = "gaspath._core", frozen)]
#[derive(Clone)]
struct Life(forecast::Life);

/// A life with the name of its status.
type Forecast = (Life, &'static str);

fn named(forecast: forecast::Forecast) -> Forecast {
    (Life(forecast.life), forecast.status.name())
}

#[pymethods]
impl Life {
    #[staticmethod]
    fn first_of(lives: Vec<Self>) -> (Self, Vec<f64>) {
        let lives: Vec<_> = lives.into_iter().map(|life| life.0).collect();
        let (first, chances) = forecast::Life::first_of(&lives);
        (Self(first), chances)
    }

    fn quantile(&self, chance: f64) -> f64 {
        self.0.quantile(chance)
    }

    fn chance_within(&self, flights: f64) -> f64 {
        self.0.chance_within(flights)
    }

    fn expected_within(&self, horizon: f64) -> f64 {
        self.0.expected_within(horizon)
    }
}

#[pyclass(module = "gaspath._core", frozen)]
struct Trend(limit::Trend);

/// Flights, values, the rows of steps, and the lasting error.
type Series<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>, Vec<usize>, f64);

#[pymethods]
impl Trend {
    #[staticmethod]
    fn of_fleet(
        py: Python<'_>,
        fleet: Vec<Series>,
        change: f64,
        life: f64,
    ) -> PyResult<Vec<Option<Self>>> {
        let series = |(flights, values, steps, sd): Series| {
            let (flights, values) = (flights.as_array().to_vec(), values.as_array().to_vec());
            limit::Series { flights, values, steps, sd }
        };
        let fleet: Vec<_> = fleet.into_iter().map(series).collect();
        let trends = py.detach(|| limit::trends(&fleet, change, life)).map_err(raise)?;
        Ok(trends.into_iter().map(|trend| trend.map(Self)).collect())
    }

    fn quantile(&self, chance: f64, flights: f64) -> f64 {
        self.0.quantile(chance, flights)
    }

    fn forecast(&self, limit: f64, falls: bool) -> Forecast {
        named(self.0.forecast(limit, falls))
    }
}

#[pyclass(module = "gaspath._core", frozen)]
struct Forecaster(failure::Forecaster);

/// Ages, conditions, sensors, and the row of the restart.
type Record<'py> =
    (PyReadonlyArray1<'py, f64>, PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>, usize);

fn records(engines: Vec<Record>) -> PyResult<Vec<failure::Record>> {
    let by_column = |rows: PyReadonlyArray2<f64>| {
        let rows = rows.as_array();
        DMatrix::from_iterator(rows.ncols(), rows.nrows(), rows.iter().copied())
    };
    let record = |(ages, conditions, sensors, restart): Record| {
        let ages = ages.as_array().to_vec();
        failure::Record::new(ages, by_column(conditions), by_column(sensors), restart)
    };
    engines.into_iter().map(record).collect::<Result<_, _>>().map_err(raise)
}

#[pymethods]
impl Forecaster {
    #[staticmethod]
    fn learn(
        py: Python<'_>,
        failed: Vec<Record>,
        in_service: Vec<Record>,
        within: Vec<(usize, f64)>,
    ) -> PyResult<Self> {
        let (failed, in_service) = (records(failed)?, records(in_service)?);
        let learned = py.detach(|| failure::Forecaster::learn(&failed, &in_service, &within));
        learned.map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_json(json: &str) -> PyResult<Self> {
        failure::Forecaster::recall(parse("lessons", json)?).map(Self).map_err(raise)
    }

    fn to_json(&self) -> PyResult<String> {
        let json = serde_json::to_string(self.0.lessons());
        json.map_err(|cause| PyValueError::new_err(cause.to_string()))
    }

    #[getter]
    fn sees_wear(&self) -> bool {
        self.0.sees_wear()
    }

    fn forecast(&self, py: Python<'_>, engines: Vec<Record>) -> PyResult<Vec<Forecast>> {
        let records = records(engines)?;
        let each = |record| self.0.forecast(record).map(named);
        py.detach(|| records.par_iter().map(each).collect::<Result<_, _>>()).map_err(raise)
    }

    fn by_age(&self, age: f64) -> Life {
        Life(self.0.by_age(age))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Life>()?;
    module.add_class::<Trend>()?;
    module.add_class::<Forecaster>()
}

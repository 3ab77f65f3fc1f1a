//! The base of every Python filter class.

use std::sync::{Mutex, PoisonError};

use gaspath_core::description::{External, FilterSpec, ModelSpec};
use gaspath_core::estimator::{Estimate, Estimator, Sample};
use gaspath_core::events::Event;
use gaspath_core::upgrade::Owner;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::{Matrix, Vector, matrix, vector};
use crate::engines::Engines;
use crate::error::{Interrupts, parse, raise};
use crate::events;
use crate::external::external;
use crate::history::{Results, Samples};

#[pyclass(module = "gaspath._core", subclass)]
struct Filter {
    // The lock only makes the class `Sync`; PyO3's borrow flag is what keeps threads apart.
    built: Option<Mutex<Built>>,
    /// The time of the last sample.
    time: Option<f64>,
}

struct Built {
    model: ModelSpec,
    spec: FilterSpec,
    external: Option<External>,
    estimator: Box<dyn Estimator>,
    period: f64,
    y: Vec<f64>,
    u: Vec<f64>,
}

/// The time of the last sample before some samples, and after them.
type Span = (Option<f64>, Option<f64>);

fn in_use() -> PyErr {
    PyRuntimeError::new_err(
        "the filter is in use, by another thread or by its own model; give each thread a \
         copy.deepcopy of it, or use run_fleet, which threads can share",
    )
}

/// The filter, for this thread alone.
fn held<'py>(this: &Bound<'py, Filter>) -> PyResult<PyRefMut<'py, Filter>> {
    this.try_borrow_mut().map_err(|_| in_use())
}

impl Filter {
    /// Refuses samples whose times were worked out before another thread moved the filter on.
    fn continuing(&mut self, since: Option<f64>) -> PyResult<&mut Built> {
        if self.time == since { self.built() } else { Err(in_use()) }
    }

    fn built(&mut self) -> PyResult<&mut Built> {
        let built =
            self.built.as_mut().ok_or_else(|| PyValueError::new_err("the filter is not set up"))?;
        Ok(built.get_mut().unwrap_or_else(PoisonError::into_inner))
    }

    /// Steps if the arguments are arrays that need no conversion and no complaint.
    fn step_directly(
        &mut self,
        y: &Bound<'_, PyAny>,
        u: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Option<PyEstimate>> {
        let built = self.built()?;
        let ready = copy_array(y, &mut built.y)
            && u.map_or(built.u.is_empty(), |u| copy_array(u, &mut built.u))
            && !built.y.iter().any(|y| y.is_infinite())
            && built.u.iter().all(|u| u.is_finite());
        if !ready {
            return Ok(None);
        }
        built.estimator.step(&Sample::new(&built.y, &built.u, built.period)).map_err(raise)?;
        let (estimate, period) = (PyEstimate::of(&*built.estimator), built.period);
        self.time = Some(self.time.map_or(0.0, |time| time + period));
        Ok(Some(estimate))
    }
}

#[allow(unsafe_code)]
fn copy_array(from: &Bound<'_, PyAny>, to: &mut [f64]) -> bool {
    // The first test keeps masked arrays out; only the second looks at the type and the shape.
    let plain = from.is_exact_instance_of::<PyArray1<f64>>();
    let Some(array) = from.cast::<PyArray1<f64>>().ok().filter(|_| plain) else { return false };
    // Safety: the slice is copied at once, under the GIL. A tracked borrow would take a tenth of
    // the whole step.
    match unsafe { array.as_slice() } {
        Ok(values) if values.len() == to.len() => to.copy_from_slice(values),
        _ => return false,
    }
    true
}

#[pymethods]
impl Filter {
    #[new]
    #[pyo3(signature = (*_arguments, **_keywords))]
    fn new(_arguments: &Bound<'_, PyTuple>, _keywords: Option<&Bound<'_, PyDict>>) -> Self {
        Self { built: None, time: None }
    }

    fn _build(&mut self, model: &str, spec: &str, callbacks: Option<Py<PyAny>>) -> PyResult<()> {
        let model: ModelSpec = parse("the model is unreadable", model)?;
        let spec: FilterSpec = parse("the filter's settings are not valid", spec)?;
        let external = external(callbacks);
        let instance = model.build(external.as_ref()).map_err(raise)?;
        let (signature, period) = (instance.signature(), instance.sample_period());
        let (y, u) = (vec![0.0; signature.sensors.len()], vec![0.0; signature.inputs.len()]);
        let estimator = spec.build(instance).map_err(raise)?;
        self.built = Some(Mutex::new(Built { model, spec, external, estimator, period, y, u }));
        Ok(())
    }

    /// Predict, then update with the readings `y`, and return the `Estimate`.
    ///
    /// NaN in `y` is one missing reading. `u` holds the inputs. `t` is the sample's time, by
    /// default one period after the last. `A`, `C`, `Q` and `R` replace the model's and the
    /// filter's for this step. On an error the filter is as it was.
    #[pyo3(
        signature = (y, u=None, **options),
        text_signature = "($self, y, u=None, *, t=None, A=None, C=None, Q=None, R=None)"
    )]
    fn step<'py>(
        this: &Bound<'py, Self>,
        y: &Bound<'py, PyAny>,
        u: Option<&Bound<'py, PyAny>>,
        options: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if options.is_none()
            && let Some(estimate) = held(this)?.step_directly(y, u)?
        {
            return Ok(Bound::new(this.py(), estimate)?.into_any());
        }
        this.call_method("_step_checked", (y, u), options)
    }

    #[getter(_time)]
    fn time(this: &Bound<'_, Self>) -> PyResult<Option<f64>> {
        Ok(held(this)?.time)
    }

    #[setter(_time)]
    fn set_time(&mut self, time: Option<f64>) {
        self.time = time;
    }

    fn _step(this: &Bound<'_, Self>, samples: Samples, span: Span) -> PyResult<PyEstimate> {
        let mut filter = held(this)?;
        let estimator = &mut filter.continuing(span.0)?.estimator;
        let feed = samples.feed(estimator.model().signature())?;
        feed.sample(0, 0).and_then(|sample| estimator.step(&sample)).map_err(raise)?;
        let estimate = PyEstimate::of(&**estimator);
        filter.time = span.1;
        Ok(estimate)
    }

    fn _run(
        this: &Bound<'_, Self>,
        samples: Samples,
        mut results: Results,
        smooth: bool,
        span: Span,
    ) -> PyResult<Option<String>> {
        let (py, mut filter) = (this.py(), held(this)?);
        let estimator = &mut *filter.continuing(span.0)?.estimator;
        let feed = samples.feed(estimator.model().signature())?;
        let mut sink = results.sinks(1)?.remove(0);
        let outcome = py.detach(|| {
            let (before, mut interrupts) = (estimator.state(), Interrupts::new());
            let outcome = sink.fill(estimator, &feed, 0, smooth, |row| interrupts.check(row));
            outcome.or_else(|error| estimator.restore(&before).and(Err(error)))
        });
        outcome.map_err(raise)?;
        filter.time = span.1;
        Ok(sink.found.json())
    }

    fn _run_fleet(
        this: &Bound<'_, Self>,
        samples: Samples,
        mut results: Results,
        smooth: bool,
        threads: usize,
    ) -> PyResult<Vec<Option<String>>> {
        let mut filter = held(this)?;
        let Built { model, spec, external, estimator, .. } = filter.built()?;
        let feed = samples.feed(estimator.model().signature())?;
        let copy = |_| spec.build(model.build(external.as_ref())?);
        let copies =
            (0..threads.min(feed.engines)).map(copy).collect::<Result<_, _>>().map_err(raise)?;
        let lockstep = spec.lockstep(&mut **estimator).map_err(raise)?;
        let mut sinks = results.sinks(feed.engines)?;
        let engines = Engines { start: estimator.state(), lockstep, feed, smooth };
        // The copies need nothing more of the filter, so other threads may have it.
        drop(filter);
        this.py().detach(|| engines.run(copies, &mut sinks)).map_err(raise)?;
        Ok(sinks.iter().map(|sink| sink.found.json()).collect())
    }

    /// The latest estimate, or the prior before the first step.
    #[getter]
    fn estimate(this: &Bound<'_, Self>) -> PyResult<PyEstimate> {
        Ok(PyEstimate::of(&*held(this)?.built()?.estimator))
    }

    /// The latest estimate of the states and health parameters.
    #[getter]
    fn x<'py>(this: &Bound<'py, Self>) -> PyResult<Vector<'py>> {
        Ok(vector(this.py(), &held(this)?.built()?.estimator.estimate().x))
    }

    /// The standard deviation of each element of `x`.
    #[getter]
    fn sd<'py>(this: &Bound<'py, Self>) -> PyResult<Vector<'py>> {
        Ok(vector(this.py(), &held(this)?.built()?.estimator.estimate().sd))
    }

    /// The covariance of `x`.
    #[getter(P)]
    fn covariance<'py>(this: &Bound<'py, Self>) -> PyResult<Matrix<'py>> {
        Ok(matrix(this.py(), &held(this)?.built()?.estimator.covariance()))
    }

    fn _extras(this: &Bound<'_, Self>) -> PyResult<Vec<String>> {
        Ok(held(this)?.built()?.estimator.extras().into_iter().map(|extra| extra.name).collect())
    }

    /// A wash, or the change of a module or of a sensor.
    fn _maintain(
        this: &Bound<'_, Self>,
        module: Option<&str>,
        sensor: Option<usize>,
    ) -> PyResult<()> {
        use gaspath_core::estimator::Maintenance::{Module, Sensor, Wash};
        let work = module.map(Module).or(sensor.map(Sensor)).unwrap_or(Wash);
        held(this)?.built()?.estimator.maintain(work).map_err(raise)
    }

    fn _state(this: &Bound<'_, Self>) -> PyResult<Vec<u8>> {
        Ok(held(this)?.built()?.estimator.state().to_bytes(Owner::unknown().fingerprint()))
    }

    fn _restore(this: &Bound<'_, Self>, state: &[u8]) -> PyResult<()> {
        let mut filter = held(this)?;
        let Built { spec, estimator, .. } = filter.built()?;
        let state = Owner::of_filter(spec).read(state, || estimator.state());
        state.and_then(|state| estimator.restore(&state)).map_err(raise)
    }
}

/// A filter's answer after one sample.
#[pyclass(name = "Estimate", module = "gaspath", frozen)]
struct PyEstimate {
    /// `x`, `sd`, `z`, `residual`, `fault`, `z_sd` and the status codes, in one allocation.
    values: Vec<f64>,
    ends: [usize; 8],
    /// False where the model extrapolated.
    #[pyo3(get)]
    in_range: bool,
    records: Vec<Event>,
}

impl PyEstimate {
    fn of(estimator: &dyn Estimator) -> Self {
        let Estimate { x, sd, z, z_sd, residual, fault, status, in_range, .. } =
            estimator.estimate();
        let mut values = Vec::with_capacity(2 * (x.len() + z.len()) + 3 * status.len());
        let mut ends = [0; 8];
        for (part, end) in [x, sd, z, residual, fault, z_sd].into_iter().zip(&mut ends[1..]) {
            values.extend_from_slice(part);
            *end = values.len();
        }
        values.extend(status.iter().map(|&status| f64::from(status as u8)));
        ends[7] = values.len();
        let records = estimator.events().map_or(Vec::new(), |log| log.records().to_vec());
        Self { values, ends, in_range: *in_range, records }
    }

    fn part(&self, index: usize) -> &[f64] {
        &self.values[self.ends[index]..self.ends[index + 1]]
    }
}

#[pymethods]
impl PyEstimate {
    /// The states, then the health parameters.
    #[getter]
    fn x<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.part(0))
    }

    /// The standard deviation of each element of `x`.
    #[getter]
    fn sd<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.part(1))
    }

    /// The unmeasured outputs.
    #[getter]
    fn z<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.part(2))
    }

    /// The standard deviation of each element of `z`.
    #[getter]
    fn z_sd<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.part(5))
    }

    /// Each reading less its prediction; NaN where it is missing.
    #[getter]
    fn residual<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.part(3))
    }

    /// The part of each reading that is put down to a fault of its sensor.
    #[getter]
    fn fault<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.part(4))
    }

    /// Each sensor's `SensorStatus`.
    #[getter]
    fn status<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u8>> {
        PyArray1::from_iter(py, self.part(6).iter().map(|&code| code as u8))
    }

    /// The events that this sample has opened, revised, accepted, dismissed or ended.
    #[getter]
    fn events<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        events::to_python(py, &self.records)
    }

    fn __repr__(&self) -> String {
        format!("Estimate(x={:?}, sd={:?})", self.part(0), self.part(1))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Filter>()?;
    module.add_class::<PyEstimate>()
}

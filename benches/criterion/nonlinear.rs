//! The filters on the turbofan's transient model.

use std::iter::zip;

use criterion::Criterion;
use gaspath_core::description::{FilterSpec, ModelSpec};
use gaspath_core::engine::Mode;
use gaspath_core::estimator::{Estimator, Sample};
use gaspath_core::linalg::{Padded, Table};
use gaspath_core::model::{Jacobians, Measurement, Model};
use serde_json::{Value, json};

use crate::engine::{CRUISE, trimmed};
use crate::filters::{noise, time_steps};

/// The health parameters that the tuner filters move.
const TUNERS: usize = 5;

/// The engine at its trim.
struct Point {
    x: Vec<f64>,
    answer: Measurement,
    /// The noise of each sensor.
    sd: Vec<f64>,
}

impl Point {
    fn new() -> Self {
        let (mut model, x) = trimmed(Mode::Transient);
        let mut answer = Measurement::new(model.signature());
        model.measure(&x, &CRUISE, Jacobians::StateAndInput, &mut answer).unwrap();
        let sd = answer.y.iter().map(|y| 0.002 * y.abs().max(1e-3)).collect();
        Self { x, answer, sd }
    }

    /// A filter that estimates the spool speeds and the first so many health parameters.
    fn filter(&self, model: Box<dyn Model>, method: Value, health: usize) -> Box<dyn Estimator> {
        let states = model.signature().states.len();
        let variances = |of_state: f64, of_health: f64| {
            let variance =
                |i| if i < states { of_state } else { of_health * f64::from(i < states + health) };
            diagonal(self.x.len(), variance)
        };
        let tuning = json!({
            "q": variances(0.01, 1e-8),
            "r": diagonal(self.sd.len(), |i| self.sd[i].powi(2)),
            "p0": variances(1.0, 1e-6),
            "x0": self.x,
        });
        let spec = json!({"tuning": tuning, "method": method}).to_string();
        serde_json::from_str::<FilterSpec>(&spec).unwrap().build(model).unwrap()
    }

    /// The method of a tuner filter, whose covariance is where the extended filter's settles.
    fn tuner_method(&self, tuners: usize, single_call: bool) -> Value {
        let mut extended = self.filter(engine(), json!({"kind": "kalman"}), tuners);
        let sample = Sample::new(&self.answer.y, &CRUISE, extended.model().sample_period());
        (0..1000).for_each(|_| extended.step(&sample).unwrap());
        let point = json!({
            "at": [],
            "covariance": Padded::from(&extended.covariance()),
            "sensitivity": Padded::from(&self.answer.dy_dx),
        });
        json!({"kind": "steady_gain", "axes": [], "points": [point], "health_step": 1.0, "single_call": single_call})
    }

    /// The engine, linearised here. The inputs stay at their trim, so their slopes are left out.
    fn linear_model(&self) -> Box<dyn Model> {
        let (mut engine, Measurement { y, z, dy_dx, dz_dx, .. }) = (engine(), &self.answer);
        let (size, period) = (self.x.len(), engine.sample_period());
        let mut transition = Padded::zeros(size, size).to_matrix();
        engine
            .predict(&self.x, &CRUISE, period, &mut self.x.clone(), Some(&mut transition))
            .unwrap();
        let [dynamics, sensors, outputs] = [&transition, dy_dx, dz_dx].map(|slopes| {
            Table::from(Padded::from(&slopes.clone().resize_horizontally(size + CRUISE.len(), 0.0)))
        });
        let point = json!({
            "trim": ([&self.x[..], &CRUISE].concat()),
            "values": ([&y[..], z].concat()),
            "dynamics": dynamics[..engine.signature().states.len()],
            "sensitivities": ([sensors, outputs].concat()),
        });
        let spec = json!({"kind": "linear", "signature": engine.signature(), "sample_period": period, "continuous": false, "points": [point]});
        serde_json::from_str::<ModelSpec>(&spec.to_string()).unwrap().build(None).unwrap()
    }
}

fn engine() -> Box<dyn Model> {
    trimmed(Mode::Transient).0
}

fn diagonal(size: usize, element: impl Fn(usize) -> f64) -> Padded {
    Padded::from_fn(size, size, |i, j| if i == j { element(i) } else { 0.0 })
}

pub fn steps(criterion: &mut Criterion) {
    let point = Point::new();
    let mut rows = noise(point.sd.len());
    for row in &mut rows {
        for (y, (mean, sd)) in zip(row, zip(&point.answer.y, &point.sd)) {
            *y = mean + sd * *y;
        }
    }
    let all = engine().signature().health.len();
    for (name, model, method, health) in [
        ("extended kalman", engine(), json!({"kind": "kalman"}), all),
        ("unscented", engine(), json!({"kind": "unscented", "spread": 0.5}), all),
        ("otkf", point.linear_model(), point.tuner_method(TUNERS, false), TUNERS),
        ("otekf", engine(), point.tuner_method(TUNERS, true), TUNERS),
        ("fixed-wear ekf", engine(), point.tuner_method(0, true), 0),
    ] {
        let mut filter = point.filter(model, method, health);
        time_steps(criterion, &format!("on the engine/{name}"), &mut *filter, &rows, &CRUISE);
    }
}

//! Random linear systems, and the filters on them, as JSON.

use gaspath_core::description::{FilterSpec, ModelSpec};
use gaspath_core::estimator::Estimator;
use serde_json::{Value, json};

/// Uniform, with unit variance.
pub fn random(rng: &mut fastrand::Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| (rng.f64() - 0.5) * 12f64.sqrt()).collect()
}

pub fn diagonal(size: usize, value: f64) -> Vec<Vec<f64>> {
    (0..size).map(|i| (0..size).map(|j| if i == j { value } else { 0.0 }).collect()).collect()
}

/// Stable continuous-time states driven by health, without inputs.
pub fn model(states: usize, health: usize, sensors: usize) -> Value {
    let (size, mut rng) = (states + health, fastrand::Rng::with_seed(0));
    let named = |prefix: &str, count: usize| -> Vec<Value> {
        (0..count).map(|i| json!({"name": format!("{prefix}{i}")})).collect()
    };
    let mut dynamics: Vec<_> = (0..states).map(|_| random(&mut rng, size)).collect();
    for (i, row) in dynamics.iter_mut().enumerate() {
        row[i] -= 2.0 * (states as f64).sqrt();
    }
    json!({
        "kind": "linear",
        "signature": {
            "states": named("x", states),
            "health": named("h", health),
            "sensors": named("y", sensors),
        },
        "sample_period": 0.1,
        "continuous": true,
        "points": [{
            "trim": vec![0.0; size],
            "values": vec![0.0; sensors],
            "dynamics": dynamics,
            "sensitivities": (0..sensors).map(|_| random(&mut rng, size)).collect::<Vec<_>>(),
        }],
    })
}

/// Each kind of filter by name, for a model of these sizes.
pub fn filters(size: usize, sensors: usize) -> Vec<(&'static str, Value)> {
    let huber = json!({
        "threshold": 1.399,
        "outliers_inform": false,
        "max_isolated": 2,
        "isolation_threshold": 2.0,
        "isolation_window": 20.0,
    });
    let rates = json!({"max_rise": vec![0.01; size]});
    let general =
        json!({"upper": vec![0.0; size], "equalities": {"a": [vec![1.0; size]], "b": [-1.0]}});
    let filter = |method: Value, huber: &Value, constraints: &Value| {
        let tuning = json!({
            "q": diagonal(size, 1e-4),
            "r": diagonal(sensors, 1.0),
            "p0": diagonal(size, 1.0),
            "x0": vec![0.0; size],
            "constraints": constraints,
        });
        json!({"tuning": tuning, "method": method, "huber": huber})
    };
    let (kalman, none) = (json!({"kind": "kalman"}), Value::Null);
    let minimax = json!({"kind": "h_infinity", "weight": diagonal(size, 0.01)});
    let point = json!({"at": [], "covariance": diagonal(size, 1e-3), "sensitivity": vec![vec![0.01; size]; sensors]});
    let steady = json!({"kind": "steady_gain", "axes": [], "points": [point], "health_step": 0.5, "single_call": true});
    vec![
        ("kalman", filter(kalman.clone(), &none, &none)),
        ("kalman, rate limits", filter(kalman.clone(), &none, &rates)),
        ("h-infinity", filter(minimax.clone(), &none, &none)),
        ("h-infinity, equality", filter(minimax, &none, &general)),
        ("huber", filter(kalman.clone(), &huber, &none)),
        ("huber, rate limits", filter(kalman, &huber, &rates)),
        ("unscented", filter(json!({"kind": "unscented", "spread": 0.5}), &none, &none)),
        ("steady gain", filter(steady, &none, &none)),
    ]
}

pub fn build(model: &Value, filter: &Value) -> Box<dyn Estimator> {
    let model: ModelSpec = serde_json::from_str(&model.to_string()).unwrap();
    let filter: FilterSpec = serde_json::from_str(&filter.to_string()).unwrap();
    filter.build(model.build(None).unwrap()).unwrap()
}

//! The monitor allocates nothing while it finds, accepts and undoes events.

use gaspath_core::estimator::{Maintenance, Sample, SensorStatus};
use serde_json::{Value, json};

use crate::common;

#[test]
fn events_and_maintenance_allocate_nothing() {
    run_without_allocating(&json!({}));
}

#[test]
fn nor_do_they_with_an_inexact_model() {
    let none = common::diagonal(6, 0.0);
    run_without_allocating(&json!({
        "phases": [{"sensors": [0, 1, 2, 3, 4, 5], "noise": none, "shared_noise": none}],
        "influence_sd": vec![vec![0.01; 4]; 6],
        "wanders": [{"memory": 20.0, "pattern": vec![1e-4; 6], "shared": false}],
    }));
}

fn run_without_allocating(discrepancy: &Value) {
    let tuning = json!({
        "r": common::diagonal(6, 1e-6),
        "p0": common::diagonal(4, 1e-6),
        "x0": vec![0.0; 4],
        "constraints": {"max_rise": vec![1e-4; 4]},
    });
    let method = json!({"kind": "monitor", "washed": ["h0"], "discrepancy": discrepancy});
    let mut monitor =
        common::build(&common::model(0, 4, 6), &json!({"tuning": tuning, "method": method}));
    let mut rng = fastrand::Rng::with_seed(1);
    let mut rows: Vec<_> = (0..200).map(|_| common::random(&mut rng, 6)).collect();
    for (k, y) in rows.iter_mut().enumerate() {
        y[2] += if (50..100).contains(&k) { 10.0 } else { 0.0 };
        y.iter_mut().for_each(|y| *y = 1e-3 * *y + if k >= 150 { 0.02 } else { 0.0 });
    }

    let mut statuses = Vec::with_capacity(rows.len());
    let counted = allocation_counter::measure(|| {
        for y in &rows {
            monitor.step(&Sample::new(y, &[], 0.1)).unwrap();
            statuses.push(monitor.estimate().status[2]);
        }
        for work in [Maintenance::Wash, Maintenance::Module("h1"), Maintenance::Sensor(2)] {
            monitor.maintain(work).unwrap();
        }
    });
    assert_eq!(counted.count_total, 0);
    assert_eq!([statuses[90], statuses[140]], [SensorStatus::Bias, SensorStatus::Ok]);
}

//! The filters on random linear models.

use criterion::{Criterion, Throughput};
use gaspath_core::description::FilterSpec;
use gaspath_core::estimator::{Estimator, Sample};
use gaspath_core::linalg::LANES;
use serde_json::{Value, json};

use crate::common;

const PERIOD: f64 = 0.1;

/// So many rows that the processor cannot learn which branches they take.
pub fn noise(sensors: usize) -> Vec<Vec<f64>> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..4096).map(|_| common::random(&mut rng, sensors)).collect()
}

/// Times one step, going round the rows.
pub fn time_steps(
    criterion: &mut Criterion,
    name: &str,
    estimator: &mut dyn Estimator,
    rows: &[Vec<f64>],
    u: &[f64],
) {
    let (period, mut rows) = (estimator.model().sample_period(), rows.iter().cycle());
    criterion.bench_function(name, |bencher| {
        bencher.iter(|| estimator.step(&Sample::new(rows.next().unwrap(), u, period)).unwrap());
    });
}

fn kalman(size: usize, sensors: usize) -> Value {
    common::filters(size, sensors).swap_remove(0).1
}

pub fn steps(criterion: &mut Criterion) {
    for (states, health, sensors) in [(0, 11, 16), (16, 8, 12)] {
        let (model, size) = (common::model(states, health, sensors), states + health);
        for (name, filter) in common::filters(size, sensors) {
            let (name, mut estimator) =
                (format!("{size} x {sensors}/{name}"), common::build(&model, &filter));
            time_steps(criterion, &name, &mut *estimator, &noise(sensors), &[]);
        }
    }
}

pub fn monitor(criterion: &mut Criterion) {
    let tuning = json!({
        "r": common::diagonal(16, 1e-6),
        "p0": common::diagonal(11, 1e-6),
        "x0": vec![0.0; 11],
    });
    let filter = json!({"tuning": tuning, "method": {"kind": "monitor"}});
    let mut rows = noise(16);
    rows.iter_mut().flatten().for_each(|y| *y *= 1e-3);
    let mut monitor = common::build(&common::model(0, 11, 16), &filter);
    time_steps(criterion, "11 x 16/monitor", &mut *monitor, &rows, &[]);
}

pub fn smoother(criterion: &mut Criterion) {
    let mut estimator = common::build(&common::model(0, 11, 16), &kalman(11, 16));
    let rows = &noise(16)[..100];
    let mut group = criterion.benchmark_group("11 x 16");
    group.throughput(Throughput::Elements(rows.len() as u64));
    group.bench_function("smoother, 100 rows", |bencher| {
        bencher.iter(|| {
            estimator.record().unwrap();
            rows.iter().for_each(|y| estimator.step(&Sample::new(y, &[], PERIOD)).unwrap());
            estimator.smoothed().unwrap()
        });
    });
}

pub fn lockstep(criterion: &mut Criterion) {
    let filter = kalman(11, 16);
    let mut estimator = common::build(&common::model(0, 11, 16), &filter);
    let spec: FilterSpec = serde_json::from_str(&filter.to_string()).unwrap();
    let mut lockstep = spec.lockstep(&mut *estimator).unwrap().unwrap();
    lockstep.restart();
    let rows = noise(16);
    let mut flights = rows.as_chunks::<LANES>().0.iter().cycle();
    let mut group = criterion.benchmark_group("11 x 16");
    group.throughput(Throughput::Elements(LANES as u64));
    group.bench_function("kalman, 8 engines in lockstep", |bencher| {
        bencher.iter(|| {
            let readings = flights.next().unwrap().each_ref().map(Vec::as_slice);
            assert_eq!(lockstep.step(readings, PERIOD), 0);
        });
    });
}

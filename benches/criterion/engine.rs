//! The turbofan in cruise.

use criterion::Criterion;
use gaspath_core::engine::{Conditions, Mode, ModelSpec};
use gaspath_core::model::{Jacobians, Measurement, Model};

/// Altitude, Mach number, ISA deviation and fuel flow.
pub const CRUISE: [f64; 4] = [11_300.0, 0.7, 5.0, 0.27];

/// A new engine, and its steady state in cruise.
pub fn trimmed(mode: Mode) -> (Box<dyn Model>, Vec<f64>) {
    let design = include_str!("../../rust/core/tests/suite/engine_design.json");
    let (design, conditions) = (serde_json::from_str(design).unwrap(), Conditions::Flight);
    let spec = ModelSpec { design, mode, conditions, health: None, sensors: None, outputs: None };
    let mut model = spec.build().unwrap();
    let mut x: Vec<_> = model.signature().estimated().map(|variable| variable.nominal).collect();
    model.trim(&mut x, &CRUISE).unwrap();
    (model, x)
}

/// Cruise with a fuel flow that swings by 5 % in so many calls, so that no answer is the last one.
fn swinging(calls: u32) -> impl FnMut() -> [f64; 4] {
    let swing = |k| 1.0 + 0.05 * (std::f64::consts::TAU * f64::from(k) / f64::from(calls)).sin();
    let flows: Vec<_> = (0..calls).map(|k| CRUISE[3] * swing(k)).collect();
    let mut flows = flows.into_iter().cycle();
    move || [CRUISE[0], CRUISE[1], CRUISE[2], flows.next().unwrap()]
}

pub fn solves(criterion: &mut Criterion) {
    for (name, wanted) in [("", Jacobians::None), (" and Jacobians", Jacobians::State)] {
        let ((mut model, x), mut inputs) = (trimmed(Mode::FuelFlow), swinging(7));
        let mut answer = Measurement::new(model.signature());
        criterion.bench_function(&format!("engine/steady solve{name}"), |bencher| {
            bencher.iter(|| model.measure(&x, &inputs(), wanted, &mut answer).unwrap());
        });
    }

    let ((mut model, mut x), mut inputs) = (trimmed(Mode::Transient), swinging(400));
    let (mut next, period) = (x.clone(), model.sample_period());
    criterion.bench_function("engine/transient step", |bencher| {
        bencher.iter(|| {
            model.predict(&x, &inputs(), period, &mut next, None).unwrap();
            std::mem::swap(&mut x, &mut next);
        });
    });
}

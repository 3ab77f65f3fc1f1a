//! The turbofan as a model and as a plant.

use gaspath_core::Error;
use gaspath_core::block::Block;
use gaspath_core::engine::{Conditions, Control, Design, Mode, ModelSpec};
use gaspath_core::model::{Jacobians, Measurement, Model};
use gaspath_core::plant::PlantSpec;
use nalgebra::DMatrix;

const MODES: [Mode; 3] = [Mode::FanSpeed, Mode::FuelFlow, Mode::Transient];

fn spec(mode: Mode) -> ModelSpec {
    let design: Design = serde_json::from_str(include_str!("engine_design.json")).unwrap();
    let conditions = Conditions::Flight;
    ModelSpec { design, mode, conditions, health: None, sensors: None, outputs: None }
}

/// A worn engine in cruise; in a transient, away from steady state.
fn cruise(spec: &ModelSpec) -> (Vec<f64>, Vec<f64>) {
    let health = (0..11).map(|i| 0.004 * f64::from(i % 4) - 0.01);
    let states = [3900.0, 12_700.0].into_iter().filter(|_| spec.mode == Mode::Transient);
    let condition = match spec.conditions {
        Conditions::Flight => [11_300.0, 0.7, 5.0],
        Conditions::Inlet => [30e3, 42e3, 255.0],
    };
    let power = if spec.mode == Mode::FanSpeed { 3900.0 } else { 0.27 };
    (states.chain(health).collect(), condition.into_iter().chain([power]).collect())
}

fn measure(model: &mut dyn Model, x: &[f64], u: &[f64], wanted: Jacobians) -> Measurement {
    let mut out = Measurement::new(model.signature());
    model.measure(x, u, wanted, &mut out).unwrap();
    out
}

/// Compares with central differences of `function`, in relative terms.
fn assert_jacobian(
    jacobian: &DMatrix<f64>,
    at: &[f64],
    mut function: impl FnMut(&[f64]) -> Vec<f64>,
) {
    for column in 0..at.len() {
        let scale = at[column].abs().max(1.0);
        let [less, more] = [-1e-5, 1e-5].map(|step| {
            let mut moved = at.to_vec();
            moved[column] += step * scale;
            function(&moved)
        });
        for row in 0..less.len() {
            let error = jacobian[(row, column)] * scale - (more[row] - less[row]) / 2e-5;
            let allowed =
                1e-4 * more[row].abs().max(1e-9) + 1e-5 * (more[row] - less[row]).abs() / 2e-5;
            assert!(error.abs() <= allowed, "row {row}, column {column}: {error} of {}", more[row]);
        }
    }
}

#[test]
fn jacobians_match_central_differences() {
    for (mode, variant) in MODES.into_iter().flat_map(|mode| [(mode, false), (mode, true)]) {
        let mut spec = spec(mode);
        if variant {
            spec.conditions = Conditions::Inlet;
            spec.design.exhaust.mixed = true;
        }
        let (model, (x, u)) = (&mut *spec.build().unwrap(), cruise(&spec));
        let exact = measure(model, &x, &u, Jacobians::StateAndInput);
        assert!(exact.in_range);
        assert_jacobian(&exact.dy_dx, &x, |x| measure(model, x, &u, Jacobians::None).y);
        assert_jacobian(&exact.dz_dx, &x, |x| measure(model, x, &u, Jacobians::None).z);
        assert_jacobian(&exact.dy_du, &u, |u| measure(model, &x, u, Jacobians::None).y);

        let (mut next, mut transition) = (x.clone(), DMatrix::zeros(x.len(), x.len()));
        model.predict(&x, &u, 1.0, &mut next, Some(&mut transition)).unwrap();
        assert_jacobian(&transition, &x, |x| {
            model.predict(x, &u, 1.0, &mut next, None).unwrap();
            next.clone()
        });

        let cheaper = measure(model, &x, &u, Jacobians::State);
        assert!((cheaper.dz_dx - &exact.dz_dx).norm() < 1e-5 * exact.dz_dx.norm());
        let plain = measure(model, &x, &u, Jacobians::None);
        assert!(plain.y.iter().zip(&exact.y).all(|(a, b)| (a / b - 1.0).abs() < 1e-9));
    }
}

#[test]
fn a_trimmed_engine_stays_where_it_is() {
    let spec = spec(Mode::Transient);
    let (mut model, (mut x, u)) = (spec.build().unwrap(), cruise(&spec));
    model.trim(&mut x, &u).unwrap();
    let mut next = x.clone();
    model.predict(&x, &u, 0.015, &mut next, None).unwrap();
    assert!((next[0] - x[0]).abs() < 1e-7 && (next[1] - x[1]).abs() < 1e-7);
    assert!((x[0] - 3900.0).abs() > 10.0);
}

#[test]
fn memory_continues_bit_for_bit_and_outlives_a_failure() {
    for mode in MODES {
        let spec = spec(mode);
        let (mut first, mut second) = (spec.build().unwrap(), spec.build().unwrap());
        let (x, mut u) = cruise(&spec);
        measure(&mut *first, &x, &u, Jacobians::None);
        second.memory_mut().copy_from_slice(first.memory());
        for absurd in [-1e-3, -1.0, 1e9] {
            let mut out = Measurement::new(first.signature());
            let failure =
                first.measure(&x, &[u[0], u[1], u[2], absurd], Jacobians::State, &mut out);
            assert!(matches!(failure, Err(Error::Model(_))), "{mode:?} at {absurd}: {:?}", out.y);
        }
        for _ in 0..5 {
            u[3] *= 1.01;
            let [a, b] =
                [&mut first, &mut second].map(|m| measure(&mut **m, &x, &u, Jacobians::None));
            assert_eq!((a.y, a.z), (b.y, b.z));
        }
    }
}

#[test]
fn a_useless_memory_does_not_change_the_answer() {
    let spec = spec(Mode::FuelFlow);
    let (mut model, (x, u)) = (spec.build().unwrap(), cruise(&spec));
    let cold = measure(&mut *model, &x, &u, Jacobians::None);
    for junk in [f64::NAN, 1e300, -1.0, 0.7] {
        model.memory_mut().fill(junk);
        let again = measure(&mut *model, &x, &u, Jacobians::None);
        assert!((again.z[0] / cold.z[0] - 1.0).abs() < 1e-9);
    }
}

fn plant(control: Control) -> (Box<dyn Block>, Vec<f64>) {
    let plant = PlantSpec { model: spec(Mode::Transient), control: Some(control) }.build().unwrap();
    let inputs = plant.interface().inputs.iter().map(|input| input.nominal).collect();
    (plant, inputs)
}

#[test]
fn a_plant_restores_and_divides_long_steps() {
    let ((mut first, mut inputs), (mut second, _)) =
        (plant(Control::FanSpeed), plant(Control::FanSpeed));
    first.step(&inputs, 0.0).unwrap();
    inputs[3] = 80.0;
    first.step(&inputs, 0.015).unwrap();
    second.restore(&first.state()).unwrap();

    let mut beyond_the_stop = inputs.clone();
    beyond_the_stop[3] = 100.0;
    assert!(first.step(&beyond_the_stop, 0.3).is_err());
    let before = first.outputs()[0];
    first.step(&vec![f64::NAN; inputs.len()], 4.0 * 0.015).unwrap();
    (0..4).for_each(|_| second.step(&inputs, 0.015).unwrap());
    assert_eq!(first.outputs(), second.outputs());
    assert!(first.outputs()[0] > before);
    assert!(plant(Control::Estimates).0.restore(&first.state()).is_err());
}

#[test]
fn no_call_allocates_even_from_cold() {
    let spec = spec(Mode::Transient);
    let (mut model, (mut x, u)) = (spec.build().unwrap(), cruise(&spec));
    let (mut out, mut next) = (Measurement::new(model.signature()), x.clone());
    let mut transition = DMatrix::zeros(x.len(), x.len());
    let (mut plant, inputs) = plant(Control::Estimates);

    let allocations = allocation_counter::measure(|| {
        model.measure_and_predict(&x, &u, 0.015, &mut out, &mut next).unwrap();
        model.measure(&x, &u, Jacobians::StateAndInput, &mut out).unwrap();
        model.predict(&x, &u, 0.015, &mut next, Some(&mut transition)).unwrap();
        model.trim(&mut x, &u).unwrap();
        (0..3).for_each(|_| plant.step(&inputs, 0.1).unwrap());
    });
    assert_eq!(allocations.count_total, 0);
}

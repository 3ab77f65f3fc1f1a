//! What no real block does on demand: panics, failures, and a record of the calls it gets.

use std::ffi::c_void;

use gaspath_core::Variable;
use gaspath_core::block::{Block, Interface};

use super::log::Logger;
use super::*;
use crate::Blueprint;

/// Adds up `dt`. Panics on a negative input.
struct Stopwatch(Interface, [f64; 1]);

impl Block for Stopwatch {
    fn interface(&self) -> &Interface {
        &self.0
    }
    fn step(&mut self, inputs: &[f64], dt: f64) -> Result<()> {
        assert!(inputs[0] >= 0.0, "a negative input");
        self.1[0] += dt;
        Ok(())
    }
    fn outputs(&self) -> &[f64] {
        &self.1
    }
    fn set_parameter(&mut self, _: usize, _: f64) -> Result<()> {
        Ok(())
    }
    fn state(&self) -> State {
        State::of(&self.1)
    }
    fn restore(&mut self, state: &State) -> Result<()> {
        state.read().map(|elapsed| self.1 = elapsed)
    }
}

fn started(simulates: bool) -> Slave {
    let time = vec![Variable::new("time", "s", "", 0.0)];
    let interface = Interface {
        inputs: time.clone(),
        outputs: time,
        sample_period: 2.0,
        simulates,
        ..Interface::default()
    };
    let make = move |_: &[f64]| Ok(Box::new(Stopwatch(interface.clone(), [0.0])) as Box<dyn Block>);
    let blueprint = Blueprint {
        owner: gaspath_core::upgrade::Owner::unknown(),
        sensors: 0..0,
        optional: 0,
        settings: Vec::new(),
        make: Box::new(make),
    };
    let mut slave = Slave::new(blueprint).unwrap();
    slave.change_mode(Transition::EnterInitialization).unwrap();
    slave.change_mode(Transition::ExitInitialization).unwrap();
    slave
}

#[test]
fn a_panic_comes_back_as_a_logged_error() {
    unsafe extern "C" fn keep(last: *mut c_void, _: Status, _: *const c_char, new: *const c_char) {
        *last.cast::<String>() = text(new).into();
    }
    let mut message = String::new();
    let log = Log::new(Some(Logger::Fmi3(keep)), (&raw mut message).cast(), true);
    let instance = instantiate(log, Kind::CoSimulation, || Ok(started(false)));
    unsafe {
        assert_eq!(set(instance, (&0, 1), (&-1.0, 1)), Status::Ok);
        assert_eq!(step(instance, 0.0, 2.0), Status::Error);
        free(instance);
    }
    assert_eq!(message, "internal error: a negative input");
}

#[test]
fn an_engine_takes_every_sample_and_an_estimator_one_a_step() {
    // Elapsed time as the block saw it, the sample's time, the count of samples, and time.
    let after_two_steps = |mut slave: Slave| {
        let warnings = [slave.step(0.0, 5.0), slave.step(5.0, 5.0)].map(|w| w.unwrap().is_some());
        (warnings, slave.values()[1..5].to_vec())
    };
    assert_eq!(after_two_steps(started(true)), ([false, false], vec![10.0, 8.0, 5.0, 10.0]));
    assert_eq!(after_two_steps(started(false)), ([true, false], vec![8.0, 6.0, 2.0, 10.0]));
}

#[test]
fn an_estimator_follows_an_importer_that_skips_ahead() {
    let mut slave = started(false);
    slave.step(0.0, 2.0).unwrap();
    slave.step(20.0, 2.0).unwrap();
    assert_eq!(slave.values()[1..5], [22.0, 20.0, 2.0, 22.0]);
}

#[test]
fn names_are_unique_across_roles() {
    let slave = started(false);
    let names: Vec<_> = slave.scalars().iter().map(|scalar| &scalar.variable.name).collect();
    assert_eq!(
        names,
        ["time", "time_out", "sample_time", "sample_count", "time_out_out", "open_inputs"]
    );
}

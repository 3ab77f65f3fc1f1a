//! The functions of FMI 2.0.

use std::ffi::{c_int, c_void};
use std::path::Path;

use super::log::{Fmi2Logger, Logger, c_string};
use super::*;
use crate::resources::{load, path_of_uri};

const MODEL_EXCHANGE: c_int = 0;
const CO_SIMULATION: c_int = 1;
const LAST_SUCCESSFUL_TIME: c_int = 2;
const TERMINATED: c_int = 3;

/// `fmi2CallbackFunctions`.
#[repr(C)]
struct Callbacks {
    logger: Option<Fmi2Logger>,
    unused: [*const c_void; 3],
    environment: *mut c_void,
}

/// `fmi2EventInfo`.
#[repr(C)]
#[derive(Default)]
struct EventInfo {
    /// Whether to iterate, whether to terminate, and whether nominals or states have changed.
    requests: [c_int; 4],
    has_next_time: c_int,
    next_time: f64,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetTypesPlatform() -> *const c_char {
    c"default".as_ptr()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetVersion() -> *const c_char {
    c"2.0".as_ptr()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2Instantiate(
    name: *const c_char,
    kind: c_int,
    guid: *const c_char,
    resources: *const c_char,
    callbacks: *const Callbacks,
    _visible: c_int,
    debug: c_int,
) -> *mut Instance {
    let (logger, environment) =
        callbacks.as_ref().map_or((None, null_mut()), |given| (given.logger, given.environment));
    let logger =
        logger.map(|callback| Logger::Fmi2 { callback, instance_name: c_string(&text(name)) });
    let log = Log::new(logger, environment, debug != 0);
    let find = || load(Path::new(&path_of_uri(&text(resources))?), &text(guid));
    match kind {
        MODEL_EXCHANGE => instantiate(log, Kind::ModelExchange, find),
        CO_SIMULATION => instantiate(log, Kind::CoSimulation, find),
        _ => instantiate(log, Kind::CoSimulation, no_such_kind),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SetDebugLogging(
    instance: *mut Instance,
    on: c_int,
    count: usize,
    categories: *const *const c_char,
) -> Status {
    set_logging(instance, on != 0, count, categories)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SetupExperiment(
    instance: *mut Instance,
    _has_tolerance: c_int,
    _tolerance: f64,
    start: f64,
    has_stop: c_int,
    stop: f64,
) -> Status {
    call(instance, |Instance { slave, .. }| slave.start_at(start, (has_stop != 0).then_some(stop)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2EnterInitializationMode(instance: *mut Instance) -> Status {
    change_mode(instance, Transition::EnterInitialization)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2DoStep(
    instance: *mut Instance,
    t: f64,
    h: f64,
    _no_rollback: c_int,
) -> Status {
    step(instance, t, h)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2FreeInstance(instance: *mut Instance) {
    free(instance)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2ExitInitializationMode(instance: *mut Instance) -> Status {
    change_mode(instance, Transition::ExitInitialization)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2Terminate(instance: *mut Instance) -> Status {
    change_mode(instance, Transition::Terminate)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2Reset(instance: *mut Instance) -> Status {
    call(instance, |Instance { slave, .. }| slave.reset())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetReal(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *mut f64,
) -> Status {
    get(instance, (references, count), (values, count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SetReal(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *const f64,
) -> Status {
    set(instance, (references, count), (values, count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetInteger(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *mut i32,
) -> Status {
    get(instance, (references, count), (values, count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SetInteger(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *const i32,
) -> Status {
    set(instance, (references, count), (values, count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetFMUstate(instance: *mut Instance, state: *mut *mut State) -> Status {
    get_state(instance, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SetFMUstate(instance: *mut Instance, state: *const State) -> Status {
    set_state(instance, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2FreeFMUstate(instance: *mut Instance, state: *mut *mut State) -> Status {
    free_state(instance, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SerializedFMUstateSize(
    instance: *mut Instance,
    state: *const State,
    size: *mut usize,
) -> Status {
    state_size(instance, state, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SerializeFMUstate(
    instance: *mut Instance,
    state: *const State,
    buffer: *mut u8,
    size: usize,
) -> Status {
    serialize(instance, state, buffer, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2DeSerializeFMUstate(
    instance: *mut Instance,
    bytes: *const u8,
    size: usize,
    state: *mut *mut State,
) -> Status {
    deserialize(instance, bytes, size, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetRealStatus(
    instance: *mut Instance,
    kind: c_int,
    value: *mut f64,
) -> Status {
    match (instance.as_ref(), kind, value.as_mut()) {
        (Some(instance), LAST_SUCCESSFUL_TIME, Some(value)) => *value = instance.slave.time(),
        _ => return Status::Discard,
    }
    Status::Ok
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetBooleanStatus(
    _: *mut Instance,
    kind: c_int,
    value: *mut c_int,
) -> Status {
    match (kind, value.as_mut()) {
        (TERMINATED, Some(value)) => *value = 0,
        _ => return Status::Discard,
    }
    Status::Ok
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetStatus() -> Status {
    Status::Discard
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetIntegerStatus() -> Status {
    Status::Discard
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2GetStringStatus() -> Status {
    Status::Discard
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2SetTime(instance: *mut Instance, time: f64) -> Status {
    set_time(instance, time)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2NewDiscreteStates(
    instance: *mut Instance,
    info: *mut EventInfo,
) -> Status {
    write_all(&[info], || EventInfo { has_next_time: 1, ..EventInfo::default() });
    handle_event(instance, info.as_mut().map_or(null_mut(), |info| &raw mut info.next_time))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi2CompletedIntegratorStep(
    instance: *mut Instance,
    _no_rollback: c_int,
    has_event: *mut c_int,
    has_terminated: *mut c_int,
) -> Status {
    answer_nothing(instance, &[has_event, has_terminated])
}

nothing_to_do! {
    fmi2EnterEventMode fmi2EnterContinuousTimeMode fmi2SetContinuousStates fmi2GetContinuousStates
    fmi2GetDerivatives fmi2GetEventIndicators fmi2GetNominalsOfContinuousStates
}

no_such_variables! { fmi2GetBoolean fmi2SetBoolean fmi2GetString fmi2SetString }

unsupported! {
    fmi2GetDirectionalDerivative fmi2SetRealInputDerivatives fmi2GetRealOutputDerivatives
    fmi2CancelStep
}

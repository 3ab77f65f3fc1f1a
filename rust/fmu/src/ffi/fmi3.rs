//! The functions of FMI 3.0. `fmi3Boolean` is C's `bool`, which is Rust's.

use std::ffi::c_void;
use std::path::Path;

use super::log::{Fmi3Logger, Logger};
use super::*;
use crate::resources::load;

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3GetVersion() -> *const c_char {
    c"3.0".as_ptr()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3InstantiateCoSimulation(
    _name: *const c_char,
    token: *const c_char,
    resources: *const c_char,
    _visible: bool,
    debug: bool,
    uses_event_mode: bool,
    _may_return_early: bool,
    _intermediate_variables: *const u32,
    _intermediate_count: usize,
    environment: *mut c_void,
    logger: Option<Fmi3Logger>,
    _intermediate_update: *const c_void,
) -> *mut Instance {
    instantiate(Log::new(logger.map(Logger::Fmi3), environment, debug), Kind::CoSimulation, || {
        ensure!(!uses_event_mode, "this FMU has no event mode in co-simulation");
        find(resources, token)
    })
}

unsafe fn find(resources: *const c_char, token: *const c_char) -> Result<Slave> {
    ensure!(!resources.is_null(), "this FMU needs the path of its resources");
    load(Path::new(&*text(resources)), &text(token))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3InstantiateModelExchange(
    _name: *const c_char,
    token: *const c_char,
    resources: *const c_char,
    _visible: bool,
    debug: bool,
    environment: *mut c_void,
    logger: Option<Fmi3Logger>,
) -> *mut Instance {
    instantiate(Log::new(logger.map(Logger::Fmi3), environment, debug), Kind::ModelExchange, || {
        find(resources, token)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3InstantiateScheduledExecution(
    _name: *const c_char,
    _token: *const c_char,
    _resources: *const c_char,
    _visible: bool,
    debug: bool,
    environment: *mut c_void,
    logger: Option<Fmi3Logger>,
) -> *mut Instance {
    instantiate(
        Log::new(logger.map(Logger::Fmi3), environment, debug),
        Kind::CoSimulation,
        no_such_kind,
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SetDebugLogging(
    instance: *mut Instance,
    on: bool,
    count: usize,
    categories: *const *const c_char,
) -> Status {
    set_logging(instance, on, count, categories)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3EnterInitializationMode(
    instance: *mut Instance,
    _has_tolerance: bool,
    _tolerance: f64,
    start: f64,
    has_stop: bool,
    stop: f64,
) -> Status {
    call(instance, |Instance { slave, .. }| {
        slave.start_at(start, has_stop.then_some(stop))?;
        slave.change_mode(Transition::EnterInitialization)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3DoStep(
    instance: *mut Instance,
    t: f64,
    h: f64,
    _no_rollback: bool,
    has_event: *mut bool,
    has_terminated: *mut bool,
    has_returned_early: *mut bool,
    time_reached: *mut f64,
) -> Status {
    let status = step(instance, t, h);
    write_all(&[has_event, has_terminated, has_returned_early], || false);
    if let (Some(instance), Some(time)) = (instance.as_ref(), time_reached.as_mut()) {
        *time = instance.slave.time();
    }
    status
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3FreeInstance(instance: *mut Instance) {
    free(instance)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3ExitInitializationMode(instance: *mut Instance) -> Status {
    change_mode(instance, Transition::ExitInitialization)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3Terminate(instance: *mut Instance) -> Status {
    change_mode(instance, Transition::Terminate)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3Reset(instance: *mut Instance) -> Status {
    call(instance, |Instance { slave, .. }| slave.reset())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3GetFloat64(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *mut f64,
    value_count: usize,
) -> Status {
    get(instance, (references, count), (values, value_count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SetFloat64(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *const f64,
    value_count: usize,
) -> Status {
    set(instance, (references, count), (values, value_count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3GetInt32(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *mut i32,
    value_count: usize,
) -> Status {
    get(instance, (references, count), (values, value_count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SetInt32(
    instance: *mut Instance,
    references: *const u32,
    count: usize,
    values: *const i32,
    value_count: usize,
) -> Status {
    set(instance, (references, count), (values, value_count))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3GetFMUState(instance: *mut Instance, state: *mut *mut State) -> Status {
    get_state(instance, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SetFMUState(instance: *mut Instance, state: *const State) -> Status {
    set_state(instance, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3FreeFMUState(instance: *mut Instance, state: *mut *mut State) -> Status {
    free_state(instance, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SerializedFMUStateSize(
    instance: *mut Instance,
    state: *const State,
    size: *mut usize,
) -> Status {
    state_size(instance, state, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SerializeFMUState(
    instance: *mut Instance,
    state: *const State,
    buffer: *mut u8,
    size: usize,
) -> Status {
    serialize(instance, state, buffer, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3DeserializeFMUState(
    instance: *mut Instance,
    bytes: *const u8,
    size: usize,
    state: *mut *mut State,
) -> Status {
    deserialize(instance, bytes, size, state)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3SetTime(instance: *mut Instance, time: f64) -> Status {
    set_time(instance, time)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3UpdateDiscreteStates(
    instance: *mut Instance,
    needs_update: *mut bool,
    has_terminated: *mut bool,
    has_new_nominals: *mut bool,
    has_new_states: *mut bool,
    has_next_time: *mut bool,
    next_time: *mut f64,
) -> Status {
    write_all(&[needs_update, has_terminated, has_new_nominals, has_new_states], || false);
    write_all(&[has_next_time], || true);
    handle_event(instance, next_time)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3CompletedIntegratorStep(
    instance: *mut Instance,
    _no_rollback: bool,
    has_event: *mut bool,
    has_terminated: *mut bool,
) -> Status {
    answer_nothing(instance, &[has_event, has_terminated])
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3GetNumberOfEventIndicators(
    instance: *mut Instance,
    count: *mut usize,
) -> Status {
    answer_nothing(instance, &[count])
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fmi3GetNumberOfContinuousStates(
    instance: *mut Instance,
    count: *mut usize,
) -> Status {
    answer_nothing(instance, &[count])
}

nothing_to_do! {
    fmi3EnterEventMode fmi3EnterContinuousTimeMode fmi3SetContinuousStates fmi3GetContinuousStates
    fmi3GetContinuousStateDerivatives fmi3GetEventIndicators fmi3GetNominalsOfContinuousStates
}

no_such_variables! {
    fmi3GetFloat32 fmi3SetFloat32 fmi3GetInt8 fmi3SetInt8 fmi3GetUInt8 fmi3SetUInt8 fmi3GetInt16
    fmi3SetInt16 fmi3GetUInt16 fmi3SetUInt16 fmi3GetUInt32 fmi3SetUInt32 fmi3GetInt64 fmi3SetInt64
    fmi3GetUInt64 fmi3SetUInt64 fmi3GetBoolean fmi3SetBoolean fmi3GetString fmi3SetString
    fmi3GetBinary fmi3SetBinary fmi3GetClock fmi3SetClock
}

unsupported! {
    fmi3GetNumberOfVariableDependencies fmi3GetVariableDependencies fmi3GetDirectionalDerivative
    fmi3GetAdjointDerivative fmi3EnterConfigurationMode fmi3ExitConfigurationMode
    fmi3GetIntervalDecimal fmi3GetIntervalFraction fmi3GetShiftDecimal fmi3GetShiftFraction
    fmi3SetIntervalDecimal fmi3SetIntervalFraction fmi3SetShiftDecimal fmi3SetShiftFraction
    fmi3EvaluateDiscreteStates fmi3EnterStepMode fmi3GetOutputDerivatives fmi3ActivateModelPartition
}

//! The C interface: what FMI 2 and FMI 3 share.
//!
//! # Safety
//! Every function here trusts the importer to keep the standard: a pointer is null or valid for
//! the count given, strings end in a zero byte, and one instance is in one call at a time.

#![allow(non_snake_case, unsafe_op_in_unsafe_fn)]

mod fmi2;
mod fmi3;
mod log;

use std::borrow::Cow;
use std::ffi::{CStr, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null_mut, slice_from_raw_parts, slice_from_raw_parts_mut};

use gaspath_core::{Error, Result, State, ensure};

use crate::{Slave, Transition, Type};
use log::{Category, Log};

/// The values of `fmi2Status`; `fmi3Status` has the same.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Ok,
    /// Only in the log: masters stop at any call that does not return `Ok`.
    Warning,
    Discard,
    Error,
}

/// The interface that an instance was made for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    ModelExchange,
    CoSimulation,
}

/// What `fmi2Component` and `fmi3Instance` point to.
struct Instance {
    slave: Slave,
    log: Log,
    kind: Kind,
}

/// Turns a panic into an error, since it must not unwind into C.
#[inline]
fn contained<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::Numerical(format!("internal error: {cause}")))
    })
}

/// Runs the body of an FMI function, and logs its failure.
#[inline]
unsafe fn call(instance: *mut Instance, body: impl FnOnce(&mut Instance) -> Result<()>) -> Status {
    let Some(instance) = instance.as_mut() else { return Status::Error };
    match contained(|| body(instance)) {
        Ok(()) => Status::Ok,
        Err(error) => {
            instance.log.write(Category::Error, &error);
            Status::Error
        }
    }
}

unsafe fn text<'a>(string: *const c_char) -> Cow<'a, str> {
    if string.is_null() { "".into() } else { CStr::from_ptr(string).to_string_lossy() }
}

#[inline]
unsafe fn array<'a, T>(start: *const T, count: usize) -> Result<&'a [T]> {
    if count == 0 { Ok(&[]) } else { slice_from_raw_parts(start, count).as_ref().ok_or_else(null) }
}

#[inline]
unsafe fn array_mut<'a, T>(start: *mut T, count: usize) -> Result<&'a mut [T]> {
    match count {
        0 => Ok(&mut []),
        _ => slice_from_raw_parts_mut(start, count).as_mut().ok_or_else(null),
    }
}

#[cold]
fn null() -> Error {
    Error::Invalid("an argument is a null pointer".into())
}

fn instantiate(log: Log, kind: Kind, load: impl FnOnce() -> Result<Slave>) -> *mut Instance {
    match contained(load) {
        Ok(slave) => Box::into_raw(Box::new(Instance { slave, log, kind })),
        Err(error) => {
            log.write(Category::Error, &error);
            null_mut()
        }
    }
}

fn no_such_kind() -> Result<Slave> {
    Err(Error::Invalid("this FMU is for co-simulation and Model Exchange only".into()))
}

unsafe fn free(instance: *mut Instance) {
    if !instance.is_null() {
        _ = catch_unwind(AssertUnwindSafe(|| drop(Box::from_raw(instance))));
    }
}

unsafe fn set_logging(
    instance: *mut Instance,
    on: bool,
    count: usize,
    categories: *const *const c_char,
) -> Status {
    call(instance, |Instance { log, .. }| {
        let names: Vec<_> = array(categories, count)?.iter().map(|&name| text(name)).collect();
        log.switch(on, &names)
    })
}

unsafe fn change_mode(instance: *mut Instance, transition: Transition) -> Status {
    call(instance, |Instance { slave, .. }| slave.change_mode(transition))
}

/// Runs the body of a function that only one interface has.
#[inline]
unsafe fn call_as(
    wanted: Kind,
    instance: *mut Instance,
    body: impl FnOnce(&mut Instance) -> Result<()>,
) -> Status {
    call(instance, |instance| {
        let kind = instance.kind;
        ensure!(kind == wanted, "this call is for {wanted:?}, and the instance is for {kind:?}");
        body(instance)
    })
}

impl Instance {
    /// Runs what may take samples, and logs its note and each status that it changes.
    #[inline]
    fn sample(&mut self, work: impl FnOnce(&mut Slave) -> Result<Option<String>>) -> Result<()> {
        let Self { slave, log, .. } = self;
        let before = log.is_on(Category::Event).then(|| (slave.values().to_vec(), slave.time()));
        if let Some(note) = work(slave)? {
            log.write(Category::Warning, &note);
        }
        if let Some((values, time)) = before {
            log.write_changed_codes(slave, &values, time);
        }
        Ok(())
    }
}

unsafe fn step(instance: *mut Instance, t: f64, h: f64) -> Status {
    call_as(Kind::CoSimulation, instance, |instance| instance.sample(|slave| slave.step(t, h)))
}

unsafe fn set_time(instance: *mut Instance, time: f64) -> Status {
    call_as(Kind::ModelExchange, instance, |Instance { slave, .. }| slave.set_time(time))
}

/// Handles an event, and writes the time of the next.
unsafe fn handle_event(instance: *mut Instance, next_time: *mut f64) -> Status {
    call_as(Kind::ModelExchange, instance, |instance| {
        ensure!(!next_time.is_null(), "there is nowhere to put the next event's time");
        instance.sample(|slave| {
            let (time, note) = slave.handle_event()?;
            next_time.write(time);
            Ok(note)
        })
    })
}

/// Answers a call of Model Exchange that has no work here, and zeroes the results that it has.
unsafe fn answer_nothing<T: Default>(instance: *mut Instance, results: &[*mut T]) -> Status {
    write_all(results, T::default);
    call_as(Kind::ModelExchange, instance, |_| Ok(()))
}

/// Importers pass null for results that they do not want.
unsafe fn write_all<T>(results: &[*mut T], value: impl Fn() -> T) {
    for result in results.iter().filter(|result| !result.is_null()) {
        result.write(value());
    }
}

/// A C type in which values are read and written.
trait Value: Copy + Into<f64> {
    const TYPE: Type;
    fn from_real(value: f64) -> Self;
}

impl Value for f64 {
    const TYPE: Type = Type::Real;
    fn from_real(value: f64) -> Self {
        value
    }
}

impl Value for i32 {
    const TYPE: Type = Type::Integer;
    fn from_real(value: f64) -> Self {
        value as i32
    }
}

unsafe fn get<T: Value>(
    instance: *mut Instance,
    (references, count): (*const u32, usize),
    (values, room): (*mut T, usize),
) -> Status {
    call(instance, |Instance { slave, .. }| {
        ensure!(count == room, "{count} scalar variables do not have {room} values");
        slave.get(array(references, count)?, T::TYPE, array_mut(values, count)?, T::from_real)
    })
}

unsafe fn set<T: Value>(
    instance: *mut Instance,
    (references, count): (*const u32, usize),
    (values, given): (*const T, usize),
) -> Status {
    call(instance, |Instance { slave, .. }| {
        ensure!(count == given, "{count} scalar variables do not have {given} values");
        slave.set(array(references, count)?, T::TYPE, array(values, count)?)
    })
}

unsafe fn get_state(instance: *mut Instance, state: *mut *mut State) -> Status {
    call(instance, |Instance { slave, .. }| {
        let slot = state.as_mut().ok_or_else(null)?;
        match slot.as_mut() {
            Some(reused) => *reused = slave.state(),
            None => *slot = Box::into_raw(Box::new(slave.state())),
        }
        Ok(())
    })
}

unsafe fn set_state(instance: *mut Instance, state: *const State) -> Status {
    call(instance, |Instance { slave, .. }| slave.restore(state.as_ref().ok_or_else(null)?))
}

unsafe fn free_state(instance: *mut Instance, state: *mut *mut State) -> Status {
    call(instance, |_| {
        if let Some(slot) = state.as_mut().filter(|slot| !slot.is_null()) {
            drop(Box::from_raw(std::mem::take(slot)));
        }
        Ok(())
    })
}

unsafe fn state_size(instance: *mut Instance, state: *const State, size: *mut usize) -> Status {
    call(instance, |Instance { slave, .. }| {
        *size.as_mut().ok_or_else(null)? = slave.serialize(state.as_ref().ok_or_else(null)?).len();
        Ok(())
    })
}

unsafe fn serialize(
    instance: *mut Instance,
    state: *const State,
    buffer: *mut u8,
    size: usize,
) -> Status {
    call(instance, |Instance { slave, .. }| {
        let bytes = slave.serialize(state.as_ref().ok_or_else(null)?);
        ensure!(size >= bytes.len(), "the state takes {} bytes, not {size}", bytes.len());
        array_mut(buffer, bytes.len())?.copy_from_slice(&bytes);
        Ok(())
    })
}

unsafe fn deserialize(
    instance: *mut Instance,
    bytes: *const u8,
    size: usize,
    state: *mut *mut State,
) -> Status {
    call(instance, |Instance { slave, .. }| {
        ensure!(!state.is_null(), "there is nowhere to put the state");
        // Written, never read: importers pass this pointer uninitialised.
        state.write(Box::into_raw(Box::new(slave.deserialize(array(bytes, size)?)?)));
        Ok(())
    })
}

/// Exports functions that the FMU has to have but does not offer: one missing symbol stops an
/// importer. C lets them ignore their other arguments.
macro_rules! unsupported {
    ($($name:ident)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(instance: *mut Instance) -> Status {
            let message = concat!("this FMU does not support ", stringify!($name));
            call(instance, |_| Err(Error::Invalid(message.into())))
        }
    )*};
}

/// Exports getters and setters of types that no variable has. Asking for none is legal.
macro_rules! no_such_variables {
    ($($name:ident)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(instance: *mut Instance, _: *const u32, count: usize) -> Status {
            call(instance, |_| {
                ensure!(count == 0, "this FMU has no variable for {}", stringify!($name));
                Ok(())
            })
        }
    )*};
}

/// Exports the functions of Model Exchange that have nothing to do without continuous states.
macro_rules! nothing_to_do {
    ($($name:ident)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(instance: *mut Instance) -> Status {
            answer_nothing::<()>(instance, &[])
        }
    )*};
}

use {no_such_variables, nothing_to_do, unsupported};

#[cfg(test)]
mod tests;

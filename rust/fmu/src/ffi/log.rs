//! Messages to the importer.

use std::ffi::{CStr, CString, c_char, c_void};
use std::fmt::Display;

use gaspath_core::{Error, Result};

use super::Status;
use crate::Slave;

/// The log categories that the model description declares.
#[derive(Clone, Copy)]
pub enum Category {
    Error,
    Warning,
    Event,
}

const NAMES: [&CStr; 3] = [c"logStatusError", c"logStatusWarning", c"logEvents"];
const STATUSES: [Status; 3] = [Status::Error, Status::Warning, Status::Ok];

pub type Fmi2Logger =
    unsafe extern "C" fn(*mut c_void, *const c_char, Status, *const c_char, *const c_char, ...);
pub type Fmi3Logger = unsafe extern "C" fn(*mut c_void, Status, *const c_char, *const c_char);

/// The importer's callback.
pub enum Logger {
    Fmi2 { callback: Fmi2Logger, instance_name: CString },
    Fmi3(Fmi3Logger),
}

/// Where messages go, and which do.
pub struct Log {
    logger: Option<Logger>,
    environment: *mut c_void,
    is_on: [bool; 3],
}

impl Log {
    pub fn new(logger: Option<Logger>, environment: *mut c_void, debug: bool) -> Self {
        let mut log = Self { logger, environment, is_on: [false; 3] };
        log.switch_all(debug);
        log
    }

    /// FMI 3 allows no message while logging is off. In FMI 2 a failure need not be silent.
    fn switch_all(&mut self, on: bool) {
        let tells_trouble = on || matches!(self.logger, Some(Logger::Fmi2 { .. }));
        self.is_on = [tells_trouble, tells_trouble, on];
    }

    pub fn is_on(&self, category: Category) -> bool {
        self.is_on[category as usize]
    }

    /// Switches the named categories, or all if none is named.
    pub fn switch(&mut self, on: bool, names: &[impl AsRef<str>]) -> Result<()> {
        if names.is_empty() {
            self.switch_all(on);
        }
        for name in names.iter().map(AsRef::as_ref) {
            let index = NAMES.iter().position(|known| known.to_bytes() == name.as_bytes());
            let unknown = || Error::Invalid(format!("{name} is not a log category of {NAMES:?}"));
            self.is_on[index.ok_or_else(unknown)?] = on;
        }
        Ok(())
    }

    #[cold]
    pub fn write(&self, category: Category, message: &dyn Display) {
        let (name, status) = (NAMES[category as usize].as_ptr(), STATUSES[category as usize]);
        let message = message.to_string();
        // SAFETY: the callback is the importer's, and every string outlives the call.
        match self.logger.as_ref().filter(|_| self.is_on(category)) {
            Some(Logger::Fmi2 { callback, instance_name }) => unsafe {
                // FMI 2 reads the message as a printf format, in which # names a variable.
                let format = c_string(&message.replace('%', "%%").replace('#', "##"));
                callback(self.environment, instance_name.as_ptr(), status, name, format.as_ptr());
            },
            Some(Logger::Fmi3(callback)) => unsafe {
                callback(self.environment, status, name, c_string(&message).as_ptr());
            },
            None => {}
        }
    }

    /// Reports each status that the last step changed.
    pub fn write_changed_codes(&self, slave: &Slave, before: &[f64], t: f64) {
        for ((scalar, now), before) in slave.scalars().iter().zip(slave.values()).zip(before) {
            let name = &scalar.variable.name;
            if let Some(label) = scalar.variable.labels.get(*now as usize).filter(|_| now != before)
            {
                self.write(Category::Event, &format_args!("at time {t}, {name} becomes {label}"));
            }
        }
    }
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

//! Events on their way to Python. They go as JSON, which keeps every digit: they are few.

use gaspath_core::events::Event;
use pyo3::prelude::*;

/// What a run has found: its records, and the events that may still change.
#[derive(Default)]
pub struct Found {
    pub records: Vec<Event>,
    pub ongoing: Vec<Event>,
}

impl Found {
    /// The two lists, if there is anything in them.
    pub fn json(&self) -> Option<String> {
        let is_empty = self.records.is_empty() && self.ongoing.is_empty();
        (!is_empty).then(|| serde_json::json!([self.records, self.ongoing]).to_string())
    }
}

/// A list of `gaspath.Event`.
pub fn to_python<'py>(py: Python<'py>, events: &[Event]) -> PyResult<Bound<'py, PyAny>> {
    let json = serde_json::json!(events).to_string();
    py.import("gaspath.filters.events")?.call_method1("parse", (json,))
}

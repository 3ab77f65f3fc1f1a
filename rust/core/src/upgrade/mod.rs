//! Opening what earlier releases saved. No other part of the core knows of them.
//!
//! Format 1 of states and descriptions is that of version 0.1.0. Its fingerprint left some settings
//! out, and its states grew fields over time. What one lacks is taken from a fresh state.

mod monitor;

use std::collections::BTreeMap;

use ciborium::Value;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::description::{Description, FilterSpec, Method};
use crate::estimator::{Estimate, SensorStatus};
use crate::events::SavedLog;
use crate::linalg::Table;
use crate::monitor::Settings;
use crate::state::Envelope;
use crate::{Result, State};

/// What the fingerprint of format 1 left out.
const LEFT_OUT: [&str; 3] = ["discrepancy", "sensed_weight", "motion"];

/// What a saved state has to have been made by.
#[derive(Clone)]
pub struct Owner {
    fingerprint: u32,
    description: Option<Description>,
    monitor: Option<Settings>,
    past: Past,
}

/// What a state of format 1 did not keep of an engine's events, but a history may have.
#[derive(Clone, Default, Deserialize)]
pub struct Past {
    /// The times of the latest samples, from the last backwards.
    times: Vec<f64>,
    /// Each sensor with a fault that is going on, that fault, and its latest sizes.
    faults: Vec<(usize, SensorStatus, Vec<Option<f64>>)>,
}

impl Past {
    /// The events that are going on, as far as they are known or show in the last `statuses`.
    fn log(
        &self,
        statuses: impl Iterator<Item = SensorStatus>,
        is_accepted: impl Fn(usize) -> bool,
        is_open: bool,
    ) -> SavedLog {
        let known =
            self.faults.iter().map(|(sensor, status, sizes)| (*sensor, *status, &sizes[..]));
        let shown = statuses.enumerate().map(|(sensor, status)| (sensor, status, &[][..]));
        SavedLog::since_unknown(known.chain(shown), is_accepted, is_open)
    }
}

impl Owner {
    /// The block of this description, alone or in a fleet or an FMU.
    pub fn of_block(description: &Description) -> Self {
        let monitor = description.filter().and_then(|filter| Self::of_filter(filter).monitor);
        Self {
            fingerprint: description.fingerprint(),
            description: Some(description.clone()),
            monitor,
            past: Past::default(),
        }
    }

    /// A bare filter. It needs no fingerprint, since it is only ever saved together with its state.
    pub fn of_filter(filter: &FilterSpec) -> Self {
        let monitor = if let Method::Monitor(settings) = &filter.method {
            Some(settings.clone())
        } else {
            None
        };
        Self { monitor, ..Self::unknown() }
    }

    /// Anything else that has no fingerprint.
    pub fn unknown() -> Self {
        Self { fingerprint: 0, description: None, monitor: None, past: Past::default() }
    }

    /// The same, for an engine with this past.
    pub fn knowing(&self, past: Past) -> Self {
        Self { past, ..self.clone() }
    }

    /// The checksum of everything that its numbers depend on.
    pub fn fingerprint(&self) -> u32 {
        self.fingerprint
    }

    /// The fingerprint that format 1 gave it.
    pub fn former_fingerprint(&self) -> u32 {
        let Some(description) = &self.description else { return 0 };
        let (value, weight) = (value_of(description), description.former_weight());
        crc32fast::hash(
            &serde_json::to_vec(&InFormat1 { value: &value, weight }).unwrap_or_default(),
        )
    }

    /// Decodes a state of any format. `fresh` gives its like before any sample.
    pub fn read(&self, bytes: &[u8], fresh: impl FnOnce() -> State) -> Result<State> {
        let envelope = Envelope::open(bytes)?;
        if envelope.format != 1 {
            return State::from_bytes(bytes, self.fingerprint);
        }
        let old = envelope.body_of(self.former_fingerprint())?;
        Ok(State::of(&self.state(old.read()?, fresh().read()?)?))
    }

    /// The kind of state shows in the shape of the fresh one.
    fn state(&self, old: Value, fresh: Value) -> Result<Value> {
        if let Value::Array(fresh) = fresh {
            return match <[Value; 2]>::try_from(fresh) {
                Ok(fresh) => self.checkpoint(read(&old)?, fresh),
                Err(fresh) => plant(read(&old)?, read(&Value::Array(fresh))?),
            };
        }
        let like: Map = read(&fresh)?;
        match &self.monitor {
            _ if like.contains_key("block") => self.fmu(read(&old)?, like),
            _ if like.contains_key("estimator") => self.block(read(&old)?, like),
            Some(settings) => {
                monitor::upgrade(&old, read(&fresh)?, settings, &self.past).map(value_of)
            }
            None => filter(read(&old)?, &like, &self.past),
        }
    }

    fn block(&self, mut old: Map, fresh: Map) -> Result<Value> {
        let estimator = self.state(field(&old, "estimator")?, field(&fresh, "estimator")?)?;
        let outputs = padded(field(&old, "outputs")?, &field::<Vec<f64>>(&fresh, "outputs")?);
        old.extend([entry("estimator", estimator), entry("outputs", outputs)]);
        Ok(completed(old, fresh))
    }

    /// An engine's block, and how far through its rows it has come.
    fn checkpoint(&self, (block, progress): (Value, Map), fresh: [Value; 2]) -> Result<Value> {
        let [fresh_block, fresh_progress] = fresh;
        Ok(value_of((self.state(block, fresh_block)?, completed(progress, read(&fresh_progress)?))))
    }

    /// Its values were one list. An engine has gained inputs, and an estimator outputs, at the end.
    fn fmu(&self, mut old: Map, fresh: Map) -> Result<Value> {
        let block = self.state(field(&old, "block")?, field(&fresh, "block")?)?;
        let values: Vec<f64> = field(&old, "values")?;
        let [given, outputs, clock] =
            ["given", "outputs", "clock"].map(|name| field::<Vec<f64>>(&fresh, name));
        let (given, outputs, clock) = (given?, outputs?, clock?);
        let end = values.len().saturating_sub(clock.len());
        let split =
            if block.is_array() { end.saturating_sub(outputs.len()) } else { given.len().min(end) };
        let outputs = match end - split == outputs.len() {
            true => values[split..end].to_vec(),
            false => field(&read(&block)?, "outputs")?,
        };
        // Before the wiring was followed, every input counted as connected.
        let wiring = vec!["Connected"; field::<Vec<Value>>(&fresh, "wiring")?.len()];
        let additions: Option<Map> = old.remove("additions").map_or(Ok(None), |all| read(&all))?;
        old.extend(additions.unwrap_or_else(|| [entry("wiring", wiring)].into()));
        old.extend([
            entry("fingerprint", self.fingerprint),
            entry("progress", completed(field(&old, "progress")?, field(&fresh, "progress")?)),
            entry("given", padded(values[..split].to_vec(), &given)),
            entry("outputs", outputs),
            entry("clock", &values[end..]),
            entry("block", block),
        ]);
        Ok(completed(old, fresh))
    }
}

/// Its motion, its solver's memory, its held inputs and its outputs.
type Plant = (Value, Value, Vec<f64>, Value);

fn plant((motion, memory, held, outputs): Plant, fresh: Plant) -> Result<Value> {
    Ok(value_of((motion, memory, padded(held, &vec![0.0; fresh.2.len()]), outputs)))
}

fn filter(mut old: Map, fresh: &Map, past: &Past) -> Result<Value> {
    let estimate = estimate(field(&old, "estimate")?, &field(fresh, "estimate")?)?;
    let log = past.log(estimate.status.iter().copied(), |_| true, false);
    old.extend([entry("estimate", estimate), entry("log", log)]);
    Ok(value_of(old))
}

/// The outputs that it lacks are unknown.
fn estimate(mut old: Map, fresh: &Estimate) -> Result<Estimate> {
    let mut findings: Map = field(&old, "findings").unwrap_or_default();
    findings.extend(findings.get("gauge").map(|gauge| entry("standard_reading", gauge)));
    old.extend([entry("findings", completed(findings, read(&value_of(&fresh.findings))?))]);
    let had_levels = old.contains_key("z_sd");
    old.entry("z_sd".into()).or_insert_with(|| value_of(vec![f64::NAN; fresh.z.len()]));
    let mut estimate: Estimate = read(&value_of(old))?;
    estimate.extras = padded(estimate.extras, &fresh.extras);
    if !had_levels {
        estimate.findings.levels.fill(f64::NAN);
    }
    Ok(estimate)
}

/// Part of a description, as format 1 took its checksum. Where H-infinity senses its weight, a fixed
/// `weight` stood in for that.
struct InFormat1<'a> {
    value: &'a Value,
    weight: Option<&'a Table>,
}

impl Serialize for InFormat1<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let part = |value| Self { value, weight: self.weight };
        let entries = match self.value {
            Value::Map(entries) => entries,
            Value::Array(items) => return serializer.collect_seq(items.iter().map(part)),
            // CBOR would shorten those that fit single precision.
            Value::Float(number) => return serializer.serialize_f64(*number),
            other => return other.serialize(serializer),
        };
        let mut map = serializer.serialize_map(None)?;
        for (key, value) in entries {
            match (key.as_text(), self.weight) {
                (Some(key), _) if LEFT_OUT.contains(&key) => {}
                (Some("format"), _) => map.serialize_entry(key, &1)?,
                (Some("weight"), Some(weight)) if value.is_array() => {
                    map.serialize_entry(key, weight)?
                }
                _ => map.serialize_entry(key, &part(value))?,
            }
        }
        map.end()
    }
}

type Map = BTreeMap<String, Value>;

fn value_of(value: impl Serialize) -> Value {
    Value::serialized(&value).expect("CBOR holds any plain data")
}

fn read<T: DeserializeOwned>(value: &Value) -> Result<T> {
    crate::state::read(value)
}

fn field<T: DeserializeOwned>(map: &Map, name: &str) -> Result<T> {
    read(map.get(name).unwrap_or(&Value::Null))
}

fn entry(name: &str, value: impl Serialize) -> (String, Value) {
    (name.into(), value_of(value))
}

fn completed(old: Map, mut fresh: Map) -> Value {
    fresh.extend(old);
    value_of(fresh)
}

fn padded(mut old: Vec<f64>, fresh: &[f64]) -> Vec<f64> {
    old.extend(fresh.iter().skip(old.len()));
    old
}

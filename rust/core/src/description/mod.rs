//! One versioned, self-contained document from which tables, streams and FMUs all build.
//!
//! Every choice among models, estimators and blocks is made here, above what it chooses from.

mod estimator;
mod filter;
mod model;
mod settings;

use serde::{Deserialize, Serialize};

pub use estimator::EstimatorSpec;
pub use filter::{FilterSpec, Method};
pub use model::{External, ExternalSpec, ModelSpec};
pub use settings::Setting;

use crate::block::Block;
use crate::linalg::Table;
use crate::plant::PlantSpec;
use crate::{Error, Result, ensure};

const FORMAT: u64 = 2;

/// A block, as plain data.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Description {
    format: u64,
    block: BlockSpec,
    /// Only for matching states of format 1; see `upgrade`. No number depends on it.
    #[serde(default, skip_serializing)]
    former_weight: Option<Table>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum BlockSpec {
    Estimator(Box<EstimatorSpec>),
    Engine(Box<PlantSpec>),
}

impl Description {
    /// Reads a description. Its contents are checked when it is built.
    pub fn from_json(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }
        let unreadable = |cause| Error::Invalid(format!("the description is unreadable: {cause}"));
        let Header { format } = serde_json::from_str(text).map_err(unreadable)?;
        ensure!(
            (1..=FORMAT).contains(&format),
            "the description has format {format}; this release reads up to {FORMAT}"
        );
        Ok(Self { format: FORMAT, ..serde_json::from_str(text).map_err(unreadable)? })
    }

    /// A checksum of all its settings, by which a saved state is matched with what made it.
    pub fn fingerprint(&self) -> u32 {
        crc32fast::hash(&serde_json::to_vec(self).unwrap_or_default())
    }

    /// The estimator's settings, unless it is of an engine.
    pub(crate) fn filter(&self) -> Option<&FilterSpec> {
        if let BlockSpec::Estimator(spec) = &self.block { Some(&spec.filter) } else { None }
    }

    pub(crate) fn former_weight(&self) -> Option<&Table> {
        self.former_weight.as_ref()
    }

    /// The block, before its first sample.
    pub fn build(&self) -> Result<Box<dyn Block>> {
        self.build_with(None)
    }

    /// The same, in a host that can compute an external model.
    pub fn build_with(&self, external: Option<&External>) -> Result<Box<dyn Block>> {
        match &self.block {
            BlockSpec::Estimator(spec) => spec.build(external),
            BlockSpec::Engine(spec) => spec.build(),
        }
    }
}

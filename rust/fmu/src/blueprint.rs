//! What a slave is made from.

use std::ops::Range;

use gaspath_core::Result;
use gaspath_core::block::Block;
use gaspath_core::description::{Description, External, Setting};

/// Builds a block, given a value for each setting.
pub type MakeBlock = Box<dyn Fn(&[f64]) -> Result<Box<dyn Block>> + Send>;

/// A block that can be built again with other settings.
pub struct Blueprint {
    /// The checksum of its description.
    pub fingerprint: u32,
    /// Which inputs are readings. Those before them are conditions.
    pub sensors: Range<usize>,
    /// How many inputs, the last, are missing for as long as they are 0.
    pub optional: usize,
    /// What an importer may change of the description.
    pub settings: Vec<Setting>,
    /// The block before its first sample.
    pub make: MakeBlock,
}

impl Blueprint {
    /// That of a description, in a host that may be able to compute an external model.
    pub fn of(description: Description, external: Option<External>) -> Result<Self> {
        // The settings are read off a description whose parts are known to fit each other.
        description.build_with(external.as_ref())?;
        let settings = description.settings(external.as_ref())?;
        Ok(Self {
            fingerprint: description.fingerprint(),
            sensors: description.sensor_inputs(),
            optional: description.sister_inputs(),
            settings: settings.clone(),
            make: Box::new(move |values| {
                description.changed(&settings, values)?.build_with(external.as_ref())
            }),
        })
    }
}

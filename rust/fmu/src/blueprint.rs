//! What a slave is made from.

use std::ops::Range;

use gaspath_core::Result;
use gaspath_core::block::Block;
use gaspath_core::description::{Description, External, Setting};
use gaspath_core::upgrade::Owner;

/// Builds a block, given a value for each setting.
pub type MakeBlock = Box<dyn Fn(&[f64]) -> Result<Box<dyn Block>> + Send>;

/// A block that can be built again with other settings.
pub struct Blueprint {
    /// What its saved states belong to.
    pub owner: Owner,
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
            owner: Owner::of_block(&description),
            sensors: description.sensor_inputs(),
            optional: description.sister_inputs(),
            settings: settings.clone(),
            make: Box::new(move |values| {
                description.changed(&settings, values)?.build_with(external.as_ref())
            }),
        })
    }
}

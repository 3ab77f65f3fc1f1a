//! Reading and writing variables.

use gaspath_core::{Error, Result, ensure};

use super::{Mode, Slave};
use crate::variables::{Causality, Scalar, Type};

impl Slave {
    /// Reads variables. Apart from its caller, the loop knows that `out` is not the slave's.
    #[inline(never)]
    pub fn get<T>(
        &mut self,
        references: &[u32],
        r#type: Type,
        out: &mut [T],
        convert: impl Fn(f64) -> T,
    ) -> Result<()> {
        if !self.is_routine {
            self.refresh_start();
        }
        let values = &self.values[..self.types.len()];
        for (&reference, slot) in references.iter().zip(out) {
            *slot = convert(values[index(&self.types, reference, r#type)?]);
        }
        Ok(())
    }

    /// Writes inputs and parameters.
    #[inline(never)]
    pub fn set<T: Copy + Into<f64>>(
        &mut self,
        references: &[u32],
        r#type: Type,
        values: &[T],
    ) -> Result<()> {
        let free = if self.is_routine { self.places.inputs.end } else { 0 };
        let (types, inputs) = (&self.types[..free], &mut self.values[..free]);
        let mut given = references.iter().zip(values).peekable();
        // Nearly every call has inputs alone, which need no more than this.
        while let Some((&at, &value)) =
            given.next_if(|(at, _)| types.get(**at as usize) == Some(&r#type))
        {
            inputs[at as usize] = value.into();
        }
        for (&reference, &value) in given {
            self.set_one(index(&self.types, reference, r#type)?, value.into())?;
        }
        Ok(())
    }

    fn set_one(&mut self, index: usize, value: f64) -> Result<()> {
        self.require(&[Mode::Instantiated, Mode::Initializing, Mode::Stepping], "setting a value")?;
        if index < self.places.inputs.end {
            self.wiring.note_set(index, &self.blueprint.sensors);
        } else {
            self.tune(index, value)?;
        }
        self.values[index] = value;
        self.progress.shows_start = false;
        Ok(())
    }

    #[cold]
    fn tune(&mut self, index: usize, value: f64) -> Result<()> {
        let Scalar { variable, causality, is_fixed, .. } = &self.scalars[index];
        let (name, places) = (&variable.name, &self.places);
        ensure!(
            *causality == Causality::Parameter,
            "{name} cannot be set: it is not an input or a parameter"
        );
        // Importers set every parameter to its start value, which must change no bit of a result.
        if value == self.values[index] {
            return Ok(());
        } else if places.parameters.contains(&index) {
            return self.block.set_parameter(index - places.parameters.start, value);
        }
        // OpenModelica sets parameters after initialisation, so fixed ones are open for longer.
        let has_begun = self.progress.last_sample.is_some();
        ensure!(!(*is_fixed && has_begun), "{name} cannot be changed after the first sample");
        let mut settings = self.values[places.settings.clone()].to_vec();
        settings[index - places.settings.start] = value;
        let mut block = (self.blueprint.make)(&settings)?;
        if has_begun {
            block.restore(&self.block.state())?;
        } else {
            for (i, &parameter) in self.values[places.parameters.clone()].iter().enumerate() {
                block.set_parameter(i, parameter)?;
            }
        }
        self.block = block;
        Ok(())
    }
}

#[inline]
fn index(types: &[Type], reference: u32, r#type: Type) -> Result<usize> {
    match types.get(reference as usize) == Some(&r#type) {
        true => Ok(reference as usize),
        false => Err(unknown(reference, r#type)),
    }
}

#[cold]
fn unknown(reference: u32, r#type: Type) -> Error {
    Error::Invalid(format!("no {type:?} variable has the value reference {reference}"))
}

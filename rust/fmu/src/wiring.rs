//! Which of an estimator's inputs the importer has connected.
//!
//! FMI gives every input a start value, and that is no reading. Some importers never set an input
//! that is left open; Modelica tools set it to its start value at every step.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Scalar;

/// A start value that has been through a tool's text files is the same to this share.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Wire {
    NeverSet,
    /// A sensor that has been set, but to nothing other than its start value.
    AtStart,
    Connected,
}

/// What has been seen of each condition, then of each sensor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Wiring(Vec<Wire>);

impl Wiring {
    pub fn open(count: usize) -> Self {
        Self(vec![Wire::NeverSet; count])
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn is_complete(&self) -> bool {
        self.0.iter().all(|&wire| wire == Wire::Connected)
    }

    pub fn note_set(&mut self, input: usize, sensors: &Range<usize>) {
        if let Some(wire @ Wire::NeverSet) = self.0.get_mut(input) {
            *wire = if sensors.contains(&input) { Wire::AtStart } else { Wire::Connected };
        }
    }

    /// Makes the readings of open sensors missing, and adds each open input to `open`.
    ///
    /// A sensor's start value is the new engine's reading at the conditions' start values. So it is
    /// believed there if it was set, and anywhere once the sensor has read something else.
    pub fn screen(
        &mut self,
        inputs: &mut [f64],
        scalars: &[Scalar],
        sensors: &Range<usize>,
        open: &mut Vec<usize>,
    ) {
        let is_start = |i: usize, value: f64| {
            let start = scalars[i].variable.nominal;
            (value - start).abs() <= ROUNDING * start.abs()
        };
        let at_start = (0..sensors.start).all(|i| is_start(i, inputs[i]));
        for (i, (wire, value)) in self.0.iter_mut().zip(inputs).enumerate() {
            match *wire {
                Wire::AtStart if !is_start(i, *value) => *wire = Wire::Connected,
                Wire::AtStart if at_start => {}
                Wire::Connected => {}
                Wire::AtStart | Wire::NeverSet => {
                    open.push(i);
                    if sensors.contains(&i) {
                        *value = f64::NAN;
                    }
                }
            }
        }
    }
}

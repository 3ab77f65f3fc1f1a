//! The error of a filter whose gain is fixed.
//!
//! The covariance that a gain was designed with is not that of its error. It leaves out the start,
//! and all the health that the tuners cannot express. With `J = I - K C`, the true one follows
//! `E ← J (A E A' + Q) J' + K R K'` from the prior. That does not depend on the readings, so it is
//! worked out once, for ages that double, and a step only looks it up.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

/// The last age that is worked out is `2^DOUBLINGS` samples. The trend goes on from there.
const DOUBLINGS: usize = 22;

/// How much a filter has seen, in sample periods.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Exposure {
    /// Samples with every reading. Only those are sure to have lessened the error.
    pub informed: f64,
    /// The other periods, as far as such samples have not yet made up for them.
    pub blind: f64,
}

impl Exposure {
    pub fn is_zero(&self) -> bool {
        *self == Self::default()
    }

    /// Counts a sample that came this many periods after the last.
    pub fn count(&mut self, periods: f64, is_complete: bool) {
        let seen = f64::from(is_complete);
        self.informed += seen;
        self.blind = (self.blind + periods - 2.0 * seen).max(0.0);
    }
}

/// The variances of `read e` where `e ← map e + noise`, after 0, 1, 2, 4, 8... steps.
pub struct Growth(Vec<Vec<f64>>);

impl Growth {
    pub fn new(
        read: &DMatrix<f64>,
        start: &DMatrix<f64>,
        mut map: DMatrix<f64>,
        mut noise: DMatrix<f64>,
    ) -> Self {
        let variances =
            |read: &DMatrix<f64>, e: &DMatrix<f64>| (read * e).component_mul(read).column_sum();
        let mut table = vec![variances(read, start).as_slice().to_vec()];
        for _ in 0..=DOUBLINGS {
            let total = variances(&(read * &map), start) + variances(read, &noise);
            // An unstable error overflows, and is then as good as unknown.
            table.push(total.iter().map(|variance| variance.abs().min(1e200)).collect());
            noise += &map * &noise * map.transpose();
            map = &map * &map;
        }
        Self(table)
    }

    /// Adds `weight` times the variances after this many steps.
    #[inline]
    pub fn add_to(&self, sum: &mut [f64], steps: f64, weight: f64) {
        let row = (steps as u64).checked_ilog2().map_or(0, |log| log as usize + 1).min(DOUBLINGS);
        let from = ((1u64 << row) / 2) as f64;
        let share = (steps - from) / from.max(1.0);
        for ((sum, before), after) in sum.iter_mut().zip(&self.0[row]).zip(&self.0[row + 1]) {
            let change = if share > 1.0 { (after - before).max(0.0) } else { after - before };
            *sum += weight * (before + share * change);
        }
    }
}

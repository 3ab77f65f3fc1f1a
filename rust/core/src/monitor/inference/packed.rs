//! Large, half empty matrices in a saved state: a bit for each element, and the bytes of those that
//! are not zero. A list of numbers would take several times as long to save and to restore.

use ciborium::Value;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::linalg::Padded;

pub fn serialize<S: Serializer>(matrix: &Padded, serializer: S) -> Result<S::Ok, S::Error> {
    let (rows, columns) = matrix.shape();
    let mut present = vec![0; (rows * columns).div_ceil(8)];
    let mut values = Vec::with_capacity(rows * columns);
    for i in 0..rows {
        for (k, value) in (i * columns..).zip(matrix.row(i)) {
            if value.to_bits() != 0 {
                present[k / 8] |= 1 << (k % 8);
                values.push(value.to_le_bytes());
            }
        }
    }
    (rows, columns, Value::Bytes(present), Value::Bytes(values.into_flattened()))
        .serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Padded, D::Error> {
    let damaged = || D::Error::custom("a packed matrix does not have the elements that it should");
    let parts = <(usize, usize, Value, Value)>::deserialize(deserializer)?;
    let (rows, columns, Value::Bytes(present), Value::Bytes(values)) = parts else {
        return Err(damaged());
    };
    let size = rows.checked_mul(columns).filter(|size| size.div_ceil(8) == present.len());
    let size = size.ok_or_else(damaged)?;
    let (mut matrix, mut values) = (Padded::zeros(rows, columns), values.as_chunks().0.iter());
    for (i, first) in (0..size).step_by(columns.max(1)).enumerate() {
        for (k, value) in (first..).zip(matrix.row_mut(i)) {
            if present[k / 8] >> (k % 8) & 1 == 1 {
                *value = f64::from_le_bytes(*values.next().ok_or_else(damaged)?);
            }
        }
    }
    Ok(matrix)
}

/// A belief, saved with its covariance packed.
#[derive(Serialize, Deserialize)]
#[serde(remote = "crate::filter::Belief")]
pub struct PackedBelief {
    x: Vec<f64>,
    #[serde(with = "self")]
    p: Padded,
}

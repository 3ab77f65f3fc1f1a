//! What an estimator remembers, as a plain value apart from its model and its data.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result, ensure};

const MAGIC: &[u8; 8] = b"gaspath\0";
const FORMAT: u32 = 2;
const MAX_NESTING: usize = 32;

/// A snapshot from which an estimator or a block continues bit for bit.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub struct State(ciborium::Value);

impl State {
    /// Takes a snapshot of plain data.
    pub fn of(value: &impl Serialize) -> Self {
        Self(ciborium::Value::serialized(value).expect("CBOR holds any plain data"))
    }

    /// Gives the data back. The caller still has to check the lengths of what it gets.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        read(&self.0)
    }

    /// Encodes as: magic, format, the owner's fingerprint, a checksum of the body, a CBOR body.
    pub fn to_bytes(&self, fingerprint: u32) -> Vec<u8> {
        let mut body = Vec::new();
        ciborium::into_writer(&self.0, &mut body).expect("writing to memory does not fail");
        let header = [FORMAT, fingerprint, crc32fast::hash(&body)].map(u32::to_le_bytes);
        [MAGIC, header.as_flattened(), &body].concat()
    }

    /// Decodes what [`to_bytes`](Self::to_bytes) wrote under the same fingerprint.
    pub fn from_bytes(bytes: &[u8], fingerprint: u32) -> Result<Self> {
        let envelope @ Envelope { format, .. } = Envelope::open(bytes)?;
        ensure!(
            format == FORMAT,
            "the saved state has format {format}; this release reads up to format {FORMAT}"
        );
        envelope.body_of(fingerprint)
    }
}

pub(crate) fn read<T: DeserializeOwned>(value: &ciborium::Value) -> Result<T> {
    let other = |cause| Error::Invalid(format!("the saved state is of another kind: {cause}"));
    value.deserialized().map_err(other)
}

/// The bytes of a state, whose header has been read.
#[derive(Clone, Copy)]
pub(crate) struct Envelope<'a> {
    pub format: u32,
    owner: u32,
    checksum: u32,
    body: &'a [u8],
}

impl<'a> Envelope<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let (header, body) = bytes
            .strip_prefix(MAGIC)
            .and_then(|rest| rest.split_first_chunk::<12>())
            .ok_or_else(|| Error::Invalid("these bytes are not a saved gaspath state".into()))?;
        let [format, owner, checksum] =
            std::array::from_fn(|i| u32::from_le_bytes(header.as_chunks().0[i]));
        Ok(Self { format, owner, checksum, body })
    }

    pub fn body_of(self, fingerprint: u32) -> Result<State> {
        let Self { owner, checksum, body, .. } = self;
        ensure!(
            checksum == crc32fast::hash(body),
            "the saved state is damaged or cut short: its checksum does not match"
        );
        ensure!(
            owner == fingerprint,
            "the saved state belongs to another configuration \
             (fingerprint {owner:08x}, not {fingerprint:08x})"
        );
        ciborium::de::from_reader_with_recursion_limit(body, MAX_NESTING)
            .map(State)
            .map_err(|cause| Error::Invalid(format!("the saved state is unreadable: {cause}")))
    }
}

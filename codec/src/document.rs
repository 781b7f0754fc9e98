//! A small map from text to bytes that is replicated by sending what has changed. A peer's listing,
//! the description of a table or topic, and a node's parameters are documents.

use std::collections::BTreeMap;

use crate::cursor::{Cursor, write_bytes};
use crate::{Error, Result};

/// The most bytes of one document, and of one set of changes.
pub const MAX_DOCUMENT_BYTES: usize = 16 << 20;
/// The most entries of one document.
pub const MAX_ENTRIES: usize = 1 << 17;

const REMOVE: u8 = 0;
const SET: u8 = 1;

/// Values by key.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Document(pub BTreeMap<String, Vec<u8>>);

impl Document {
    /// The changes that turn `old` into this document. They are empty if the two are equal.
    pub fn changes_since(&self, old: &Self) -> Vec<u8> {
        let mut changes = Vec::new();
        for key in old.0.keys().filter(|key| !self.0.contains_key(*key)) {
            changes.push(REMOVE);
            write_bytes(key.as_bytes(), &mut changes);
        }
        for (key, value) in self.0.iter().filter(|(key, value)| old.0.get(*key) != Some(value)) {
            changes.push(SET);
            write_bytes(key.as_bytes(), &mut changes);
            write_bytes(value, &mut changes);
        }
        changes
    }

    /// Applies what [`Document::changes_since`] has made. After an error, some may have been applied.
    pub fn apply(&mut self, changes: &[u8]) -> Result<()> {
        let mut body = Cursor::new(changes, "document");
        while !body.rest().is_empty() {
            match body.u8()? {
                REMOVE => self.0.remove(body.long_text()?),
                SET => self.0.insert(body.long_text()?.into(), body.bytes()?.into()),
                code => return Err(Error::Unknown { what: "change to a document", code }),
            };
            Error::check_size("the number of a document's entries", self.0.len(), MAX_ENTRIES)?;
        }
        let bytes = self.0.iter().map(|(key, value)| key.len() + value.len()).sum();
        Error::check_size("the size of a document", bytes, MAX_DOCUMENT_BYTES)
    }

    /// The whole document as bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.changes_since(&Self::default())
    }

    /// Reads what [`Document::to_bytes`] has made.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut document = Self::default();
        document.apply(bytes).map(|()| document)
    }
}

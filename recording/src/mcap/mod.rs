//! MCAP. A table is a channel of JSON messages with a JSON schema, and a new one whenever its fields change.

mod reader;
mod sealed;
mod writer;

use anyhow::{Context, Result};
use hivesync::{FieldSpec, FieldType};
use serde::{Deserialize, Serialize};

pub(super) use self::reader::{each_row, scan};
pub use self::writer::McapWriter;

/// The keys of a channel's metadata.
const VERSION_KEY: &str = "hivesync.version";
const FIELDS_KEY: &str = "hivesync.fields";
const VERSION: &str = "1";

/// A field's exact type, which a JSON schema cannot say.
#[derive(Debug, Serialize, Deserialize)]
struct Field {
    name: String,
    #[serde(rename = "type")]
    field_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    length: Option<usize>,
}

impl Field {
    fn of(field: &FieldSpec) -> Self {
        Self {
            name: field.name().into(),
            field_type: field.field_type().to_string(),
            length: field.array_len(),
        }
    }

    fn to_spec(&self) -> Result<FieldSpec> {
        let field_type = FieldType::ALL.iter().find(|known| known.name() == self.field_type);
        let field_type =
            field_type.with_context(|| format!("field {:?} has an unknown type", self.name))?;
        Ok(self.length.into_iter().fold(FieldSpec::new(&self.name, *field_type), FieldSpec::array))
    }
}

//! MCAP. A table is a channel of JSON messages with a JSON schema, and a new one whenever its fields change.

mod message;
mod reader;
mod sealed;
mod writer;

use anyhow::{Context, Result};
use hivesync::data::{DataType, FieldSpec};
use serde::{Deserialize, Serialize};

pub(super) use self::reader::{each_row, scan};
pub use self::writer::McapWriter;

/// The keys of a channel's metadata.
const VERSION_KEY: &str = "hivesync.version";
const FIELDS_KEY: &str = "hivesync.fields";
/// A channel has the lowest version that can describe its fields, so that older programs can play it.
const FIRST_VERSION: &str = "1";
const VERSION: &str = "2";

/// A field's exact type, which a JSON schema cannot say.
#[derive(Debug, Serialize, Deserialize)]
struct Field {
    name: String,
    /// Of each element, if it is an array.
    #[serde(rename = "type")]
    field_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    length: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
}

impl Field {
    fn of(field: &FieldSpec) -> Self {
        let element = field.array_len().and(field.data_type().element());
        Self {
            name: field.name().into(),
            field_type: element.unwrap_or(field.data_type()).to_string(),
            length: field.array_len(),
            unit: field.unit().map(Into::into),
            description: field.description().map(Into::into),
        }
    }

    fn is_of_first_version(&self) -> bool {
        ["f32", "f64", "i64", "u64", "bool"].contains(&&*self.field_type)
    }

    fn to_spec(&self) -> Result<FieldSpec> {
        let element = self.field_type.parse::<DataType>().ok();
        let element =
            element.with_context(|| format!("field {:?} has an unknown type", self.name))?;
        let field =
            FieldSpec::of(&self.name, self.length.into_iter().fold(element, DataType::array));
        let field = field.with_unit(self.unit.as_deref().unwrap_or_default());
        Ok(field.with_description(self.description.as_deref().unwrap_or_default()))
    }
}

//! What a channel's metadata says of its stream.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hivesync::data::{DataType, FieldSpec, Schema};
use hivesync::limits::MAX_VALUES;
use serde::{Deserialize, Serialize};

use crate::stream::{Content, StreamKind};

const VERSION_KEY: &str = "hivesync.version";
const FIELDS_KEY: &str = "hivesync.fields";
const KIND_KEY: &str = "hivesync.kind";
const NAME_KEY: &str = "hivesync.name";
const WRAPPED_KEY: &str = "hivesync.wrapped";
/// A channel has the lowest version that can describe it, so that older programs can play it.
const FIRST_VERSION: &str = "1";
const VERSION: &str = "2";

/// A channel that `record` has written.
#[derive(Debug)]
pub struct OwnChannel {
    pub name: String,
    pub kind: StreamKind,
    /// Of a topic that is not wrapped, the file has the schema in its usual place.
    pub content: Content,
    /// Whether each message is the one member of a ROS 2 message.
    pub is_wrapped: bool,
}

/// The schema of wrapped messages.
#[derive(Debug, Serialize, Deserialize)]
struct WrappedSchema {
    name: String,
    encoding: String,
    /// In base64.
    definition: String,
}

impl WrappedSchema {
    fn of(schema: &Schema) -> Self {
        Self {
            name: schema.name().into(),
            encoding: schema.encoding().into(),
            definition: BASE64_STANDARD.encode(schema.definition()),
        }
    }

    fn to_schema(&self) -> Result<Arc<Schema>> {
        let definition = BASE64_STANDARD.decode(&self.definition)?;
        Ok(Schema::new(&self.name, &self.encoding, definition)?.into())
    }
}

/// The fields with their exact types, as JSON.
pub fn list_fields(fields: &[FieldSpec]) -> Result<String> {
    Ok(serde_json::to_string(&fields.iter().map(Field::of).collect::<Vec<_>>())?)
}

fn parse_fields(listed: &str) -> Result<Arc<[FieldSpec]>> {
    let listed: Vec<Field> = serde_json::from_str(listed)?;
    let fields = listed.iter().map(Field::to_spec).collect::<Result<Arc<[_]>>>()?;
    ensure!(
        fields.iter().map(|it| it.value_count().min(MAX_VALUES + 1)).sum::<usize>() <= MAX_VALUES,
        "it has more than {MAX_VALUES} values"
    );
    Ok(fields)
}

impl OwnChannel {
    /// The metadata for a channel that has this topic.
    pub fn to_metadata(&self, topic: &str) -> Result<BTreeMap<String, String>> {
        let mut metadata = BTreeMap::new();
        let mut wrapped_schema = None;
        let mut is_of_first_version = false;
        match &self.content {
            Content::Rows(fields) => {
                metadata.insert(FIELDS_KEY, list_fields(fields)?);
                is_of_first_version = fields.iter().all(|it| Field::of(it).is_of_first_version());
            }
            Content::Bytes(schema) => {
                metadata.insert(KIND_KEY, self.kind.name().into());
                wrapped_schema = schema.as_deref().map(WrappedSchema::of);
            }
        }
        if self.is_wrapped {
            metadata.insert(WRAPPED_KEY, serde_json::to_string(&wrapped_schema)?);
        }
        if topic != self.name {
            metadata.insert(NAME_KEY, self.name.clone());
            is_of_first_version = false;
        }
        let version = if is_of_first_version { FIRST_VERSION } else { VERSION };
        metadata.insert(VERSION_KEY, version.into());
        Ok(metadata.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }

    /// None for another program's channel.
    pub fn from_metadata(topic: &str, metadata: &BTreeMap<String, String>) -> Result<Option<Self>> {
        let Some(version) = metadata.get(VERSION_KEY) else { return Ok(None) };
        ensure!(
            version == VERSION || version == FIRST_VERSION,
            "it has format version {} and this program has version {VERSION}; upgrade the program",
            version.escape_debug()
        );
        let wrapped = metadata.get(WRAPPED_KEY);
        let (kind, content) = match (metadata.get(FIELDS_KEY), metadata.get(KIND_KEY)) {
            (Some(fields), _) => (StreamKind::Table, Content::Rows(parse_fields(fields)?)),
            (None, Some(kind)) => {
                let known = StreamKind::named(kind).filter(|&kind| kind != StreamKind::Table);
                let kind = known.with_context(|| format!("it is of the unknown kind {kind:?}"))?;
                let schema: Option<WrappedSchema> =
                    wrapped.map_or(Ok(None), |text| serde_json::from_str(text))?;
                (kind, Content::Bytes(schema.map(|it| it.to_schema()).transpose()?))
            }
            (None, None) => return Ok(None),
        };
        let name = metadata.get(NAME_KEY).map_or(topic, String::as_str).into();
        Ok(Some(Self { name, kind, content, is_wrapped: wrapped.is_some() }))
    }
}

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

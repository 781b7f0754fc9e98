//! The file beside a recorded CSV that has its exact types, in the form of "CSV on the Web".
//!
//! Other tools read its columns. Those cannot describe an array, so `hivesync:fields` has the
//! table's fields as well.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hivesync::data::DataType;
use hivesync::{FieldSpec, FieldType};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::csv_text::value_names;
use crate::heading;

const MAX_METADATA_BYTES: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Field {
    name: String,
    #[serde(rename = "type")]
    data_type: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    unit: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    description: String,
}

#[derive(Deserialize)]
struct Metadata {
    #[serde(rename = "hivesync:fields")]
    fields: Option<Vec<Field>>,
}

/// Where the metadata of this CSV file is.
pub fn path_for(csv: &Path) -> PathBuf {
    let mut path = csv.as_os_str().to_owned();
    path.push("-metadata.json");
    path.into()
}

/// Whether the error means that there is no metadata, as there cannot be if its name is too long.
pub fn is_absent(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename)
}

/// The name that XML Schema has for the type of the field's cells.
fn cell_type(field: &FieldSpec) -> &'static str {
    match field.field_type() {
        _ if !field.is_numeric() => "string",
        FieldType::F32 => "float",
        FieldType::F64 => "double",
        FieldType::Bool => "boolean",
        FieldType::I8 => "byte",
        FieldType::U8 => "unsignedByte",
        FieldType::I16 => "short",
        FieldType::U16 => "unsignedShort",
        FieldType::I32 => "int",
        FieldType::U32 => "unsignedInt",
        FieldType::I64 => "long",
        FieldType::U64 => "unsignedLong",
        _ => "number",
    }
}

/// The file's name as a relative URL.
fn url(csv: &Path) -> String {
    let escape = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"-._~+@".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    csv.file_name().unwrap_or_default().as_encoded_bytes().iter().map(escape).collect()
}

/// The metadata of a CSV file that has these fields.
pub fn to_json(csv: &Path, fields: &[FieldSpec]) -> String {
    let mut columns = vec![
        json!({ "titles": "tick", "datatype": "unsignedLong" }),
        json!({ "titles": "time", "datatype": "decimal", "schema:unitText": "s" }),
    ];
    for field in fields {
        for name in value_names(std::slice::from_ref(field)) {
            let mut column =
                json!({ "titles": heading::guard(&name), "datatype": cell_type(field) });
            if let Some(unit) = field.unit() {
                column["schema:unitText"] = unit.into();
            }
            columns.push(column);
        }
    }
    let describe = |field: &FieldSpec| Field {
        name: field.name().into(),
        data_type: field.data_type().to_string(),
        unit: field.unit().unwrap_or_default().into(),
        description: field.description().unwrap_or_default().into(),
    };
    let metadata = json!({
        "@context": "http://www.w3.org/ns/csvw",
        "url": url(csv),
        "tableSchema": { "columns": columns },
        "hivesync:fields": fields.iter().map(describe).collect::<Vec<_>>(),
    });
    format!("{metadata:#}\n")
}

/// The fields that were recorded into this CSV file. None if it has no metadata from `record`.
pub fn read(csv: &Path) -> Result<Option<Vec<FieldSpec>>> {
    let path = path_for(csv);
    let status = match fs::metadata(&path) {
        Err(cause) if is_absent(&cause) => return Ok(None),
        status => status?,
    };
    ensure!(
        status.is_file() && status.len() <= MAX_METADATA_BYTES,
        "it is no file of up to {MAX_METADATA_BYTES} bytes"
    );
    // The parser's own message may quote any amount of the file.
    let metadata: Metadata = serde_json::from_reader(BufReader::new(File::open(&path)?))
        .map_err(|cause| anyhow::anyhow!("its line {} is damaged", cause.line()))?;
    let to_spec = |field: Field| {
        let data_type: DataType = field.data_type.parse().ok().context("it has an unknown type")?;
        let spec = FieldSpec::of(field.name, data_type);
        let spec = spec.with_unit(&field.unit).with_description(&field.description);
        spec.check()?;
        Ok(spec)
    };
    metadata.fields.map(|fields| fields.into_iter().map(to_spec).collect()).transpose()
}

//! Fields and parameters, as rows for people and as JSON.

use hivesync::FieldSpec;
use hivesync::data::{DataType, Datum};
use hivesync::params::ParamInfo;
use serde_json::{Value as Json, json};

pub const FIELD_HEADINGS: [&str; 5] = ["FIELD", "TYPE", "UNIT", "RESOLUTION", "DESCRIPTION"];
pub const PARAM_HEADINGS: [&str; 7] =
    ["PARAMETER", "VALUE", "TYPE", "UNIT", "LIMITS", "PERSISTS", "DESCRIPTION"];

/// A longer value would push the other columns off the screen. `param get` prints it whole.
const MAX_VALUE_CHARS: usize = 40;

/// The members of a struct, or of the structs in an array or list.
fn members_of(data_type: &DataType) -> &[FieldSpec] {
    match data_type {
        DataType::Struct(members) => members.fields(),
        other => other.element().map_or(&[], members_of),
    }
}

/// The type, without the members of any struct in it.
fn short_type(data_type: &DataType) -> String {
    let text = data_type.to_string();
    text.rsplit_once('}').map_or_else(|| text.clone(), |(_, brackets)| format!("struct{brackets}"))
}

fn one_line(field: &FieldSpec) -> String {
    field.description().unwrap_or_default().replace('\n', " ")
}

/// The fields under dotted names, as a table has them.
pub fn flatten(fields: &[FieldSpec]) -> Vec<FieldSpec> {
    let mut flat = Vec::new();
    fields.iter().for_each(|field| field.clone().flatten(&mut flat));
    flat
}

/// A row for each field, and below a list of structs one for each member, such as `boxes[].x`.
pub fn field_rows(prefix: &str, fields: &[FieldSpec], rows: &mut Vec<[String; 5]>) {
    for field in flatten(fields) {
        let name = format!("{prefix}{}", field.name());
        let unit = field.unit().unwrap_or_default().into();
        let resolution = field.resolution().map(|step| step.to_string()).unwrap_or_default();
        rows.push([
            name.clone(),
            short_type(field.data_type()),
            unit,
            resolution,
            one_line(&field),
        ]);
        field_rows(&format!("{name}[]."), members_of(field.data_type()), rows);
    }
}

pub fn field_json(field: &FieldSpec) -> Json {
    let mut object = json!({
        "name": field.name(), "type": field.to_string(), "unit": field.unit(),
        "description": field.description(), "resolution": field.resolution(),
    });
    let members = flatten(members_of(field.data_type()));
    if !members.is_empty() {
        object["members"] = members.iter().map(field_json).collect();
    }
    object
}

pub fn param_row(node: &str, param: &ParamInfo) -> [String; 7] {
    let mut value = param.value.to_string();
    if let Some((cut, _)) = value.char_indices().nth(MAX_VALUE_CHARS) {
        value.replace_range(cut.., "…");
    }
    let limits = match (param.min, param.max) {
        (Some(min), Some(max)) => format!("{min} to {max}"),
        (Some(min), None) => format!("from {min}"),
        (None, Some(max)) => format!("up to {max}"),
        (None, None) => String::new(),
    };
    [
        format!("{node}/{}", param.name()),
        value,
        short_type(param.spec.data_type()),
        param.spec.unit().unwrap_or_default().into(),
        limits,
        if param.persists { "yes" } else { "no" }.into(),
        one_line(&param.spec),
    ]
}

/// Through text, since `json!` would widen an `f32` and so print digits that it does not have.
fn to_json(value: &Datum) -> Json {
    serde_json::to_string(value).and_then(|text| text.parse()).unwrap_or_default()
}

pub fn param_json(node: &str, param: &ParamInfo) -> Json {
    json!({
        "kind": "param", "name": format!("{node}/{}", param.name()),
        "value": to_json(&param.value), "default": to_json(&param.default), "type": param.spec.to_string(),
        "min": param.min.map(Datum::from), "max": param.max.map(Datum::from),
        "unit": param.spec.unit(), "description": param.spec.description(),
        "persists": param.persists, "problem": param.problem,
    })
}

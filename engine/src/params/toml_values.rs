//! A parameter's value in TOML.

use hivesync_codec::data::{DataType, Datum, FieldType, Value};
use toml_edit::{Item, TableLike};

fn number_to_toml(number: Value) -> toml_edit::Value {
    match (number, number.to_integer()) {
        (Value::Bool(flag), _) => flag.into(),
        // TOML's integers end at 2^63.
        (_, Some(whole)) => {
            i64::try_from(whole).map_or_else(|_| whole.to_string().into(), Into::into)
        }
        // Through its shortest text, or the `f32` 0.1 would be written as 0.10000000149011612.
        _ => number.to_string().parse().unwrap_or(number.to_f64()).into(),
    }
}

pub(super) fn to_toml(datum: &Datum) -> toml_edit::Value {
    match datum {
        Datum::Scalar(number) => number_to_toml(*number),
        Datum::Bytes(bytes) => bytes.iter().map(|&byte| i64::from(byte)).collect(),
        Datum::List(items) => items.iter().map(to_toml).collect(),
        Datum::Struct(members) => members.iter().map(|(name, it)| (&**name, to_toml(it))).collect(),
        other => other.as_str().unwrap_or_default().into(),
    }
}

fn table_to_datum(table: &dyn TableLike, data_type: Option<&DataType>) -> Datum {
    let type_of = |name: &str| match data_type? {
        DataType::Struct(members) => {
            members.fields().iter().find(|it| it.name() == name).map(|it| it.data_type())
        }
        _ => None,
    };
    let members = table.iter().map(|(name, item)| (name.into(), to_datum(item, type_of(name))));
    Datum::Struct(members.collect())
}

fn value_to_datum(value: &toml_edit::Value, data_type: Option<&DataType>) -> Datum {
    use toml_edit::Value::{Array, Boolean, Datetime, Float, InlineTable, Integer, String};
    match value {
        String(text) => match text.value().parse::<u64>() {
            Ok(number) if data_type == Some(&FieldType::U64.into()) => number.into(),
            _ => text.value().as_str().into(),
        },
        Integer(number) => (*number.value()).into(),
        Float(number) => (*number.value()).into(),
        Boolean(flag) => (*flag.value()).into(),
        Datetime(time) => time.value().to_string().into(),
        Array(items) => {
            let element = data_type.and_then(DataType::element);
            Datum::List(items.iter().map(|item| value_to_datum(item, element)).collect())
        }
        InlineTable(table) => table_to_datum(table, data_type),
    }
}

/// The value as it is written. The type only says where text stands for a large integer.
pub(super) fn to_datum(item: &Item, data_type: Option<&DataType>) -> Datum {
    match item {
        Item::Value(value) => value_to_datum(value, data_type),
        Item::Table(table) => table_to_datum(table, data_type),
        Item::ArrayOfTables(tables) => {
            let element = data_type.and_then(DataType::element);
            Datum::List(tables.iter().map(|table| table_to_datum(table, element)).collect())
        }
        Item::None => Datum::default(),
    }
}

//! Types as the text of ROS 2's `.msg` files, joined as MCAP and rosbag2 join them.
//!
//! What that language lacks goes into comments, which other readers ignore:
//!
//! ```text
//! # A description.
//! float64[6] angles  # [rad] @resolution(0.001)
//! uint8 mode  # @enum(Idle|Moving)
//! hivesync/Row[3] matrix  # @nested
//! ```
//!
//! ROS has no arrays of arrays. Their element is a struct with the one member `data`, which has the
//! same bytes in CDR, and `@nested` says so.

use std::fmt::Write;

use super::check::is_identifier;
use super::{DataType, EnumType, FieldSpec, FieldType, StructType};
use crate::Result;

/// The package of types that have only a plain name.
const PACKAGE: &str = "hivesync";

pub(super) const SCALAR_NAMES: [(FieldType, &str); 11] = [
    (FieldType::Bool, "bool"),
    (FieldType::I8, "int8"),
    (FieldType::U8, "uint8"),
    (FieldType::I16, "int16"),
    (FieldType::U16, "uint16"),
    (FieldType::I32, "int32"),
    (FieldType::U32, "uint32"),
    (FieldType::I64, "int64"),
    (FieldType::U64, "uint64"),
    (FieldType::F32, "float32"),
    (FieldType::F64, "float64"),
];

fn scalar_name(scalar: FieldType) -> &'static str {
    SCALAR_NAMES.iter().find(|named| named.0 == scalar).map_or("", |named| named.1)
}

/// `package/Name`, which is how a member refers to a struct.
fn short_name(name: &str) -> String {
    let package = name.split_once('/').map_or(PACKAGE, |parts| parts.0);
    let name = name.rsplit('/').next().unwrap_or_default();
    let package = if is_identifier(package) { package } else { PACKAGE };
    format!("{package}/{}", if is_identifier(name) { name } else { "Struct" })
}

/// `homingDone` becomes `HOMING_DONE`.
fn constant_name(name: &str) -> String {
    let mut constant = String::new();
    let mut follows_lowercase = false;
    for letter in name.chars() {
        if follows_lowercase && letter.is_ascii_uppercase() {
            constant.push('_');
        }
        follows_lowercase = letter.is_ascii_lowercase();
        constant.push(letter.to_ascii_uppercase());
    }
    constant
}

/// What a member's line says besides its type and name.
#[derive(Default)]
struct Tags<'a> {
    variants: Option<&'a EnumType>,
    is_nested: bool,
}

/// Each struct that has been met, with its name and its text.
#[derive(Default)]
struct Definitions(Vec<(StructType, String, String)>);

impl Definitions {
    /// Returns the struct's name, which differs from that of every other.
    fn add(&mut self, members: &StructType) -> Result<String> {
        if let Some((_, name, _)) = self.0.iter().find(|known| known.0 == *members) {
            return Ok(name.clone());
        }
        let wanted = short_name(members.name());
        let candidates =
            std::iter::once(wanted.clone()).chain((2..).map(|it| format!("{wanted}{it}")));
        let name = candidates.into_iter().find(|name| self.0.iter().all(|known| known.1 != *name));
        let name = name.unwrap_or_default();
        let index = self.0.len();
        self.0.push((members.clone(), name.clone(), String::new()));
        let lines = members.fields().iter().map(|member| self.lines_of(member));
        self.0[index].2 = lines.collect::<Result<_>>()?;
        Ok(name)
    }

    fn element_text<'a>(&mut self, element: &'a DataType, tags: &mut Tags<'a>) -> Result<String> {
        if !matches!(element, DataType::Array(..) | DataType::List(..) | DataType::Bytes(_)) {
            return self.type_text(element, tags);
        }
        tags.is_nested = true;
        self.add(&StructType::new("Row", [FieldSpec::of("data", element.clone())]))
    }

    fn type_text<'a>(&mut self, data_type: &'a DataType, tags: &mut Tags<'a>) -> Result<String> {
        let bound =
            |max_len: &Option<usize>| max_len.map_or_else(String::new, |it| format!("<={it}"));
        Ok(match data_type {
            DataType::Scalar(scalar) => scalar_name(*scalar).into(),
            DataType::Enum(variants) => {
                tags.variants = Some(variants);
                scalar_name(variants.integer_type()).into()
            }
            DataType::Text(max_len) => format!("string{}", bound(max_len)),
            DataType::Bytes(max_len) => format!("uint8[{}]", bound(max_len)),
            DataType::Array(element, len) => {
                format!("{}[{len}]", self.element_text(element, tags)?)
            }
            DataType::List(element, max_len) => {
                format!("{}[{}]", self.element_text(element, tags)?, bound(max_len))
            }
            DataType::Struct(members) => self.add(members)?,
        })
    }

    fn lines_of(&mut self, member: &FieldSpec) -> Result<String> {
        let name = member.name();
        if !is_identifier(name) {
            return Err(member.refuse(
                "in a topic, a name is a letter and then letters, digits and underscores",
            ));
        }
        let mut tags = Tags::default();
        let type_text = self.type_text(member.data_type(), &mut tags)?;
        let notes = [
            member.unit().map(|unit| format!("[{unit}]")),
            member.resolution().map(|step| format!("@resolution({step:e})")),
            tags.variants.map(|variants| format!("@{}", DataType::Enum(variants.clone()))),
            tags.is_nested.then(|| "@nested".into()),
        ];
        let notes = notes.into_iter().flatten().collect::<Vec<_>>().join(" ");
        let mut text = String::new();
        for line in member.description().unwrap_or_default().lines() {
            let _ = writeln!(text, "# {line}");
        }
        let _ = writeln!(
            text,
            "{type_text} {name}{}{notes}",
            if notes.is_empty() { "" } else { "  # " }
        );
        // Constants, so that ROS programs can name the variants too.
        if let Some(variants) = tags.variants {
            let integer = scalar_name(variants.integer_type());
            for (variant, number) in variants.variants() {
                let constant = constant_name(&format!("{name}_{variant}"));
                let _ = writeln!(text, "{integer} {constant}={number}");
            }
        }
        Ok(text)
    }
}

/// The schema's name and definition.
pub(super) fn write(root: &StructType) -> Result<(String, String)> {
    let mut definitions = Definitions::default();
    let name = definitions.add(root)?.replace('/', "/msg/");
    let mut text = String::new();
    for (index, (_, name, lines)) in definitions.0.iter().enumerate() {
        if index > 0 {
            let _ = writeln!(text, "{}\nMSG: {name}", "=".repeat(80));
        }
        text += lines;
    }
    Ok((name, text))
}

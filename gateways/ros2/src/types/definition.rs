//! A message type's definition, in the form in which ROS 2 sends and hashes it.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::{Context, Result, bail, ensure};
use hivesync::Data;

use crate::names::{is_identifier, split_type};

/// The member that ROS gives a message that has none.
pub const PLACEHOLDER: &str = "structure_needs_at_least_one_member";
/// The most types that one message may use.
const MAX_REFERENCED: usize = 1024;

pub const NESTED: u8 = 1;
pub const UINT8: u8 = 3;
pub const STRING: u8 = 17;
pub const BOUNDED_STRING: u8 = 21;
pub const BOUNDED_WSTRING: u8 = 22;
/// These are added to an element's id.
pub const ARRAY: u8 = 48;
pub const BOUNDED_SEQUENCE: u8 = 2 * ARRAY;
pub const SEQUENCE: u8 = 3 * ARRAY;

/// The words of `.msg` files, and their ids. A `char` there is a `uint8`, unlike IDL's, which is 13.
pub const PRIMITIVES: [(&str, u8); 16] = [
    ("int8", 2),
    ("uint8", UINT8),
    ("int16", 4),
    ("uint16", 5),
    ("int32", 6),
    ("uint32", 7),
    ("int64", 8),
    ("uint64", 9),
    ("float32", 10),
    ("float64", 11),
    ("bool", 15),
    ("byte", 16),
    ("string", STRING),
    ("wstring", 18),
    ("char", UINT8),
    ("char", 13),
];

#[derive(Data, Debug, Clone, Default, PartialEq)]
pub struct MemberType {
    pub type_id: u8,
    pub capacity: u64,
    pub string_capacity: u64,
    pub nested_type_name: String,
}

#[derive(Data, Debug, Clone, Default, PartialEq)]
pub struct Member {
    pub name: String,
    #[hivesync(name = "type")]
    pub member_type: MemberType,
    pub default_value: String,
}

/// One type's own members.
#[derive(Data, Debug, Clone, Default, PartialEq)]
pub struct Definition {
    pub type_name: String,
    pub fields: Vec<Member>,
}

/// A type and every type that it uses.
#[derive(Data, Debug, Clone, Default, PartialEq)]
pub struct TypeDescription {
    pub type_description: Definition,
    /// In the order of their names.
    pub referenced_type_descriptions: Vec<Definition>,
}

/// `package/Name`, which is how a `.msg` file refers to a type.
pub fn short_name(type_name: &str) -> Result<String> {
    let parts = split_type(type_name).with_context(|| format!("{type_name:?} names no type"))?;
    Ok(format!("{}/{}", parts.package, parts.name))
}

impl MemberType {
    fn to_text(&self) -> Result<String> {
        let element = match self.type_id % ARRAY {
            NESTED => short_name(&self.nested_type_name)?,
            BOUNDED_STRING => format!("string<={}", self.string_capacity),
            BOUNDED_WSTRING => format!("wstring<={}", self.string_capacity),
            id => match PRIMITIVES.iter().find(|primitive| primitive.1 == id) {
                Some((word, _)) => (*word).into(),
                None => bail!("its type has the id {id}, which no .msg file can express"),
            },
        };
        Ok(match self.type_id - self.type_id % ARRAY {
            0 => element,
            ARRAY => format!("{element}[{}]", self.capacity),
            BOUNDED_SEQUENCE => format!("{element}[<={}]", self.capacity),
            SEQUENCE => format!("{element}[]"),
            _ => bail!("its type has the unknown id {}", self.type_id),
        })
    }
}

impl TypeDescription {
    /// Gathers the types that `root` uses. `find` gives the definition of each.
    pub fn gather(root: Definition, find: impl Fn(&str) -> Result<Definition>) -> Result<Self> {
        let mut referenced = BTreeMap::new();
        let mut members = root.fields.clone();
        while let Some(member) = members.pop() {
            let name = member.member_type.nested_type_name;
            if name.is_empty() || referenced.contains_key(&name) {
                continue;
            }
            ensure!(referenced.len() < MAX_REFERENCED, "it uses over {MAX_REFERENCED} types");
            let definition = find(&name)?;
            members.extend(definition.fields.iter().cloned());
            referenced.insert(name, definition);
        }
        let referenced_type_descriptions = referenced.into_values().collect();
        Ok(Self { type_description: root, referenced_type_descriptions })
    }

    pub fn name(&self) -> &str {
        &self.type_description.type_name
    }

    /// The type itself comes first.
    pub fn definitions(&self) -> impl Iterator<Item = &Definition> {
        std::iter::once(&self.type_description).chain(&self.referenced_type_descriptions)
    }

    /// The joined `.msg` files that a schema has. A table cannot hold a struct with no members, so
    /// it `keeps_placeholders`.
    pub fn to_text(&self, keeps_placeholders: bool) -> Result<String> {
        let mut text = String::new();
        for (index, definition) in self.definitions().enumerate() {
            if index > 0 {
                writeln!(text, "{}\nMSG: {}", "=".repeat(80), short_name(&definition.type_name)?)?;
            }
            for Member { name, member_type, .. } in &definition.fields {
                ensure!(is_identifier(name), "it has a member with the name {name:?}");
                if keeps_placeholders || name != PLACEHOLDER {
                    let type_text = member_type.to_text().with_context(|| format!("{name:?}"))?;
                    writeln!(text, "{type_text} {name}")?;
                }
            }
        }
        Ok(text)
    }
}

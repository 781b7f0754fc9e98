//! The hash by which ROS 2 tells two versions of a type apart, as its proposal REP 2016 defines it.

use sha2::{Digest, Sha256};

use super::definition::{Definition, Member, TypeDescription};

/// ROS hashes JSON with exactly these spaces. Names are identifiers, so nothing needs escaping.
fn definition_json(definition: &Definition) -> String {
    let member_json = |Member { name, member_type: it, .. }: &Member| {
        format!(
            r#"{{"name": "{name}", "type": {{"type_id": {}, "capacity": {}, "string_capacity": {}, "nested_type_name": "{}"}}}}"#,
            it.type_id, it.capacity, it.string_capacity, it.nested_type_name
        )
    };
    let members: Vec<_> = definition.fields.iter().map(member_json).collect();
    format!(r#"{{"type_name": "{}", "fields": [{}]}}"#, definition.type_name, members.join(", "))
}

pub fn type_hash(description: &TypeDescription) -> String {
    let referenced: Vec<_> =
        description.referenced_type_descriptions.iter().map(definition_json).collect();
    let json = format!(
        r#"{{"type_description": {}, "referenced_type_descriptions": [{}]}}"#,
        definition_json(&description.type_description),
        referenced.join(", ")
    );
    format!("RIHS01_{}", hex::encode(Sha256::digest(json)))
}

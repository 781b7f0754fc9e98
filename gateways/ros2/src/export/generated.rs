//! ROS types for the tables and topics that fit no standard one.

use std::collections::BTreeMap;

use anyhow::Result;

use super::source::Source;
use crate::types::{MessageType, msg_file};

/// Not `hivesync`, since ROS makes a Python module of each package's name.
pub const PACKAGE: &str = "hivesync_msgs";

/// `ArmState` for `arm_state`, and for `ArmStateX0123abcd`, as a bag names a table's type.
fn camel_case(name: &str) -> String {
    let is_hash = |text: &str| text.len() == 8 && u32::from_str_radix(text, 16).is_ok();
    let name = name.rsplit_once('X').filter(|parts| is_hash(parts.1)).map_or(name, |parts| parts.0);
    let capitalised = |word: &str| {
        let mut word = word.to_owned();
        word.get_mut(..1).map(str::make_ascii_uppercase);
        word
    };
    name.split('_').map(capitalised).collect()
}

/// `max_speed` for `maxSpeed` and `max__speed_`, neither of which ROS accepts.
fn snake_case(name: &str) -> String {
    let mut spaced = String::new();
    for letter in name.chars() {
        if letter.is_ascii_uppercase() && spaced.ends_with(|last: char| last.is_ascii_lowercase()) {
            spaced.push('_');
        }
        spaced.push(letter);
    }
    let words: Vec<_> = spaced.split('_').filter(|word| !word.is_empty()).collect();
    words.join("_").to_ascii_lowercase()
}

/// `new_names` has the new name of each of hivesync's own types, by its old one.
fn rewrite_line(line: &str, new_names: &BTreeMap<String, String>) -> String {
    let mut words = line.splitn(3, ' ');
    let (Some(type_text), Some(name)) = (words.next(), words.next()) else { return line.into() };
    if type_text.starts_with('#') || name.contains('=') || name.is_empty() {
        return line.into();
    }
    let (element, brackets) = type_text.split_at(type_text.find('[').unwrap_or(type_text.len()));
    let element = match element.strip_prefix("hivesync/").and_then(|old| new_names.get(old)) {
        Some(new) => format!("{PACKAGE}/{new}"),
        None => element.into(),
    };
    let rest = words.next().map(|rest| format!(" {rest}")).unwrap_or_default();
    format!("{element}{brackets} {}{rest}", snake_case(name))
}

/// The name and the `.msg` file of the source's type, and then of each type that it uses.
pub fn files(source: &Source) -> Vec<(String, String)> {
    let text = String::from_utf8_lossy(source.schema.definition());
    let mut files = msg_file::split_joined(source.schema.name(), &text);
    let mut new_names = BTreeMap::new();
    let mut root = String::new();
    for (type_name, _) in &files {
        let Some(old) = type_name.strip_prefix("hivesync/msg/") else { continue };
        // A table's inner structs are named after mere fields, which other tables may have too.
        let wanted = format!("{}{}", if source.is_table { &*root } else { "" }, camel_case(old));
        let mut candidates =
            std::iter::once(wanted.clone()).chain((2..).map(|it| format!("{wanted}{it}")));
        let new = candidates.find(|name| !new_names.values().any(|taken| taken == name));
        new_names.insert(old.to_owned(), new.unwrap_or_default());
        if root.is_empty() {
            root = wanted;
        }
    }
    for (type_name, text) in &mut files {
        if let Some(new) =
            type_name.strip_prefix("hivesync/msg/").and_then(|old| new_names.get(old))
        {
            *type_name = format!("{PACKAGE}/msg/{new}");
            *text = text.lines().map(|line| rewrite_line(line, &new_names) + "\n").collect();
        }
    }
    files
}

pub fn message_type(source: &Source) -> Result<MessageType> {
    MessageType::new(msg_file::parse_joined(&files(source))?)
}

#[cfg(test)]
mod tests {
    use hivesync::FieldSpec;

    use super::*;

    #[test]
    fn a_table_gets_names_that_ros_accepts() {
        let fields = [FieldSpec::f32("Tool.x").with_unit("m"), FieldSpec::text("status", 8)];
        let source = Source::of_table("rover:left-arm/state", &fields).unwrap();
        let expected = [
            (
                "hivesync_msgs/msg/LeftArmState",
                "hivesync_msgs/LeftArmStateTool tool\nstring<=8 status\n",
            ),
            ("hivesync_msgs/msg/LeftArmStateTool", "float32 x  # [m]\n"),
        ];
        assert_eq!(files(&source), expected.map(|(name, text)| (name.to_owned(), text.to_owned())));
        assert_eq!(["maxSpeed", "max__speed_"].map(snake_case), ["max_speed"; 2]);
    }
}

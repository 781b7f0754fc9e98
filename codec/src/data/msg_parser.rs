//! Reads the text of ROS 2's `.msg` files, from any writer. `msg_writer` describes our own comments.

use std::collections::HashMap;

use super::msg_writer::SCALAR_NAMES;
use super::{
    DataType, FieldSpec, FieldType, MAX_DEPTH, MAX_DESCRIPTION_BYTES, MAX_UNIT_BYTES, StructType,
};

/// An error says what is wrong with the text.
type Result<T> = std::result::Result<T, String>;

/// `package/Name` for a name that may have `/msg/` in it.
fn key_of(name: &str) -> String {
    match (name.split_once('/'), name.rsplit_once('/')) {
        (Some((package, _)), Some((_, name))) => format!("{package}/{name}"),
        _ => name.into(),
    }
}

fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(80).collect::<String>())
}

fn bound(text: &str) -> Result<Option<usize>> {
    let number = text.strip_prefix("<=").and_then(|digits| digits.parse::<u32>().ok());
    match number {
        None if !text.is_empty() => Err(format!("{} is not a length", quoted(text))),
        _ => Ok(number.map(|it| it as usize)),
    }
}

/// The comment that follows a member on its line.
#[derive(Default)]
struct Notes<'a> {
    unit: &'a str,
    resolution: f64,
    variants: Option<DataType>,
    is_nested: bool,
    rest: &'a str,
}

impl<'a> Notes<'a> {
    fn parse(comment: &'a str) -> Self {
        let mut notes = Self { rest: comment.trim(), ..Self::default() };
        let is_unit = |unit: &str| {
            unit.len() <= MAX_UNIT_BYTES
                && !unit.contains(|it: char| it.is_control() || "[,".contains(it))
        };
        if let Some((unit, rest)) = notes.rest.strip_prefix('[').and_then(|it| it.split_once(']'))
            && is_unit(unit)
        {
            notes.unit = unit;
            notes.rest = rest.trim_start();
        }
        while let Some(tagged) = notes.rest.strip_prefix('@') {
            let (tag, rest) = tagged.split_once(' ').unwrap_or((tagged, ""));
            if let Some(step) = tag.strip_prefix("resolution(") {
                notes.resolution = step.trim_end_matches(')').parse().unwrap_or(0.0);
            } else if tag.starts_with("enum(") {
                notes.variants = tag.parse().ok().filter(|it| matches!(it, DataType::Enum(_)));
            } else if tag == "nested" {
                notes.is_nested = true;
            } else {
                break;
            }
            notes.rest = rest.trim_start();
        }
        notes
    }
}

/// Other people's comments may have anything in them, and must not make a schema unreadable.
fn description(lines: &[&str]) -> String {
    let text = lines.join("\n").replace(|it: char| it.is_control() && it != '\n', " ");
    let fits = |&(at, letter): &(usize, char)| at + letter.len_utf8() <= MAX_DESCRIPTION_BYTES;
    text.trim().char_indices().take_while(fits).map(|(_, letter)| letter).collect()
}

struct Parser<'a> {
    /// The lines of each struct.
    sections: HashMap<String, Vec<&'a str>>,
    parsed: HashMap<String, StructType>,
}

impl Parser<'_> {
    fn base_type(&mut self, text: &str, package: &str, depth: usize) -> Result<DataType> {
        if let Some((scalar, _)) = SCALAR_NAMES.iter().find(|named| named.1 == text) {
            return Ok((*scalar).into());
        }
        let key = match text {
            "byte" | "char" => return Ok(FieldType::U8.into()),
            _ if text == "string" || text.starts_with("string<=") => {
                return Ok(DataType::Text(bound(&text["string".len()..])?));
            }
            _ if text == "wstring" || text.starts_with("wstring<=") => {
                return Err("it has a wstring, which hivesync does not support".into());
            }
            "time" => "builtin_interfaces/Time".into(),
            "duration" => "builtin_interfaces/Duration".into(),
            _ if text.contains('/') => key_of(text),
            "Header" if !self.sections.contains_key(&format!("{package}/Header")) => {
                "std_msgs/Header".into()
            }
            _ => format!("{package}/{text}"),
        };
        Ok(self.structure(&key, depth + 1)?.into())
    }

    fn data_type(
        &mut self,
        text: &str,
        notes: &Notes<'_>,
        package: &str,
        depth: usize,
    ) -> Result<DataType> {
        let (base, brackets) = match text.strip_suffix(']').and_then(|it| it.split_once('[')) {
            Some((base, brackets)) => (base, Some(brackets)),
            None => (text, None),
        };
        let element = match (self.base_type(base, package, depth)?, &notes.variants) {
            (DataType::Scalar(scalar), Some(DataType::Enum(variants)))
                if scalar == variants.integer_type() =>
            {
                variants.clone().into()
            }
            (DataType::Struct(row), _) if notes.is_nested && row.fields().len() == 1 => {
                row.fields()[0].data_type().clone()
            }
            (base, _) => base,
        };
        Ok(match brackets.map(|text| (text, text.parse::<u32>())) {
            None => element,
            Some((_, Ok(len))) => element.array(len as usize),
            Some((text, Err(_))) => element.list(bound(text)?),
        })
    }

    fn members(&mut self, lines: &[&str], package: &str, depth: usize) -> Result<Vec<FieldSpec>> {
        let mut members = Vec::new();
        let mut comments = Vec::new();
        for line in lines {
            let (code, comment) = line.split_once('#').unwrap_or((line, ""));
            let Some((type_text, rest)) = code.trim().split_once(char::is_whitespace) else {
                match code.trim() {
                    "" if line.contains('#') => {
                        comments.push(comment.strip_prefix(' ').unwrap_or(comment))
                    }
                    "" => comments.clear(),
                    _ => return Err(format!("the line {} has no name", quoted(line))),
                }
                continue;
            };
            // A default value may follow the name, and a constant has an equals sign there.
            let rest = rest.trim_start();
            let end = rest.find(|it: char| it.is_whitespace() || it == '=').unwrap_or(rest.len());
            let (name, after) = rest.split_at(end);
            if !after.trim_start().starts_with('=') {
                let notes = Notes::parse(comment);
                comments.push(notes.rest);
                let member =
                    FieldSpec::of(name, self.data_type(type_text, &notes, package, depth)?);
                let member = member.with_unit(notes.unit).with_resolution(notes.resolution);
                members.push(member.with_description(&description(&comments)));
            }
            comments.clear();
        }
        Ok(members)
    }

    fn structure(&mut self, key: &str, depth: usize) -> Result<StructType> {
        if let Some(known) = self.parsed.get(key) {
            return Ok(known.clone());
        }
        if depth >= MAX_DEPTH {
            return Err(format!("its types are nested past the limit of {MAX_DEPTH} levels"));
        }
        // Taken out while it is parsed, so that a struct which contains itself is an error.
        let lines = match (self.sections.remove(key), key) {
            (Some(lines), _) => lines,
            (None, "builtin_interfaces/Time" | "builtin_interfaces/Duration") => {
                vec!["int32 sec", "uint32 nanosec"]
            }
            _ => {
                return Err(format!("the type {} is not defined, or contains itself", quoted(key)));
            }
        };
        let package = key.split_once('/').map_or("", |parts| parts.0);
        let members =
            StructType::new(key.replace('/', "/msg/"), self.members(&lines, package, depth)?);
        self.parsed.insert(key.into(), members.clone());
        Ok(members)
    }
}

pub(super) fn parse(name: &str, definition: &str) -> Result<StructType> {
    let root = key_of(name);
    let lines: Vec<_> = definition.lines().map(str::trim).collect();
    let mut sections = HashMap::new();
    let is_separator = |line: &&str| line.len() >= 3 && line.bytes().all(|byte| byte == b'=');
    for (index, section) in lines.split(is_separator).enumerate() {
        let start = section.iter().position(|line| !line.is_empty()).unwrap_or(0);
        let (key, lines) = match section.get(start).and_then(|line| line.strip_prefix("MSG:")) {
            _ if index == 0 => (root.clone(), section),
            Some(name) => (key_of(name.trim()), &section[start + 1..]),
            None => return Err("a line of equals signs is not followed by `MSG: NAME`".into()),
        };
        sections.entry(key).or_insert_with(|| lines.to_vec());
    }
    let members = Parser { sections, parsed: HashMap::new() }.structure(&root, 0)?;
    FieldSpec::of("sample", members.clone()).check().map_err(|error| error.to_string())?;
    Ok(members)
}

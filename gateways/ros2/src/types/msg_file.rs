//! Reads `.msg` and `.srv` files. Unlike a schema's reader, it keeps all that goes into a type's hash.

use anyhow::{Context, Result, bail, ensure};

use super::definition::{
    ARRAY, BOUNDED_SEQUENCE, BOUNDED_STRING, BOUNDED_WSTRING, Definition, Member, MemberType,
    NESTED, PLACEHOLDER, PRIMITIVES, SEQUENCE, TypeDescription, UINT8,
};
use crate::names::{is_identifier, split_type};

fn length(digits: &str) -> Result<u64> {
    let length = digits.parse::<u32>().ok().filter(|length| *length > 0);
    Ok(length.with_context(|| format!("{digits:?} is not a length"))?.into())
}

fn element_type(text: &str, package: &str) -> Result<MemberType> {
    let mut element = MemberType::default();
    if let Some((_, id)) = PRIMITIVES.iter().find(|primitive| primitive.0 == text) {
        element.type_id = *id;
    } else if let Some((word @ ("string" | "wstring"), digits)) = text.split_once("<=") {
        element.type_id = if word == "string" { BOUNDED_STRING } else { BOUNDED_WSTRING };
        element.string_capacity = length(digits)?;
    } else {
        let name = match text.split_once('/') {
            None => format!("{package}/msg/{text}"),
            Some((package, name)) if !name.contains('/') => format!("{package}/msg/{name}"),
            Some(_) => text.into(),
        };
        let is_type = |name: &str| name.starts_with(|first: char| first.is_ascii_uppercase());
        ensure!(split_type(&name).is_some_and(|it| is_type(it.name)), "{text:?} is not a type");
        element.type_id = NESTED;
        element.nested_type_name = name;
    }
    Ok(element)
}

fn member_type(text: &str, package: &str) -> Result<MemberType> {
    let Some((element, brackets)) = text.strip_suffix(']').and_then(|it| it.split_once('[')) else {
        return element_type(text, package);
    };
    let (shape, capacity) = match brackets.strip_prefix("<=") {
        Some(digits) => (BOUNDED_SEQUENCE, length(digits)?),
        None if brackets.is_empty() => (SEQUENCE, 0),
        None => (ARRAY, length(brackets)?),
    };
    let element = element_type(element, package)?;
    Ok(MemberType { type_id: element.type_id + shape, capacity, ..element })
}

/// None for a constant, a comment or an empty line.
fn member(line: &str, package: &str) -> Result<Option<Member>> {
    let code = line.split('#').next().unwrap_or_default().trim();
    if code.is_empty() {
        return Ok(None);
    }
    let (type_text, rest) =
        code.split_once(char::is_whitespace).context("it needs a type and a name")?;
    let rest = rest.trim_start();
    let end = rest.find(|it: char| it.is_whitespace() || it == '=').unwrap_or(rest.len());
    let (name, default_value) = (&rest[..end], rest[end..].trim());
    if default_value.starts_with('=') {
        return Ok(None);
    }
    ensure!(is_identifier(name), "{name:?} is not a member's name");
    let member_type = member_type(type_text, package)?;
    Ok(Some(Member { name: name.into(), member_type, default_value: default_value.into() }))
}

/// Reads the definition of `type_name` from its file. For a service's `…_Request` and `…_Response`,
/// that is the `.srv` file, which has three dashes between the two.
pub fn parse(type_name: &str, text: &str) -> Result<Definition> {
    let parts = split_type(type_name).with_context(|| format!("{type_name:?} names no type"))?;
    let wanted_half = usize::from(parts.kind == "srv" && parts.name.ends_with("_Response"));
    let mut half = 0;
    let mut fields = Vec::new();
    for (index, line) in text.lines().enumerate() {
        if parts.kind == "srv" && line.trim() == "---" {
            half += 1;
        } else if half == wanted_half {
            let member = member(line, parts.package);
            fields.extend(member.with_context(|| format!("line {}", index + 1))?);
        }
    }
    ensure!(parts.kind != "srv" || half == 1, "a service needs exactly one line `---`");
    if fields.is_empty() {
        let member_type = MemberType { type_id: UINT8, ..MemberType::default() };
        fields.push(Member { name: PLACEHOLDER.into(), member_type, ..Member::default() });
    }
    Ok(Definition { type_name: type_name.into(), fields })
}

/// The `.msg` files that a schema's text joins, each with its type's name. The first is `type_name`.
pub fn split_joined(type_name: &str, text: &str) -> Vec<(String, String)> {
    let mut files = vec![(type_name.to_owned(), String::new())];
    for line in text.lines().filter(|line| !line.starts_with("===")) {
        match (line.strip_prefix("MSG:").map(str::trim), files.last_mut()) {
            (Some(name), _) if name.contains("/msg/") => files.push((name.into(), String::new())),
            (Some(name), _) => files.push((name.replacen('/', "/msg/", 1), String::new())),
            (None, Some((_, file))) => file.extend([line, "\n"]),
            (None, None) => {}
        }
    }
    files
}

/// The description of the first of these files.
pub fn parse_joined(files: &[(String, String)]) -> Result<TypeDescription> {
    let find = |name: &str| match files.iter().find(|file| file.0 == name) {
        Some((_, text)) => parse(name, text),
        None => bail!("the type {name} is not defined"),
    };
    TypeDescription::gather(find(&files.first().context("there is no file")?.0)?, find)
}

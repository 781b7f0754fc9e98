//! The gateway's settings in a TOML file. Each error names its line.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use hivesync_recording::Pattern;
use hivesync_ros2::{ClockWay, Config, FieldSource, ServiceRule, TopicRule};
use serde::Deserialize;
use toml::{Spanned, Value};

use crate::context::resolution;
use crate::toml_values::{self, Fault, Span, Texts, at, parse_each};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    name: Option<String>,
    ros_node: Option<String>,
    types: Option<Spanned<Texts>>,
    import: Option<Spanned<Texts>>,
    as_table: Option<Spanned<Texts>>,
    bulk: Option<Spanned<Texts>>,
    resolution: Option<Spanned<f64>>,
    #[serde(default)]
    resolutions: BTreeMap<String, Spanned<f64>>,
    export: Option<Spanned<Texts>>,
    #[serde(default)]
    peer_namespaces: bool,
    max_age: Option<Spanned<Span>>,
    import_service: Option<Spanned<Texts>>,
    export_service: Option<Spanned<Texts>>,
    call_timeout: Option<Spanned<Span>>,
    #[serde(default)]
    import_clock: bool,
    export_clock: Option<Spanned<bool>>,
    #[serde(default)]
    topics: BTreeMap<Spanned<String>, TopicTable>,
    #[serde(default)]
    services: BTreeMap<Spanned<String>, ServiceTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TopicTable {
    name: Option<String>,
    #[serde(rename = "type")]
    type_name: Option<String>,
    latched: Option<bool>,
    max_age: Option<Spanned<Span>>,
    #[serde(default)]
    fields: toml::Table,
    #[serde(default)]
    constants: toml::Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ServiceTable {
    name: Option<String>,
    #[serde(rename = "type")]
    type_name: Option<String>,
    call_timeout: Option<Spanned<Span>>,
    #[serde(default)]
    cdr: bool,
}

/// The settings that a flag replaces.
#[derive(Debug, Default)]
pub struct Replaceable {
    pub node: Option<String>,
    pub ros_node: Option<String>,
    pub resolution: Option<f64>,
}

fn duration(given: Option<Spanned<Span>>) -> Result<Option<Duration>, Fault> {
    given.map(|it| at(&it.span(), it.get_ref().parse())).transpose()
}

fn step(given: &Spanned<f64>) -> Result<f64, Fault> {
    at(&given.span(), resolution(&given.get_ref().to_string()))
}

/// TOML reads `header.frame_id = …` as a table within a table.
fn dotted(prefix: &str, table: toml::Table, values: &mut Vec<(String, Value)>) {
    for (key, value) in table {
        match value {
            Value::Table(inner) => dotted(&format!("{prefix}{key}."), inner, values),
            value => values.push((format!("{prefix}{key}"), value)),
        }
    }
}

fn members(
    fields: toml::Table,
    constants: toml::Table,
) -> Result<BTreeMap<String, FieldSource>, String> {
    let (mut field_values, mut constant_values) = (Vec::new(), Vec::new());
    dotted("", fields, &mut field_values);
    dotted("", constants, &mut constant_values);
    let mut members = BTreeMap::new();
    for (path, value) in field_values {
        let source = match value {
            Value::String(name) => Some(FieldSource::Field(name)),
            list => list.try_into().ok().map(FieldSource::Fields),
        };
        let remedy =
            "needs a field's name, or a list of names; a fixed value goes under `constants`";
        members.insert(path.clone(), source.ok_or_else(|| format!("{path:?} {remedy}"))?);
    }
    for (path, value) in constant_values {
        let json = match value {
            // JSON has no NaN, which some messages use for "not measured".
            Value::Float(number) => number.to_string(),
            value => serde_json::to_string(&value).map_err(|error| error.to_string())?,
        };
        if members.insert(path.clone(), FieldSource::Constant(json)).is_some() {
            return Err(format!("{path:?} is both in `fields` and in `constants`"));
        }
    }
    Ok(members)
}

fn ros_name(given: Option<String>) -> Option<String> {
    given.map(|name| name.trim_start_matches('/').into())
}

/// ROS users often leave out the `/msg` or `/srv`.
fn full_type_name(given: Option<String>, kind: &str) -> Option<String> {
    given.map(|name| match name.matches('/').count() {
        1 => name.replace('/', &format!("/{kind}/")),
        _ => name,
    })
}

fn add_rules(document: &mut Document, config: &mut Config) -> Result<(), Fault> {
    for (name, table) in std::mem::take(&mut document.topics) {
        let rule = TopicRule {
            name: ros_name(table.name),
            type_name: full_type_name(table.type_name, "msg"),
            is_latched: table.latched,
            max_age: duration(table.max_age)?,
            members: at(&name.span(), members(table.fields, table.constants))?,
        };
        config.topic_rules.insert(name.get_ref().trim_start_matches('/').into(), rule);
        at(&name.span(), config.check())?;
    }
    for (name, table) in std::mem::take(&mut document.services) {
        let rule = ServiceRule {
            name: ros_name(table.name),
            type_name: full_type_name(table.type_name, "srv"),
            timeout: duration(table.call_timeout)?,
            is_cdr: table.cdr,
        };
        config.service_rules.insert(name.get_ref().trim_start_matches('/').into(), rule);
        at(&name.span(), config.check())?;
    }
    Ok(())
}

fn parse(text: &str, directory: &Path, config: &mut Config) -> Result<Replaceable, Fault> {
    let mut document: Document = toml_values::parse_document(text)?;
    add_rules(&mut document, config)?;
    let patterns = |given: Option<_>| given.map_or(Ok(Vec::new()), parse_each::<Pattern>);
    config.imports = patterns(document.import)?;
    config.tables = patterns(document.as_table)?;
    config.bulk = patterns(document.bulk)?;
    config.exports = patterns(document.export)?;
    config.service_imports = patterns(document.import_service)?;
    config.service_exports = patterns(document.export_service)?;
    let folders = document.types.map_or(Ok(Vec::new()), parse_each::<String>)?;
    config.type_folders = folders.iter().map(|folder| directory.join(folder)).collect();
    let mut resolutions = Vec::from_iter(document.resolutions);
    resolutions.sort_by_key(|(_, given)| given.span().start);
    for (pattern, given) in resolutions {
        config.resolutions.push((Pattern::new(&pattern), step(&given)?));
    }
    config.has_peer_namespaces = document.peer_namespaces;
    config.max_age = duration(document.max_age)?.unwrap_or(config.max_age);
    config.timeout = duration(document.call_timeout)?.unwrap_or(config.timeout);
    config.clock = match document.export_clock.filter(|it| *it.get_ref()) {
        Some(export) if document.import_clock => {
            return Err((export.span().start, "the clock can go only one way".into()));
        }
        Some(_) => Some(ClockWay::Export),
        None => document.import_clock.then_some(ClockWay::Import),
    };
    let resolution = document.resolution.as_ref().map(step).transpose()?;
    Ok(Replaceable { node: document.name, ros_node: document.ros_node, resolution })
}

/// Puts the file's settings into `config`. Paths count from the file's own directory.
pub fn read(path: &Path, config: &mut Config) -> Result<Replaceable> {
    toml_values::read_file(path, |text, directory| parse(text, directory, config))
}

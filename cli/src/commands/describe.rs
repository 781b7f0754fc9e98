//! `describe`: the fields, types, units and descriptions of a table, a topic or a parameter.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use hivesync::data::Schema;
use hivesync::dynamic::{Description, Entry, EntryKind};
use hivesync::params::ParamInfo;
use hivesync::{Error, FieldSpec, Node};
use serde_json::{Value as Json, json};

use crate::context::{Absent, Context, seconds};
use crate::descriptions::{FIELD_HEADINGS, PARAM_HEADINGS, field_json, field_rows, flatten};
use crate::descriptions::{param_json, param_row};
use crate::output::{self, Stdout, printable};
use crate::peers::{ANSWER_TIMEOUT, ask_peer};

#[derive(Debug, Args)]
pub struct Describe {
    /// A table, a topic, a parameter as NODE/NAME, or a node that has parameters; PEER:NAME for another
    /// hive's
    name: String,
    /// Print one JSON object for each thing that has the name
    #[arg(long)]
    json: bool,
    /// Give up waiting for a peer after this long [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

/// Each schema once, with the nodes that publish it.
fn by_schema(publishers: Vec<(String, Option<Schema>)>) -> Vec<(Option<Schema>, Vec<String>)> {
    let mut groups = Vec::<(_, Vec<_>)>::new();
    for (node, schema) in publishers {
        match groups.iter_mut().find(|group| group.0 == schema) {
            Some((_, nodes)) => nodes.push(node),
            None => groups.push((schema, vec![node])),
        }
    }
    groups
}

impl Describe {
    fn find(&self, node: &Node) -> hivesync::Result<Vec<(EntryKind, Description)>> {
        let start = Instant::now();
        let mut found = Vec::new();
        for &kind in EntryKind::ALL {
            let left = self.timeout.unwrap_or(ANSWER_TIMEOUT).saturating_sub(start.elapsed());
            match node.describe(&Entry::new(kind, &self.name), left) {
                Ok(Description::Node(params)) if params.is_empty() => {}
                Ok(description) => found.push((kind, description)),
                Err(Error::NotFound { .. } | Error::Refused { .. }) => {}
                // A table's name need not be a possible name of a node or a parameter.
                Err(Error::BadName { .. }) if kind != EntryKind::Table => {}
                Err(error) => return Err(error),
            }
        }
        Ok(found)
    }

    fn write_fields(
        &self,
        out: &mut Stdout,
        title: &str,
        mut about: Json,
        fields: &[FieldSpec],
    ) -> Result<()> {
        if self.json {
            about["fields"] = flatten(fields).iter().map(field_json).collect();
            return Ok(output::json_line(out, &about)?);
        }
        writeln!(out, "{}", printable(title))?;
        let mut rows = Vec::new();
        field_rows("", fields, &mut rows);
        if !rows.is_empty() {
            output::columns(out, FIELD_HEADINGS, &rows)?;
        }
        Ok(())
    }

    fn write_topic(
        &self,
        out: &mut Stdout,
        is_bulk: bool,
        schema: Option<&Schema>,
        nodes: &[String],
    ) -> Result<()> {
        let about = json!({
            "kind": "topic", "name": self.name, "bulk": is_bulk, "publishers": nodes,
            "schema": schema.map(|it| json!({
                "name": it.name(), "encoding": it.encoding(),
                "definition": str::from_utf8(it.definition()).ok(),
            })),
        });
        let title = format!(
            "{} {}: {}, from {}",
            if is_bulk { "bulk topic" } else { "topic" },
            self.name,
            schema.map_or("bytes with no schema".into(), |it| format!(
                "{} ({})",
                it.name(),
                it.encoding()
            )),
            nodes.join(", ")
        );
        let members = schema.and_then(|schema| schema.data_type().ok());
        self.write_fields(out, &title, about, members.as_ref().map_or(&[], |it| it.fields()))
    }

    fn write_params(&self, out: &mut Stdout, node: &str, params: &[ParamInfo]) -> Result<()> {
        if self.json {
            return Ok(params
                .iter()
                .try_for_each(|it| output::json_line(out, &param_json(node, it)))?);
        }
        let rows: Vec<_> = params.iter().map(|param| param_row(node, param)).collect();
        Ok(output::columns(out, PARAM_HEADINGS, &rows)?)
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let node = context.join("describe")?;
        let name = &self.name;
        let found = ask_peer(context, name, || self.find(&node))?;
        let command = name.split_once(':').map_or("ls".into(), |(peer, _)| format!("ls {peer}"));
        ensure!(
            !found.is_empty(),
            Absent(format!(
                "there is no table, topic or parameter {name:?}; see `hivesync {command}`"
            ))
        );
        let mut out = output::stdout();
        for (kind, description) in found {
            match description {
                Description::Table(fields) => {
                    let about = json!({ "kind": "table", "name": name });
                    self.write_fields(&mut out, &format!("table {name}"), about, &fields)?;
                }
                Description::Topic(publishers) => {
                    for (schema, nodes) in by_schema(publishers) {
                        self.write_topic(
                            &mut out,
                            kind == EntryKind::BulkTopic,
                            schema.as_ref(),
                            &nodes,
                        )?;
                    }
                }
                Description::Node(params) => self.write_params(&mut out, name, &params)?,
                Description::Param(param) => {
                    self.write_params(
                        &mut out,
                        name.rsplit_once('/').unwrap_or_default().0,
                        &[*param],
                    )?;
                }
                _ => {}
            }
        }
        Ok(out.flush()?)
    }
}

//! The tools that say what there is.

use anyhow::{Context, Result, ensure};
use hivesync::data::Datum;
use hivesync::dynamic::{Description, Entry, EntryKind};
use hivesync::params::ParamInfo;
use hivesync::{Error, FieldSpec};
use hivesync_recording::Pattern;
use hivesync_recording::stream::StreamKind;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Arguments;
use crate::access::{ANSWER_TIME, Access};
use crate::answer::exact;

/// It fits one answer even if every name is as long as names can be.
const PAGE: usize = 100;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct List {
    /// Only names that match, where * stands for any text, such as "arm/*"
    pattern: Option<String>,
    /// List this peer's hive, in place of this host's
    peer: Option<String>,
    /// Where to go on: the `next_offset` of the last answer
    offset: Option<usize>,
}

impl Arguments for List {
    const NAME: &str = "list";
    const DESCRIPTION: &str = "Lists the nodes, tables, topics and parameters of a hive, and the \
                               peers: the other hosts' hives that this one is linked to.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let mut directory = match &self.peer {
            Some(peer) => {
                access.check_peer(&format!("{peer}:"))?;
                access.node.peer_directory(peer)?
            }
            None => access.node.directory()?,
        };
        let pattern = Pattern::new(self.pattern.as_deref().unwrap_or("*"));
        let matches = |name: &str| pattern.matches(name, StreamKind::Topic);
        let mut entries = directory.list(ANSWER_TIME)?;
        entries.retain(|it| {
            matches(&it.name) || it.name.split_once(':').is_some_and(|it| matches(it.1))
        });
        entries.sort();
        let offset = self.offset.unwrap_or(0);
        let page = entries.iter().skip(offset).take(PAGE);
        let peers = access
            .hive
            .links()?
            .into_iter()
            .map(|link| json!({ "name": link.name, "reachable": !link.is_down() }));
        Ok(json!({
            "total": entries.len(),
            "next_offset": Some(offset.saturating_add(PAGE)).filter(|next| *next < entries.len()),
            "entries": Json::from_iter(page.map(|it| json!({ "kind": it.kind.name(), "name": it.name }))),
            "peers": Json::from_iter(peers),
        }))
    }
}

/// Without the members that are null, which would only use up the model's context.
fn without_nulls(mut object: Json) -> Json {
    if let Json::Object(members) = &mut object {
        members.retain(|_, member| !member.is_null());
    }
    object
}

fn field_json(field: &FieldSpec) -> Json {
    without_nulls(json!({
        "name": field.name(),
        "type": field.data_type().to_string(),
        "unit": field.unit(),
        "description": field.description(),
    }))
}

fn fields_json(fields: &[FieldSpec]) -> Json {
    let mut flat = Vec::new();
    fields.iter().for_each(|field| field.clone().flatten(&mut flat));
    flat.iter().map(field_json).collect()
}

pub(super) fn param_json(param: &ParamInfo) -> Json {
    let mut object = field_json(&param.spec);
    object["value"] = exact(&param.value);
    object["default"] = exact(&param.default);
    object["min"] = exact(&param.min.map(Datum::from));
    object["max"] = exact(&param.max.map(Datum::from));
    without_nulls(object)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Describe {
    /// A table, a topic, a node, or a parameter as NODE/NAME
    name: String,
}

impl Arguments for Describe {
    const NAME: &str = "describe";
    const DESCRIPTION: &str = "Gives the fields of a table or topic, with their types and units. For \
                               a node or a parameter, it gives the parameters' values and limits.";

    fn run(self, access: &mut Access) -> Result<Json> {
        access.check_peer(&self.name)?;
        let mut found = serde_json::Map::new();
        for &kind in EntryKind::ALL {
            let described = match access.node.describe(&Entry::new(kind, &self.name), ANSWER_TIME) {
                Ok(Description::Table(fields)) => json!({ "fields": fields_json(&fields) }),
                Ok(Description::Topic(publishers)) => {
                    let publishers = publishers.iter().map(|(node, schema)| {
                        let members = schema.as_ref().and_then(|it| it.data_type().ok());
                        json!({
                            "node": node,
                            "type": schema.as_ref().map(|it| it.name()),
                            "fields": members.map(|it| fields_json(it.fields())),
                        })
                    });
                    json!({ "publishers": Json::from_iter(publishers) })
                }
                Ok(Description::Node(params)) if !params.is_empty() => {
                    json!({ "params": Json::from_iter(params.iter().map(param_json)) })
                }
                Ok(Description::Param(param)) => param_json(&param),
                // A name that is wrong for one kind may be right for another.
                Ok(_)
                | Err(Error::NotFound { .. } | Error::Refused { .. } | Error::BadName { .. }) => {
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            found.insert(kind.name().into(), described);
        }
        if found.is_empty()
            && access.node.presence()?.members()?.iter().any(|it| it.name == self.name)
        {
            found.insert(EntryKind::Node.name().into(), json!({ "params": [] }));
        }
        ensure!(
            !found.is_empty(),
            "no table, topic, parameter or node is named {:?}; see the tool `list`",
            self.name
        );
        Ok(found.into())
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FindNodes {
    /// Only the nodes that say they can do this, such as "navigate"
    capability: Option<String>,
}

impl Arguments for FindNodes {
    const NAME: &str = "find_nodes";
    const DESCRIPTION: &str =
        "Finds the nodes that are online, here and at linked peers, with their capabilities.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let mut members = access.node.presence()?.members()?;
        members.retain(|member| {
            member.key != access.node.key()
                && self.capability.as_ref().is_none_or(|it| member.can(it))
        });
        let nodes = members.iter().map(|it| {
            json!({ "name": it.name, "capabilities": it.capabilities, "takes_requests": it.takes_requests })
        });
        Ok(json!({ "nodes": Json::from_iter(nodes) }))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ListMethods {
    /// A node that takes requests
    node: String,
}

impl Arguments for ListMethods {
    const NAME: &str = "list_methods";
    const DESCRIPTION: &str = "Asks a node for its methods, and what it says of each.";

    fn run(self, access: &mut Access) -> Result<Json> {
        access.check_peer(&self.node)?;
        let methods = access.exchange.methods_of(&self.node, ANSWER_TIME);
        let methods = methods.with_context(|| format!("asking {:?}", self.node))?.into_iter();
        let methods = methods.map(|(name, text)| json!({ "name": name, "description": text }));
        Ok(json!({ "methods": Json::from_iter(methods) }))
    }
}

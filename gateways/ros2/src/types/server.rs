//! The service `get_type_description`: its messages, and the gateway's answers to it.

use std::sync::Arc;

use anyhow::Result;
use hivesync::Data;

use super::definition::TypeDescription;
use super::message::MessageType;
use crate::dds::{Service, decode, encode};
use crate::names::is_type_hash;

pub const SERVICE: &str = "get_type_description";

/// The service under its full name, which starts with its node's.
pub fn service(name: &str) -> Service<'_> {
    let hashes = [
        "RIHS01_470f56ccbcf13d55c78c8b735fb12da03e639e5acded994426c89d94778d9e28",
        "RIHS01_648c49d976240861a482f961c5621ddd0d2135d8cce6f297a76d4f6376d93b75",
    ];
    let type_name = "type_description_interfaces/srv/GetTypeDescription";
    Service { name, type_name, hashes: hashes.map(Some) }
}

#[derive(Data, Debug, Default)]
pub struct Question {
    pub type_name: String,
    pub type_hash: String,
    pub include_type_sources: bool,
}

#[derive(Data, Debug, Default)]
struct TypeSource {
    type_name: String,
    encoding: String,
    raw_file_contents: String,
}

#[derive(Data, Debug, Default)]
struct KeyValue {
    key: String,
    value: String,
}

#[derive(Data, Debug, Default)]
pub struct Answer {
    pub successful: bool,
    pub failure_reason: String,
    pub type_description: TypeDescription,
    type_sources: Vec<TypeSource>,
    extra_information: Vec<KeyValue>,
}

/// Describes a type that the gateway publishes. A question that has no real hash goes by the name.
pub fn answer(
    request: &[u8],
    published: impl Fn(&str) -> Option<Arc<MessageType>>,
) -> Result<Vec<u8>> {
    let question: Question = decode(request)?;
    let has_hash = is_type_hash(&question.type_hash);
    let mut answer = Answer::default();
    match published(&question.type_name) {
        Some(known) if !has_hash || known.hash == question.type_hash => {
            answer.successful = true;
            answer.type_description = known.description.clone();
        }
        _ => answer.failure_reason = "this node publishes no type of that name and hash".into(),
    }
    encode(&answer)
}

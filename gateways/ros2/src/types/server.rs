//! The service `get_type_description`: its messages, and the gateway's answers to it.

use std::sync::Arc;

use anyhow::Result;
use hivesync::Data;

use super::definition::TypeDescription;
use super::message::MessageType;
use crate::dds::{decode, encode};

pub const SERVICE: &str = "get_type_description";
pub const SERVICE_TYPE: &str = "type_description_interfaces/srv/GetTypeDescription";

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
    let has_hash = question.type_hash.starts_with("RIHS01_");
    let mut answer = Answer::default();
    match published(&question.type_name) {
        Some(known) if !has_hash || known.hash == question.type_hash => {
            answer.successful = true;
            answer.type_description = known.description.clone();
            let hash = KeyValue { key: "type_hash".into(), value: known.hash.clone() };
            answer.extra_information.push(hash);
        }
        _ => answer.failure_reason = "this node publishes no type of that name and hash".into(),
    }
    encode(&answer)
}

//! Turns a service's requests and responses into a method's bytes, and back.

use std::sync::Arc;

use anyhow::{Context, Result};
use hivesync::data::Datum;

use crate::types::MessageType;

/// Whether the bytes are CDR. No JSON starts with a zero byte.
pub fn is_cdr(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0])
}

#[derive(Debug, Clone)]
pub struct ServiceType {
    pub request: Arc<MessageType>,
    pub response: Arc<MessageType>,
}

impl ServiceType {
    /// A request with no members is no arguments at all.
    pub fn request_to_json(&self, request: &[u8]) -> Result<Vec<u8>> {
        let json = self.request.decode_to_json(request)?;
        Ok(if self.request.members.fields().is_empty() { Vec::new() } else { json })
    }

    /// A response that says how a call has gone, if the type has the usual members for that.
    pub fn outcome(&self, is_success: bool, text: &str) -> Option<Vec<u8>> {
        let named = |names: &[&str]| {
            let mut members = self.response.members.fields().iter();
            members.find(|member| names.contains(&member.name())).map(|it| Arc::from(it.name()))
        };
        let mut members = vec![(named(&["success", "successful"])?, is_success.into())];
        members.extend(named(&["message", "status_message", "reason"]).map(|it| (it, text.into())));
        self.response.encode_partial(Datum::Struct(members)).ok()
    }

    /// A reply is a JSON object. For a type such as `Trigger`, any other text is the message of a success.
    pub fn response_from_json(&self, reply: &[u8]) -> Result<Vec<u8>> {
        if self.response.members.fields().is_empty() {
            return self.response.encode_json(b"");
        }
        let encoded = self.response.encode_json(reply);
        let is_plain = reply.is_empty() || !reply.trim_ascii_start().starts_with(b"{");
        let is_trigger = self.request.members.fields().is_empty();
        if (is_plain || (is_trigger && encoded.is_err()))
            && let Some(response) = self.outcome(true, &String::from_utf8_lossy(reply))
        {
            return Ok(response);
        }
        encoded.with_context(|| format!("its reply is no {}", self.response.name()))
    }
}

//! The tools that change something. Each checks its permission first, and logs what it is about to do.

use anyhow::{Context, Result, anyhow};
use hivesync::Error;
use hivesync::policy::requests::Call;
use hivesync_recording::datum_text;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Arguments;
use super::listing::param_json;
use crate::access::{ANSWER_TIME, Access, timeout_of};
use crate::answer::payload;
use crate::permissions;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SetParam {
    /// The parameter, as NODE/NAME
    param: String,
    /// Its new value as text, such as 55, true, Idle or [1, 2]
    #[schemars(with = "String")]
    value: Json,
}

/// A model often sends a number or an object where text was asked for.
fn as_text(value: Json) -> String {
    match value {
        Json::Null => String::new(),
        Json::String(text) => text,
        other => other.to_string(),
    }
}

/// A model that is only told of a time-out would try again.
fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::TimedOut => {
            anyhow!("no answer has come in time; it may have been done all the same")
        }
        error => error.into(),
    }
}

impl Arguments for SetParam {
    const NAME: &str = "set_param";
    const DESCRIPTION: &str =
        "Sets a node's parameter, which may change how the robot behaves at once.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let (node, name) =
            self.param.rsplit_once('/').context("give the parameter as NODE/NAME")?;
        permissions::check(&access.permissions.set, node, Some(name))?;
        access.check_peer(node)?;
        let mut params = access.node.params(node)?;
        let before = params.get(name, ANSWER_TIME).map_err(|error| match error {
            Error::NotFound { .. } => anyhow!("there is no such parameter; see the tool `list`"),
            error => error.into(),
        })?;
        let text = as_text(self.value);
        let value = datum_text::parse(&text, before.spec.data_type());
        let value = value.with_context(|| format!("the parameter is {}", before.spec))?;
        tracing::info!(target: "hivesync", "setting {:?} to {text:?}", self.param);
        params.set(name, value, ANSWER_TIME).map_err(explain)?;
        Ok(json!({ "set": true, "before": param_json(&before) }))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SendMessage {
    /// The node's name
    node: String,
    /// The message, of up to 65,535 bytes
    text: String,
}

impl Arguments for SendMessage {
    const NAME: &str = "send_message";
    const DESCRIPTION: &str = "Sends a node a message, to which no reply comes. It is dropped if the \
                               node has not read it within five seconds.";

    fn run(self, access: &mut Access) -> Result<Json> {
        permissions::check(&access.permissions.send, &self.node, None)?;
        access.check_peer(&self.node)?;
        let mut sender = access.node.sender(&self.node)?.time_to_live(ANSWER_TIME);
        tracing::info!(target: "hivesync", "sending {:?} to {:?}", self.text, self.node);
        sender.send_timeout(self.text.as_bytes(), ANSWER_TIME)?;
        sender.flush(ANSWER_TIME).map_err(explain)?;
        Ok(json!({ "sent": true }))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CallMethod {
    /// The node's name
    node: String,
    /// One of its methods, as `list_methods` gives them
    method: String,
    /// The arguments as text, which for most methods is JSON
    #[serde(default)]
    #[schemars(with = "Option<String>")]
    arguments: Json,
    /// How long to wait for the reply, up to 30. The default is 5
    timeout_seconds: Option<f64>,
}

impl Arguments for CallMethod {
    const NAME: &str = "call_method";
    const DESCRIPTION: &str =
        "Calls a node's method, which may move the robot, and gives the reply.";

    fn run(self, access: &mut Access) -> Result<Json> {
        permissions::check(&access.permissions.call, &self.node, Some(&self.method))?;
        let timeout = timeout_of(self.timeout_seconds)?;
        access.check_peer(&self.node)?;
        let arguments = as_text(self.arguments);
        tracing::info!(target: "hivesync", "calling {:?} of {:?} with {arguments:?}", self.method, self.node);
        let call = Call::new(&self.node, &self.method, arguments.as_bytes());
        let reply = access.exchange.call(call, timeout).map_err(explain)?;
        Ok(json!({ "reply": payload(reply) }))
    }
}

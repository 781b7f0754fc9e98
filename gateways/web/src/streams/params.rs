//! One node's parameters, whenever any of them changes.

use std::time::Duration;

use hivesync::Error;
use hivesync::dynamic::EntryKind;
use hivesync::params::{ParamInfo, Params};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::stream::Stream;
use crate::batch::Records;
use crate::failure::Result;
use crate::json;
use crate::request::Request;
use crate::rights::Rights;
use crate::shared::Shared;

#[derive(Debug, Deserialize)]
struct Arguments {
    node: String,
}

#[derive(Debug)]
pub struct ParamStream {
    owner: String,
    params: Params,
    rights: Rights,
    /// The last list, or why it could not be read.
    sent: Option<Result<Vec<ParamInfo>, String>>,
}

impl ParamStream {
    pub fn open(request: &Request<'_>, shared: &Shared, rights: &Rights) -> Result<Self> {
        let Arguments { node } = request.args()?;
        let params = shared.node().params(&node)?;
        Ok(Self { owner: node, params, rights: rights.clone(), sent: None })
    }

    fn note(&self, params: &[ParamInfo]) -> Json {
        let path = |param: &ParamInfo| format!("{}/{}", self.owner, param.name());
        let visible = params.iter().filter(|it| self.rights.may_read(EntryKind::Param, &path(it)));
        json!({ "params": visible.map(|it| json::param(&self.owner, it)).collect::<Json>() })
    }
}

impl Stream for ParamStream {
    fn period(&self) -> Duration {
        Duration::from_millis(100)
    }

    fn update(&mut self, out: &mut Records<'_>) {
        let listed = match self.params.list(Duration::ZERO) {
            // A peer's list is still on its way, or its link has broken.
            Err(Error::TimedOut) if self.sent.is_none() => return,
            Err(Error::TimedOut) => Err("the link to its host is down".into()),
            listed => listed.map_err(|error| error.to_string()),
        };
        if self.sent.as_ref() == Some(&listed) {
            return;
        }
        match &listed {
            Ok(params) => out.note(&self.note(params)),
            Err(problem) => out.note(&json!({ "params": [], "problem": problem })),
        }
        self.sent = Some(listed);
    }
}

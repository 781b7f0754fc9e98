//! One node's parameters, whenever any of them changes.

use std::time::Duration;

use hivesync::dynamic::EntryKind;
use hivesync::params::ParamInfo;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::stream::Stream;
use crate::batch::Records;
use crate::failure::Result;
use crate::feed::Cursor;
use crate::json;
use crate::request::Request;
use crate::rights::Rights;
use crate::shared::Shared;
use crate::sources::{ParamList, ParamSource};

#[derive(Debug, Deserialize)]
struct Arguments {
    node: String,
}

#[derive(Debug)]
pub struct ParamStream {
    owner: String,
    cursor: Cursor<ParamSource>,
    rights: Rights,
}

impl ParamStream {
    pub fn open(request: &Request<'_>, shared: &Shared, rights: &Rights) -> Result<Self> {
        let Arguments { node } = request.args()?;
        rights.check_some_param(&node)?;
        let cursor = shared.params.join(&node, || ParamSource::open(&shared.node(), &node))?;
        Ok(Self { owner: node, cursor, rights: rights.clone() })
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
        match self.cursor.take().items.back().map(AsRef::as_ref) {
            Some(ParamList(Ok(params))) => out.note(&self.note(params)),
            Some(ParamList(Err(problem))) => out.note(&json!({ "params": [], "problem": problem })),
            None => {}
        }
    }
}

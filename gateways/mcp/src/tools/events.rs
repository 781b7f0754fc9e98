//! The tool that searches the signed events.

use std::collections::BTreeMap;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use hivesync::Reason;
use hivesync::policy::events::{Event, Filter};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Arguments;
use crate::access::{ANSWER_TIME, Access, count_of};
use crate::answer::payload;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct QueryEvents {
    /// Only events of one of these kinds
    #[serde(default)]
    kinds: Vec<u16>,
    /// Only events by this key
    author: Option<String>,
    /// Only events that have all these tags, such as {"robot": "rover"}
    #[serde(default)]
    tags: BTreeMap<String, String>,
    /// The earliest time: in UTC such as 2026-03-01T12:00:00Z, or how long ago, such as 10m or 2d
    since: Option<String>,
    /// The latest time, in the same way
    until: Option<String>,
    /// The most events, from 1 to 100. The default is 20
    limit: Option<usize>,
}

fn moment(text: &str) -> Result<SystemTime> {
    let ago = || {
        let span = humantime::parse_duration(text).ok()?;
        Some(SystemTime::now().checked_sub(span).unwrap_or(SystemTime::UNIX_EPOCH))
    };
    humantime::parse_rfc3339_weak(text).ok().or_else(ago).with_context(|| {
        format!(
            "{text:?} is no time; give one such as 2026-03-01T12:00:00Z, or 10m for ten minutes ago"
        )
    })
}

fn event_json(event: &Event) -> Json {
    let tags = event.tags().map(|tag| Json::from_iter([tag.key()].into_iter().chain(tag.values())));
    json!({
        "id": event.id().to_string(),
        "kind": event.kind(),
        "author": event.author().to_string(),
        "created_at": humantime::format_rfc3339_nanos(event.created_at()).to_string(),
        "tags": Json::from_iter(tags),
        "content": payload(event.content()),
    })
}

impl QueryEvents {
    fn filter(&self) -> Result<Filter> {
        let mut filter = self.kinds.iter().copied().fold(Filter::new(), Filter::kind);
        for (key, value) in &self.tags {
            filter = filter.tag(key, value);
        }
        if let Some(author) = &self.author {
            filter = filter.author(author.parse()?);
        }
        if let Some(since) = &self.since {
            filter = filter.since(moment(since)?);
        }
        if let Some(until) = &self.until {
            filter = filter.until(moment(until)?);
        }
        Ok(filter)
    }
}

impl Arguments for QueryEvents {
    const NAME: &str = "query_events";
    const DESCRIPTION: &str = "Gives the stored events that match, the newest first. Each one's \
                               signature has been checked, which shows its author and not its truth.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let (limit, filter) = (count_of("limit", self.limit, 20, 100)?, self.filter()?);
        ensure!(
            !access.events.reachable()?.is_empty(),
            "no event store is in reach; the operator can start one with `hivesync serve --events DIR`"
        );
        let mut query = access.events.query_newest([filter])?;
        let (mut events, mut damaged) = (Vec::new(), 0);
        while events.len() + damaged < limit {
            match query.next(ANSWER_TIME) {
                Ok(Some(event)) => events.push(event_json(&event)),
                Ok(None) => break,
                Err(error) if error.reason() == Some(Reason::Invalid) => damaged += 1,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(json!({ "left_out_as_damaged": damaged, "events": events }))
    }
}

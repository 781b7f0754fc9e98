//! The requests that only read, and may have to wait for a peer or a store.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hivesync::dynamic::{Description, Entry, EntryKind};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::failure::{Code, Result};
use crate::json;
use crate::limits::{MAX_QUERIED_BYTES, MAX_QUERIED_EVENTS};
use crate::outbox::Outbox;
use crate::request::{EventFilter, Request};
use crate::rights::Rights;
use crate::shared::Shared;
use crate::worker::Worker;

const MAX_QUERY_BYTES: usize = 256;

#[derive(Debug)]
pub struct Queries {
    shared: Arc<Shared>,
    rights: Rights,
    descriptions: Worker,
    /// Apart from those, since it waits for its whole time-out in a hive with no store.
    events: Worker,
}

impl Queries {
    pub fn new(shared: &Arc<Shared>, rights: &Rights, outbox: &Outbox) -> Self {
        Self {
            shared: shared.clone(),
            rights: rights.clone(),
            descriptions: Worker::new(outbox),
            events: Worker::new(outbox),
        }
    }

    pub fn describe(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            kind: String,
            name: String,
        }
        let Arguments { kind, name } = request.args()?;
        let kind = EntryKind::named(&kind).filter(|&kind| kind != EntryKind::Node);
        let kind =
            kind.ok_or_else(|| Code::BadRequest.because("give table, topic, bulk or param"))?;
        let entry = Entry::new(kind, name);
        self.rights.check_read(&entry)?;
        let node = self.shared.node();
        self.descriptions.run(request, move |timeout| {
            let description = node.describe(&entry, timeout)?;
            let schema = match &description {
                Description::Topic(publishers) => publishers.iter().find_map(|it| it.1.as_ref()),
                _ => None,
            };
            let fields = json::fields(&description.fields());
            Ok(json::without_nulls(json!({ "fields": fields, "schema": schema.map(json::schema) })))
        })
    }

    pub fn search(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            query: String,
        }
        let Arguments { query } = request.args()?;
        if query.len() > MAX_QUERY_BYTES {
            return Err(Code::BadRequest.because(format!("give at most {MAX_QUERY_BYTES} bytes")));
        }
        let shared = self.shared.clone();
        let rights = self.rights.clone();
        self.descriptions.run(request, move |timeout| {
            let started = Instant::now();
            let viewer = shared.overview.view();
            while started.elapsed() < timeout {
                if let Some(rows) = viewer.rows() {
                    return Ok(shared.field_index.search(&shared.node(), &rows, &query, &rights));
                }
                std::thread::sleep(Duration::from_millis(10));
            }
            Err(Code::TimedOut.because("the hive has not been surveyed yet; try again"))
        })
    }

    pub fn query_events(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            filters: Vec<EventFilter>,
            limit: usize,
        }
        let Arguments { filters, limit } = request.args()?;
        if limit > MAX_QUERIED_EVENTS {
            let problem = format!("ask for at most {MAX_QUERIED_EVENTS} events, or subscribe");
            return Err(Code::BadRequest.because(problem));
        }
        let filters = filters.iter().map(|filter| filter.to_filter(&self.rights));
        let filters = filters.collect::<Result<Vec<_>>>()?;
        let mut events = self.shared.events()?;
        self.events.run(request, move |timeout| {
            let mut query = events.query_newest(filters)?;
            let mut found = Vec::new();
            let mut bytes = 0;
            while found.len() < limit {
                let Some(event) = query.next(timeout)? else { break };
                bytes += event.as_bytes().len();
                if bytes > MAX_QUERIED_BYTES {
                    let problem = format!("they pass {MAX_QUERIED_BYTES} bytes; ask for fewer");
                    return Err(Code::BadRequest.because(problem));
                }
                found.push(json::base64(event.as_bytes()));
            }
            Ok(Json::Array(found))
        })
    }
}

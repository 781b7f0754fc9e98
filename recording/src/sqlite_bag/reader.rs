//! Gives a bag's messages in the order of their times, from any time on.

use std::collections::{HashSet, VecDeque};
use std::ops::ControlFlow;

use anyhow::{Context, Result};

use super::compression;
use super::database::{Database, REPAIR, explain};
use super::scan::Contents;
use super::time_index::Key;
use crate::stream::{Body, Message, Need, Reader};

/// How many keys one query of the index fetches.
const BATCH: usize = 256;

/// A message that has not been read yet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Queued {
    key: Key,
    stream: usize,
}

#[derive(Debug)]
pub(super) struct BagReader {
    database: Database,
    contents: Contents,
    needs: Vec<Need>,
    queue: VecDeque<Queued>,
    /// Where the next batch starts. None after the last.
    next_key: Option<Key>,
}

impl BagReader {
    pub fn new(database: Database, contents: Contents) -> Self {
        Self {
            database,
            needs: vec![Need::Following; contents.streams.len()],
            contents,
            queue: VecDeque::new(),
            next_key: Some(Key::first_at(i64::MIN)),
        }
    }

    /// The last message before `log_ns` of each stream that needs it, in order.
    fn last_before(&self, log_ns: i64) -> Result<Vec<Queued>> {
        let mut found = Vec::new();
        let mut sought = HashSet::new();
        for (stream, details) in self.contents.streams.iter().enumerate() {
            let messages = details.messages;
            if self.needs[stream] != Need::LastAndFollowing {
                continue;
            }
            if messages.last.timestamp_ns < log_ns {
                found.push(Queued { key: messages.last, stream });
            } else if messages.first.timestamp_ns < log_ns {
                sought.insert(stream);
            }
        }
        self.contents.index.back_from(&self.database, log_ns, |key, topic_id| {
            if let Some(&stream) = self.contents.stream_of_topic.get(&topic_id)
                && sought.remove(&stream)
            {
                found.push(Queued { key, stream });
            }
            if sought.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        found.sort();
        Ok(found)
    }

    fn fill_queue(&mut self) -> Result<()> {
        while self.queue.is_empty()
            && let Some(start) = self.next_key
        {
            let batch = self.contents.index.from(&self.database, start, BATCH)?;
            self.next_key = batch.last().and_then(|(key, _)| key.successor());
            for (key, topic_id) in batch {
                if let Some(&stream) = self.contents.stream_of_topic.get(&topic_id)
                    && self.needs[stream] != Need::Nothing
                {
                    self.queue.push_back(Queued { key, stream });
                }
            }
        }
        Ok(())
    }

    fn read(&self, Queued { key, stream }: Queued) -> Result<Message> {
        let details = &self.contents.streams[stream];
        let missing = || format!("it is a bag whose message {} is damaged; {REPAIR}", key.id);
        let sql = "SELECT data FROM main.messages NOT INDEXED WHERE rowid = ?";
        let bytes = self.database.first_row(sql, [key.id], |row| {
            let stored = row.get_ref(0)?.as_blob().ok().with_context(missing)?;
            if details.messages.is_compressed {
                compression::expand(stored)
            } else {
                Ok(stored.into())
            }
        })?;
        let bytes = bytes.with_context(missing)?;
        let body = Body::Bytes { schema: details.schema.clone(), bytes };
        Ok(Message { stream, log_ns: key.timestamp_ns, time_ns: key.timestamp_ns, body })
    }
}

impl Reader for BagReader {
    fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<()> {
        self.needs = needs.into();
        self.needs.resize(self.contents.streams.len(), Need::Nothing);
        self.queue = self.last_before(log_ns).map_err(explain)?.into();
        self.next_key = Some(Key::first_at(log_ns));
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Message>> {
        self.fill_queue().map_err(explain)?;
        let Some(queued) = self.queue.pop_front() else { return Ok(None) };
        self.read(queued).map(Some).map_err(explain)
    }
}

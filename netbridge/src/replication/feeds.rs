//! The tables and topics that the peer has subscribed to.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use hivesync::bridge_support::{DocumentName, NameKind};
use hivesync_codec::link::{Item, Known, Stream, Subject, capability};

use super::documents::DocumentFeed;
#[cfg(feature = "bulk")]
use super::frames::FrameFeed;
use super::pace::{Pace, open_stream};
use super::table_feed::TableFeed;
use super::topic_feed::TopicFeed;
use super::turn::RoundRobin;
use super::{SlowTask, Turn, short_cause};
use crate::error::{Violation, require};
use crate::limits::MAX_SUBSCRIPTIONS;
use crate::{Priority, SECOND};

/// A subscription to something that does not exist yet creates its control block, so that its first
/// data is not missed. Past this many, the feed only looks for it each second, so that a peer
/// cannot fill shared memory.
const MAX_AWAITED: usize = 64;

/// The feeds that share the stream of samples, where the link has no stream for each.
#[derive(Debug)]
enum Samples {
    Topic(Box<TopicFeed>),
    Document(Box<DocumentFeed>),
    #[cfg(feature = "bulk")]
    Bulk(Box<FrameFeed>),
}

impl Samples {
    fn close_streams(&self, turn: &mut Turn<'_>) {
        match self {
            Self::Topic(feed) => feed.streams().for_each(|stream| turn.out.close_stream(stream)),
            Self::Document(feed) => turn.out.close_stream(feed.stream),
            #[cfg(feature = "bulk")]
            Self::Bulk(feed) => turn.out.close_stream(feed.pace.stream),
        }
    }
}

fn pace_of(kind: NameKind, name: &str, turn: &mut Turn<'_>) -> Pace {
    let shared = if kind == NameKind::Table { Stream::State } else { Stream::Samples };
    Pace::new(turn.peer.service_for(kind, name), shared, turn)
}

fn is_exported(subject: Subject, name: &str, turn: &Turn<'_>) -> bool {
    let exports = |kind: NameKind, name| kind.check(name).is_ok() && turn.exports(kind, name);
    match subject {
        Subject::Table => exports(NameKind::Table, name),
        Subject::Topic => exports(NameKind::Topic, name),
        Subject::Bulk => cfg!(feature = "bulk") && exports(NameKind::Topic, name),
        Subject::Document => match DocumentName::parse(name) {
            // These hold only the entries that are exported.
            Some(DocumentName::Listing | DocumentName::Health | DocumentName::Params(_)) => true,
            Some(DocumentName::Table(name)) => exports(NameKind::Table, name),
            Some(DocumentName::Topic(name) | DocumentName::BulkTopic(name)) => {
                exports(NameKind::Topic, name)
            }
            None => false,
        },
    }
}

#[derive(Debug, Default)]
pub(super) struct Feeds {
    names: BTreeMap<u64, (Subject, String)>,
    subjects: BTreeSet<(Subject, String)>,
    /// Those whose control block this link has made.
    awaited: BTreeSet<u64>,
    tables: RoundRobin<TableFeed>,
    topics: RoundRobin<Samples>,
    /// The feeds to open when a turn has time, each with what the peer already holds.
    unopened: VecDeque<(u64, Option<Known>)>,
    /// Those that the peer has been told cannot be read.
    failed: BTreeSet<u64>,
    /// When to try those again that could not be opened.
    retry_at: Option<u64>,
    /// Under a latency budget, when ticks and samples may go again.
    next_batch_at: u64,
}

impl Feeds {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn subscribe(
        &mut self,
        id: u64,
        subject: Subject,
        name: &str,
        known: Option<Known>,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        require(self.names.len() < MAX_SUBSCRIPTIONS, "it has too many subscriptions")?;
        require(!self.names.contains_key(&id), "it has used a subscription's number twice")?;
        if is_exported(subject, name, turn) {
            require(
                self.subjects.insert((subject, name.into())),
                "it has subscribed to one name twice",
            )?;
            self.names.insert(id, (subject, name.into()));
            // A peer that keeps changing its mind must not make the queue grow.
            if self.unopened.len() >= 2 * MAX_SUBSCRIPTIONS {
                self.unopened.retain(|(id, _)| self.names.contains_key(id));
            }
            self.unopened.push_back((id, known));
            self.open_some(turn);
        } else {
            turn.out.push(Stream::Control, &Item::Refused(id));
        }
        Ok(())
    }

    fn open_some(&mut self, turn: &mut Turn<'_>) {
        while let Some(&(id, known)) = self.unopened.front() {
            let is_open =
                self.tables.entries.contains_key(&id) || self.topics.entries.contains_key(&id);
            if self.names.contains_key(&id) && !is_open {
                if !turn.shared.may(SlowTask::Open) {
                    return;
                }
                self.open(id, known, turn);
            }
            self.unopened.pop_front();
        }
    }

    fn open(&mut self, id: u64, known: Option<Known>, turn: &mut Turn<'_>) {
        let (subject, name) = &self.names[&id];
        let bridge_node = &turn.shared.bridge_node;
        let document = DocumentName::parse(name).filter(|_| *subject == Subject::Document);
        let needs_file = matches!(document, None | Some(DocumentName::Params(_)));
        if needs_file && !bridge_node.exists(*subject, name) {
            if self.awaited.len() >= MAX_AWAITED {
                self.retry_at.get_or_insert(turn.now() + SECOND);
                return;
            }
            self.awaited.insert(id);
        }
        let opened = match (subject, document) {
            (_, Some(document)) => bridge_node.document_source(document).map(|source| {
                let stream = open_stream(Priority::Normal, Stream::Samples, turn);
                let feed = DocumentFeed::new(source, stream);
                self.topics.entries.insert(id, Samples::Document(feed.into()));
            }),
            (Subject::Table, _) => bridge_node.frame_source(name).map(|source| {
                let feed = TableFeed::new(source, known, pace_of(NameKind::Table, name, turn));
                self.tables.entries.insert(id, feed);
            }),
            #[cfg(feature = "bulk")]
            (Subject::Bulk, _) => bridge_node.subscribe_bulk(name).map(|subscriber| {
                let feed = FrameFeed::new(subscriber, pace_of(NameKind::Topic, name, turn));
                self.topics.entries.insert(id, Samples::Bulk(feed.into()));
            }),
            _ => bridge_node.subscribe(name).map(|subscriber| {
                let pace = pace_of(NameKind::Topic, name, turn);
                let feed = TopicFeed::new(name, subscriber, pace, turn);
                self.topics.entries.insert(id, Samples::Topic(feed.into()));
            }),
        };
        let Err(error) = opened else {
            if self.failed.remove(&id) {
                turn.out.push(Stream::Control, &Item::Failed { id, cause: "" });
            }
            return;
        };
        if turn.peer_has(capability::FAILURES) && self.failed.insert(id) {
            turn.out.push(Stream::Control, &Item::Failed { id, cause: &short_cause(&error) });
        }
        turn.shared.report(turn.peer, format_args!("cannot read {name:?} for it"), error);
        self.retry_at = Some(turn.now() + SECOND);
    }

    pub fn unsubscribe(&mut self, id: u64, turn: &mut Turn<'_>) {
        if let Some(feed) = self.tables.entries.remove(&id) {
            turn.out.close_stream(feed.pace.stream);
            turn.shared.close_later(feed);
        }
        if let Some(feed) = self.topics.entries.remove(&id) {
            feed.close_streams(turn);
            turn.shared.close_later(feed);
        }
        self.awaited.remove(&id);
        self.failed.remove(&id);
        if let Some(named) = self.names.remove(&id) {
            self.subjects.remove(&named);
        }
    }

    pub fn close(self, turn: &mut Turn<'_>) {
        turn.shared.close_all_later(self.tables.entries.into_values());
        turn.shared.close_all_later(self.topics.entries.into_values());
    }

    pub fn repair(&mut self, id: u64, positions: Range<usize>) {
        self.tables.entries.entry(id).and_modify(|feed| feed.repair = Some(positions));
    }

    #[inline]
    pub fn pump(&mut self, turn: &mut Turn<'_>) {
        if self.names.is_empty() {
            return turn.out.outcomes.clear();
        }
        if self.unopened.is_empty() && self.retry_at.take_if(|at| turn.now() >= *at).is_some() {
            self.unopened.extend(self.names.keys().map(|&id| (id, None)));
        }
        self.open_some(turn);
        for ((id, sequence), arrived) in turn.out.outcomes.drain(..) {
            self.tables.entries.entry(id).and_modify(|feed| feed.settle(sequence, arrived));
        }
        turn.next_batch_at = self.next_batch_at;
        self.tables.serve(|id, feed| feed.pump(id, turn));
        self.topics.serve(|id, feed| match feed {
            Samples::Topic(feed) => feed.pump(id, turn),
            Samples::Document(feed) => feed.pump(id, turn),
            #[cfg(feature = "bulk")]
            Samples::Bulk(feed) => feed.pump(id, turn),
        });
        if turn.has_begun_batch && turn.now() >= self.next_batch_at {
            self.next_batch_at = turn.now() + turn.peer.latency_budget.as_nanos() as u64;
        }
    }
}

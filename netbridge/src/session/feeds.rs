//! The tables and topics that the peer has subscribed to.

use std::collections::BTreeMap;
use std::ops::Range;

use hivesync::gateway::Named;
use hivesync_codec::link::{Item, Known, Stream, Subject};

use super::Turn;
use super::table_feed::TableFeed;
use super::topic_feed::TopicFeed;
use super::turn::Rota;
use crate::SECOND;
use crate::error::{Violation, require};
use crate::limits::MAX_SUBSCRIPTIONS;

#[derive(Debug, Default)]
pub(super) struct Feeds {
    names: BTreeMap<u64, (Subject, String)>,
    tables: Rota<TableFeed>,
    topics: Rota<TopicFeed>,
    /// When to try those again that could not be opened.
    retry_at: Option<u64>,
}

impl Feeds {
    pub fn subscribe(
        &mut self,
        id: u64,
        (subject, name): (Subject, &str),
        known: Option<Known>,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        require(self.names.len() < MAX_SUBSCRIPTIONS, "it has too many subscriptions")?;
        require(!self.names.contains_key(&id), "it has used a subscription's number twice")?;
        let kind = if subject == Subject::Table { Named::Table } else { Named::Topic };
        if kind.check(name).is_ok() && turn.peer.exports(kind, name) {
            self.names.insert(id, (subject, name.into()));
            self.open(id, known, turn);
        } else {
            turn.out.push(Stream::Control, &Item::Refused(id));
        }
        Ok(())
    }

    fn open(&mut self, id: u64, known: Option<Known>, turn: &mut Turn<'_>) {
        let ((subject, name), gateway) = (&self.names[&id], &turn.shared.gateway);
        let opened = match subject {
            Subject::Table => gateway
                .tap(name)
                .map(|tap| _ = self.tables.entries.insert(id, TableFeed::new(tap, known))),
            Subject::Topic => gateway
                .subscribe(name)
                .map(|it| _ = self.topics.entries.insert(id, TopicFeed::new(it))),
        };
        if let Err(error) = opened {
            turn.shared.report(turn.peer, format_args!("cannot read {name:?} for it"), error);
            self.retry_at = Some(turn.now() + SECOND);
        }
    }

    pub fn unsubscribe(&mut self, id: u64, turn: &mut Turn<'_>) {
        self.tables.entries.remove(&id);
        self.topics.entries.remove(&id);
        if let Some((subject, name)) = self.names.remove(&id) {
            turn.shared.gateway.discard(subject, &name);
        }
    }

    pub fn clear(&mut self, turn: &mut Turn<'_>) {
        while let Some(&id) = self.names.keys().next() {
            self.unsubscribe(id, turn);
        }
    }

    pub fn repair(&mut self, id: u64, positions: Range<usize>) {
        self.tables.entries.entry(id).and_modify(|feed| feed.repair = Some(positions));
    }

    #[inline]
    pub fn pump(&mut self, turn: &mut Turn<'_>) {
        if self.names.is_empty() {
            return turn.out.outcomes.clear();
        }
        if self.retry_at.take_if(|at| turn.now() >= *at).is_some() {
            let is_open = |id: &u64| {
                self.tables.entries.contains_key(id) || self.topics.entries.contains_key(id)
            };
            let unopened: Vec<_> = self.names.keys().copied().filter(|id| !is_open(id)).collect();
            unopened.into_iter().for_each(|id| self.open(id, None, turn));
        }
        for ((id, sequence), arrived) in turn.out.outcomes.drain(..) {
            self.tables.entries.entry(id).and_modify(|feed| feed.settle(sequence, arrived));
        }
        self.tables.serve(|id, feed| feed.pump(id, turn));
        self.topics.serve(|id, feed| feed.pump(id, turn));
    }
}

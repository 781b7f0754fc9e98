//! Answering queries and subscriptions. A subscriber that is up to date has one call waiting here.

use std::collections::VecDeque;
use std::sync::Arc;

use super::super::Event;
use super::super::calls::{Order, Page, Position, ReadRequest};
use super::super::revocation::is_only_for_revocations;
use super::archive::{Archive, Packer};
use super::event_key::{Summary, key_of};
use crate::Result;
use crate::policy::requests::Request;
use crate::policy::tokens::Grant;

/// The newest events stay in memory, so that a subscriber that keeps up costs no read, and gets even
/// those that are replaced at once.
const RECENT_EVENTS: usize = 8192;
const RECENT_BYTES: usize = 32 << 20;
/// A waiting call gets an empty answer after this time, so that its token is checked again.
const HOLD_NS: u64 = 10_000_000_000;
const MAX_WAITING: usize = 4096;

/// What a token must grant for an ask.
pub(super) fn needs(ask: &ReadRequest) -> impl Iterator<Item = Grant> {
    ask.filters.0.iter().filter(|filter| !is_only_for_revocations(filter)).flat_map(|filter| {
        let all = filter.kinds.is_empty().then(|| Grant::of("events", "*", "read"));
        filter.kinds.iter().map(|kind| Grant::of("events", kind, "read")).chain(all)
    })
}

#[derive(Debug)]
pub(super) struct Readers {
    /// Where the store stood when it started.
    opened: Summary,
    /// With their numbers, which have no gaps.
    recent: VecDeque<(i64, Arc<Event>)>,
    recent_bytes: usize,
    /// Each with when it is to be answered regardless.
    waiting: VecDeque<(Request, ReadRequest, u64)>,
}

impl Readers {
    pub fn new(opened: Summary) -> Self {
        Self { opened, recent: VecDeque::new(), recent_bytes: 0, waiting: VecDeque::new() }
    }

    /// Returns the answer, unless that is to wait for an event.
    pub fn ask(
        &mut self,
        request: Request,
        ask: ReadRequest,
        archive: &Archive,
        summary: Summary,
        now: u64,
    ) -> Option<(Request, Result<Page>)> {
        let page = match ask.position {
            Position::Live { after } if self.covers(ask.store, after, summary) => {
                Ok(self.later(&ask, summary.id, after))
            }
            _ => archive.page(&ask),
        };
        match (ask.position, &page) {
            (Position::Live { .. }, Ok(page @ Page { position: Position::Live { after }, .. }))
                if is_empty(page) && *after >= summary.newest && ask.order == Order::Following =>
            {
                self.waiting.push_back((
                    request,
                    ReadRequest { store: page.store, position: page.position, ..ask },
                    now + HOLD_NS,
                ));
                None
            }
            _ => Some((request, page)),
        }
    }

    fn covers(&self, store: i64, after: i64, summary: Summary) -> bool {
        let oldest = self.recent.front().map_or(summary.newest, |(first, _)| first - 1);
        (store == summary.id || (store, after) == (self.opened.id, self.opened.newest))
            && (oldest..=summary.newest).contains(&after)
    }

    fn later(&self, ask: &ReadRequest, store: i64, after: i64) -> Page {
        let start = self.recent.partition_point(|(number, _)| *number <= after);
        pack(ask, store, after, self.recent.range(start..))
    }

    /// Takes what a commit has stored, and returns the answers of those who were waiting for it.
    pub fn tell(&mut self, store: i64, stored: Vec<(i64, Arc<Event>)>) -> Vec<(Request, Page)> {
        let mut answers = Vec::new();
        if stored.is_empty() {
            return answers;
        }
        for (request, mut ask, until) in std::mem::take(&mut self.waiting) {
            let Position::Live { after } = ask.position else { continue };
            let page =
                pack(&ask, store, after, stored.iter().filter(|(number, _)| *number > after));
            if is_empty(&page) {
                ask.store = store;
                ask.position = page.position;
                self.waiting.push_back((request, ask, until));
            } else {
                answers.push((request, page));
            }
        }
        self.recent_bytes += stored.iter().map(|(_, event)| event.as_bytes().len()).sum::<usize>();
        self.recent.extend(stored);
        while (self.recent.len() > RECENT_EVENTS || self.recent_bytes > RECENT_BYTES)
            && let Some((_, event)) = self.recent.pop_front()
        {
            self.recent_bytes -= event.as_bytes().len();
        }
        answers
    }

    /// An empty answer for a reader that has waited long enough, or that is over the limit.
    pub fn next_overdue(&mut self, now: u64) -> Option<(Request, Page)> {
        let is_due = self.waiting.len() > MAX_WAITING || now >= self.waiting.front()?.2;
        let (request, ask, _) = is_due.then(|| self.waiting.pop_front())??;
        Some((request, Page { store: ask.store, position: ask.position, load: Default::default() }))
    }
}

fn is_empty(page: &Page) -> bool {
    page.load.events.is_empty() && page.load.large.is_none()
}

fn pack<'a>(
    ask: &ReadRequest,
    store: i64,
    mut after: i64,
    events: impl Iterator<Item = &'a (i64, Arc<Event>)>,
) -> Page {
    let mut packer = Packer::default();
    for (number, event) in events {
        let bytes = event.as_bytes();
        if ask.filters.admit(bytes) && !packer.add(key_of(event), bytes.len(), bytes) {
            break;
        }
        after = *number;
    }
    Page { store, position: Position::Live { after }, load: packer.load }
}

//! Answering queries and subscriptions. A subscriber that is up to date has one call waiting here.

use std::collections::VecDeque;
use std::sync::Arc;

use super::super::Event;
use super::super::calls::{Ask, Order, Page, Place};
use super::archive::{Archive, Packer};
use super::mark::{Tally, mark_of};
use crate::Result;
use crate::policy::presence::Request;
use crate::policy::tokens::Grant;

/// The newest events stay in memory, so that a subscriber that keeps up costs no read, and gets even
/// those that are replaced at once.
const RECENT_EVENTS: usize = 8192;
const RECENT_BYTES: usize = 32 << 20;
/// A waiting call is answered after this, with nothing, so that its token is looked at again.
const HOLD_NS: u64 = 10_000_000_000;
const MAX_WAITING: usize = 4096;

/// What a token must grant for an ask.
pub(super) fn needs(ask: &Ask) -> impl Iterator<Item = Grant> {
    ask.filters.0.iter().flat_map(|filter| {
        let all = filter.kinds.is_empty().then(|| Grant::of("events", "*", "read"));
        filter.kinds.iter().map(|kind| Grant::of("events", kind, "read")).chain(all)
    })
}

#[derive(Debug)]
pub(super) struct Readers {
    /// Where the store stood when it started.
    opened: Tally,
    /// With their numbers, which have no gaps.
    recent: VecDeque<(i64, Arc<Event>)>,
    recent_bytes: usize,
    /// Each with when it is to be answered regardless.
    waiting: VecDeque<(Request, Ask, u64)>,
}

impl Readers {
    pub fn new(opened: Tally) -> Self {
        Self { opened, recent: VecDeque::new(), recent_bytes: 0, waiting: VecDeque::new() }
    }

    /// Returns the answer, unless that is to wait for an event.
    pub fn ask(
        &mut self,
        request: Request,
        ask: Ask,
        (archive, tally): (&Archive, Tally),
        now: u64,
    ) -> Option<(Request, Result<Page>)> {
        let page = match ask.place {
            Place::Live { after } if self.covers((ask.store, after), tally) => {
                Ok(self.later(&ask, (tally.id, after)))
            }
            _ => archive.page(&ask),
        };
        match (ask.place, &page) {
            (Place::Live { .. }, Ok(page @ Page { place: Place::Live { after }, .. }))
                if is_empty(page) && *after >= tally.newest && ask.order == Order::Following =>
            {
                self.waiting.push_back((
                    request,
                    Ask { store: page.store, place: page.place, ..ask },
                    now + HOLD_NS,
                ));
                None
            }
            _ => Some((request, page)),
        }
    }

    fn covers(&self, (store, after): (i64, i64), tally: Tally) -> bool {
        let oldest = self.recent.front().map_or(tally.newest, |(first, _)| first - 1);
        (store == tally.id || (store, after) == (self.opened.id, self.opened.newest))
            && (oldest..=tally.newest).contains(&after)
    }

    fn later(&self, ask: &Ask, (store, after): (i64, i64)) -> Page {
        let start = self.recent.partition_point(|(number, _)| *number <= after);
        pack(ask, (store, after), self.recent.range(start..))
    }

    /// Takes what a commit has stored, and returns the answers of those who were waiting for it.
    pub fn tell(&mut self, store: i64, stored: Vec<(i64, Arc<Event>)>) -> Vec<(Request, Page)> {
        let mut answers = Vec::new();
        if stored.is_empty() {
            return answers;
        }
        for (request, mut ask, until) in std::mem::take(&mut self.waiting) {
            let Place::Live { after } = ask.place else { continue };
            let page =
                pack(&ask, (store, after), stored.iter().filter(|(number, _)| *number > after));
            if is_empty(&page) {
                (ask.store, ask.place) = (store, page.place);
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

    /// An empty answer for one who has waited long enough, or is one too many.
    pub fn next_overdue(&mut self, now: u64) -> Option<(Request, Page)> {
        let is_due = self.waiting.len() > MAX_WAITING || now >= self.waiting.front()?.2;
        let (request, ask, _) = is_due.then(|| self.waiting.pop_front())??;
        Some((request, Page { store: ask.store, place: ask.place, load: Default::default() }))
    }
}

fn is_empty(page: &Page) -> bool {
    page.load.events.is_empty() && page.load.large.is_none()
}

fn pack<'a>(
    ask: &Ask,
    (store, mut after): (i64, i64),
    events: impl Iterator<Item = &'a (i64, Arc<Event>)>,
) -> Page {
    let mut packer = Packer::default();
    for (number, event) in events {
        let bytes = event.as_bytes();
        if ask.filters.admit(bytes) && !packer.add(mark_of(event), bytes.len(), bytes) {
            break;
        }
        after = *number;
    }
    Page { store, place: Place::Live { after }, load: packer.load }
}

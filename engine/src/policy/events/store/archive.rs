//! Reading a store's files.

use std::collections::VecDeque;
use std::fs::File;
use std::path::PathBuf;

use rusqlite::{Connection, OptionalExtension, params};

use super::super::calls::{
    Download, EventKey, Load, Order, PART_BYTES, Page, Position, ReadRequest,
};
use super::super::filter::Filters;
use super::super::{Event, Filter, Head};
use super::event_key::{Summary, is_lasting, key_of};
use super::schema::{Directory, Sql, read_tally};
use super::search::{END, OUTSET, Search};
use super::writer::{holds, stored_bytes};
use crate::Result;

/// How many events one page looks at, so that a search which finds little holds nobody up.
const MAX_LOOKS: usize = 4096;

/// The most events, and about the most bytes, that one look for damage verifies.
const SCRUB_EVENTS: usize = 32;
const SCRUB_BYTES: usize = 1 << 20;

/// Fills a [`Load`].
#[derive(Debug, Default)]
pub(super) struct Packer {
    pub load: Load,
    bytes: usize,
}

impl Packer {
    /// Returns false if there is no room. For an event whose `size` is large, `bytes` is ignored.
    pub fn add(&mut self, event_key: EventKey, size: usize, bytes: &[u8]) -> bool {
        if self.load.large.is_some() || (size <= PART_BYTES && self.bytes + size > PART_BYTES) {
            return false;
        }
        if size > PART_BYTES {
            self.load.large = Some((event_key, size));
        } else {
            self.bytes += size + 8;
            self.load.events.push(bytes.to_vec().into());
        }
        true
    }
}

/// What a look for damage has found.
#[derive(Debug)]
pub(super) struct Findings {
    pub damaged: Vec<EventKey>,
    /// Why an event could not be read at all.
    pub unreadable: Option<crate::Error>,
    /// The last number that it has covered.
    pub reach: i64,
}

/// A row's mark, size and bytes.
type Row = ([u8; 32], u32, Vec<u8>);

/// A store's directory, read directly. The store may be running or not, as after a crash.
#[derive(Debug)]
pub struct Archive {
    pub(super) connection: Connection,
    pub(super) directory: Directory,
    _lock: Option<File>,
}

impl Archive {
    /// Opens a store for reading. Its disk may be full or read-only.
    pub fn open(directory: impl Into<PathBuf>) -> Result<Self> {
        let directory = Directory(directory.into());
        let (connection, lock) = match directory.open_to_read() {
            Ok(connection) => (connection, None),
            Err(problem) => directory.open_without_writing().map_err(|_| problem)?,
        };
        Ok(Self { connection, directory, _lock: lock })
    }

    /// What it holds.
    pub fn head(&self) -> Result<Head> {
        self.directory.with_path(read_tally(&self.connection)).map(|summary| summary.head())
    }

    /// As [`Events::query`](super::super::Events::query). A damaged event is an error, and the rest follow.
    pub fn query(
        &self,
        filters: impl IntoIterator<Item = Filter>,
    ) -> Result<impl Iterator<Item = Result<Event>>> {
        Ok(self.events(Filters::new(filters)?, Order::OldestFirst))
    }

    /// The same, the newest first.
    pub fn query_newest(
        &self,
        filters: impl IntoIterator<Item = Filter>,
    ) -> Result<impl Iterator<Item = Result<Event>>> {
        Ok(self.events(Filters::new(filters)?, Order::NewestFirst))
    }

    /// How many events match. It verifies none.
    pub fn count(&self, filters: impl IntoIterator<Item = Filter>) -> Result<u64> {
        let loads = self.loads(Filters::new(filters)?, Order::OldestFirst);
        loads
            .map(|load| load.map(|it| it.events.len() as u64 + u64::from(it.large.is_some())))
            .sum()
    }

    fn loads(&self, filters: Filters, order: Order) -> impl Iterator<Item = Result<Load>> {
        let mut next = Some(ReadRequest {
            token: Default::default(),
            filters,
            order,
            store: 0,
            position: Position::Start,
        });
        std::iter::from_fn(move || {
            let ask = next.take()?;
            Some(self.page(&ask).map(|Page { store, position, load }| {
                next = matches!(position, Position::Stored { .. }).then_some(ReadRequest {
                    store,
                    position,
                    ..ask
                });
                load
            }))
        })
    }

    fn events(&self, filters: Filters, order: Order) -> impl Iterator<Item = Result<Event>> {
        let mut loads = self.loads(filters, order);
        let mut ready = VecDeque::new();
        std::iter::from_fn(move || {
            while ready.is_empty() {
                match loads.next()? {
                    Ok(Load { events, large }) => {
                        ready.extend(events.into_iter().map(|event| Ok(event.into_vec())));
                        ready.extend(large.and_then(|(key, len)| {
                            self.whole(Download::new(key, len)).transpose()
                        }));
                    }
                    Err(error) => return Some(Err(error)),
                }
            }
            ready.pop_front().map(|bytes| Event::from_bytes(bytes?))
        })
    }

    fn whole(&self, mut download: Download) -> Result<Option<Vec<u8>>> {
        loop {
            let (_, event_key, part) = download.next(&[]);
            if let Some(event) = download.add(&self.part(&event_key, part)?.unwrap_or_default().1) {
                return Ok(Some(event).filter(|event| !event.is_empty()));
            }
        }
    }

    /// A large event's kind, and one of its parts.
    pub(super) fn part(&self, event_key: &EventKey, part: usize) -> Result<Option<(u16, Vec<u8>)>> {
        let question = "SELECT kind, parts.bytes FROM events JOIN parts USING (number) WHERE mark = ? AND part = ?";
        self.directory.with_path(self.connection.prepare_cached(question).and_then(
            |mut statement| {
                statement
                    .query_row(params![**event_key, part as i64], |row| row.try_into())
                    .optional()
            },
        ))
    }

    pub(super) fn holds(&self, event_key: &EventKey) -> Result<bool> {
        self.directory.with_path(holds(&self.connection, event_key))
    }

    /// The number of the last event that it has taken.
    pub(super) fn newest(&self) -> Result<i64> {
        self.directory.with_path(read_tally(&self.connection)).map(|summary| summary.newest)
    }

    /// Verifies the first few events whose numbers are in a range.
    pub(super) fn find_damage(&self, after: i64, newest: i64) -> Result<Findings> {
        let _reading = self.directory.with_path(self.connection.unchecked_transaction())?;
        let mut findings = Findings { damaged: Vec::new(), unreadable: None, reach: after };
        let (mut count, mut bytes) = (0, 0);
        while findings.reach < newest && count < SCRUB_EVENTS && bytes < SCRUB_BYTES {
            count += 1;
            let next = self.keys_between(findings.reach, newest, 1).and_then(|(keys, number)| {
                let Some(&event_key) = keys.first() else { return Ok((number, None)) };
                let event = self.directory.with_path(stored_bytes(&self.connection, number))?;
                bytes += event.len();
                let is_intact = Event::from_bytes(event).is_ok_and(|it| key_of(&it) == event_key);
                Ok((number, (!is_intact).then_some(event_key)))
            });
            match next {
                Ok((number, damaged)) => {
                    findings.reach = number;
                    findings.damaged.extend(damaged);
                }
                // Where SQLite's own structure is damaged, the events after it may still be mended.
                Err(error) => {
                    findings.reach += 1;
                    findings.unreadable = Some(error);
                }
            }
        }
        Ok(findings)
    }

    /// As many of these events as fit, in their order. One that has gone is empty.
    pub(super) fn fetch(&self, event_keys: &[EventKey]) -> Result<Load> {
        let mut packer = Packer::default();
        for event_key in event_keys {
            let row = self.row("SELECT mark, size, bytes FROM events WHERE mark = ?", **event_key);
            let (_, size, bytes) = self.directory.with_path(row)?.unwrap_or_default();
            if !packer.add(*event_key, size as usize, &bytes) {
                break;
            }
        }
        Ok(packer.load)
    }

    /// The keys of up to `most` events whose numbers are in a range, and the last number that they
    /// cover.
    pub(super) fn keys_between(
        &self,
        after: i64,
        newest: i64,
        most: usize,
    ) -> Result<(Vec<EventKey>, i64)> {
        let question =
            "SELECT mark, number FROM events WHERE number > ? AND number <= ? ORDER BY number";
        let rows = self.connection.prepare_cached(question).and_then(|mut statement| {
            let rows =
                statement.query_map([after, newest], |row| <([u8; 32], i64)>::try_from(row))?;
            rows.take(most).collect::<Sql<Vec<_>>>()
        });
        let rows = self.directory.with_path(rows)?;
        let reach = rows.get(most - 1).map_or(newest, |&(_, number)| number);
        Ok((rows.into_iter().map(|(event_key, _)| event_key.into()).collect(), reach))
    }

    fn row(&self, question: &str, key: impl rusqlite::ToSql) -> Sql<Option<Row>> {
        self.connection.prepare_cached(question)?.query_row([key], |row| row.try_into()).optional()
    }

    /// A reader's next page, from one state of the store.
    pub(super) fn page(&self, ask: &ReadRequest) -> Result<Page> {
        self.directory.with_path(self.connection.unchecked_transaction().and_then(|_reading| {
            let summary = read_tally(&self.connection)?;
            let mut packer = Packer::default();
            let position = match ask.position {
                Position::Start => self.stored(ask, summary.newest, OUTSET, &mut packer)?,
                Position::Stored { newest: number, .. } | Position::Live { after: number }
                    if Some(number) > self.last_of_run(ask.store, summary)? =>
                {
                    Position::Start
                }
                Position::Stored { newest, after } => {
                    self.stored(ask, newest, after, &mut packer)?
                }
                Position::Live { after } => {
                    Position::Live { after: self.later(ask, after, summary.newest, &mut packer)? }
                }
            };
            Ok(Page { store: summary.id, position, load: packer.load })
        }))
    }

    /// The last number that a run has given, as far as this store has it.
    fn last_of_run(&self, id: i64, summary: Summary) -> Sql<Option<i64>> {
        if id == summary.id {
            return Ok(Some(summary.newest));
        }
        let mut ended =
            self.connection.prepare_cached("SELECT newest FROM ended_runs WHERE id = ?")?;
        ended.query_row([id], |row| row.get(0)).optional()
    }

    fn stored(
        &self,
        ask: &ReadRequest,
        newest: i64,
        mut after: (i64, i64),
        packer: &mut Packer,
    ) -> Sql<Position> {
        let is_newest_first = ask.order == Order::NewestFirst;
        let mut looks = 0;
        while looks < MAX_LOOKS {
            let stretch = Search { connection: &self.connection, is_newest_first, after }
                .candidates(&ask.filters)?;
            for &sort_key in &stretch.spots {
                let number = sort_key.1.saturating_abs();
                if let Some((event_key, size, bytes)) = self.row("SELECT mark, size, bytes FROM events WHERE number = ?", number)?
                    // A query gets no later events, so it must return whatever has replaced an
                    // event meanwhile.
                    && (number <= newest || (ask.order != Order::Following && is_lasting(&event_key.into())))
                    && ask.filters.admit(&bytes)
                    && !packer.add(event_key.into(), size as usize, &bytes)
                {
                    return Ok(Position::Stored { newest, after });
                }
                after = sort_key;
            }
            if stretch.is_last() {
                // Report the end only after the last event, and a large event has not been sent
                // yet.
                return Ok(if packer.load.large.is_some() {
                    Position::Stored { newest, after: END }
                } else {
                    Position::Live { after: newest }
                });
            }
            after = stretch.reach;
            looks += stretch.spots.len().max(1);
        }
        Ok(Position::Stored { newest, after })
    }

    fn later(
        &self,
        ask: &ReadRequest,
        mut after: i64,
        newest: i64,
        packer: &mut Packer,
    ) -> Sql<i64> {
        let question =
            "SELECT number, mark, size, bytes FROM events WHERE number > ? ORDER BY number";
        let mut statement = self.connection.prepare_cached(question)?;
        let rows =
            statement.query_map([after], |row| <(i64, [u8; 32], u32, Vec<u8>)>::try_from(row))?;
        for (looks, row) in rows.enumerate() {
            let (number, event_key, size, bytes) = row?;
            if looks == MAX_LOOKS
                || (ask.filters.admit(&bytes)
                    && !packer.add(event_key.into(), size as usize, &bytes))
            {
                return Ok(after);
            }
            after = number;
        }
        Ok(newest)
    }
}

//! Reading a store's files.

use std::collections::VecDeque;
use std::fs::File;
use std::path::PathBuf;

use rusqlite::{Connection, OptionalExtension, params};

use super::super::calls::{Ask, Download, Load, Mark, Order, PART_BYTES, Page, Place};
use super::super::filter::Filters;
use super::super::{Event, Filter, Head};
use super::mark::{Tally, is_lasting};
use super::schema::{Directory, Sql, read_tally};
use super::search::{END, OUTSET, Search};
use super::writer::holds;
use crate::Result;

/// How many events one page looks at, so that a search which finds little holds nobody up.
const MAX_LOOKS: usize = 4096;

/// Fills a [`Load`].
#[derive(Debug, Default)]
pub(super) struct Packer {
    pub load: Load,
    bytes: usize,
}

impl Packer {
    /// Returns false if there is no room. `bytes` are not used of an event whose `size` is large.
    pub fn add(&mut self, mark: Mark, size: usize, bytes: &[u8]) -> bool {
        if self.load.large.is_some() || (size <= PART_BYTES && self.bytes + size > PART_BYTES) {
            return false;
        }
        if size > PART_BYTES {
            self.load.large = Some((mark, size));
        } else {
            self.bytes += size + 8;
            self.load.events.push(bytes.to_vec().into());
        }
        true
    }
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
        self.directory.blame(read_tally(&self.connection)).map(|tally| tally.head())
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
        let mut next =
            Some(Ask { token: Default::default(), filters, order, store: 0, place: Place::Start });
        std::iter::from_fn(move || {
            let ask = next.take()?;
            Some(self.page(&ask).map(|Page { store, place, load }| {
                next = matches!(place, Place::Stored { .. }).then_some(Ask { store, place, ..ask });
                load
            }))
        })
    }

    fn events(&self, filters: Filters, order: Order) -> impl Iterator<Item = Result<Event>> {
        let (mut loads, mut ready) = (self.loads(filters, order), VecDeque::new());
        std::iter::from_fn(move || {
            while ready.is_empty() {
                match loads.next()? {
                    Ok(Load { events, large }) => {
                        ready.extend(events.into_iter().map(|event| Ok(event.into_vec())));
                        ready.extend(
                            large.and_then(|large| self.whole(Download::new(large)).transpose()),
                        );
                    }
                    Err(error) => return Some(Err(error)),
                }
            }
            ready.pop_front().map(|bytes| Event::from_bytes(bytes?))
        })
    }

    fn whole(&self, mut download: Download) -> Result<Option<Vec<u8>>> {
        loop {
            let (_, mark, part) = download.next(&[]);
            if let Some(event) = download.add(&self.part(&mark, part)?.unwrap_or_default().1) {
                return Ok(Some(event).filter(|event| !event.is_empty()));
            }
        }
    }

    /// A large event's kind, and one of its parts.
    pub(super) fn part(&self, mark: &Mark, part: usize) -> Result<Option<(u16, Vec<u8>)>> {
        let question = "SELECT kind, parts.bytes FROM events JOIN parts USING (number) WHERE mark = ? AND part = ?";
        self.directory.blame(self.connection.prepare_cached(question).and_then(|mut statement| {
            statement.query_row(params![**mark, part as i64], |row| row.try_into()).optional()
        }))
    }

    pub(super) fn holds(&self, mark: &Mark) -> Result<bool> {
        self.directory.blame(holds(&self.connection, mark))
    }

    /// As many of these events as fit, in their order. One that has gone is empty.
    pub(super) fn fetch(&self, marks: &[Mark]) -> Result<Load> {
        let mut packer = Packer::default();
        for mark in marks {
            let row = self.row("SELECT mark, size, bytes FROM events WHERE mark = ?", **mark);
            let (_, size, bytes) = self.directory.blame(row)?.unwrap_or_default();
            if !packer.add(*mark, size as usize, &bytes) {
                break;
            }
        }
        Ok(packer.load)
    }

    /// The marks of up to `most` events past a number and up to another, and the number that they reach.
    pub(super) fn marks_between(
        &self,
        (after, newest): (i64, i64),
        most: usize,
    ) -> Result<(Vec<Mark>, i64)> {
        let question =
            "SELECT mark, number FROM events WHERE number > ? AND number <= ? ORDER BY number";
        let rows = self.connection.prepare_cached(question).and_then(|mut statement| {
            let rows =
                statement.query_map([after, newest], |row| <([u8; 32], i64)>::try_from(row))?;
            rows.take(most).collect::<Sql<Vec<_>>>()
        });
        let rows = self.directory.blame(rows)?;
        let reach = rows.get(most - 1).map_or(newest, |&(_, number)| number);
        Ok((rows.into_iter().map(|(mark, _)| mark.into()).collect(), reach))
    }

    fn row(&self, question: &str, key: impl rusqlite::ToSql) -> Sql<Option<Row>> {
        self.connection.prepare_cached(question)?.query_row([key], |row| row.try_into()).optional()
    }

    /// A reader's next page, from one state of the store.
    pub(super) fn page(&self, ask: &Ask) -> Result<Page> {
        self.directory.blame(self.connection.unchecked_transaction().and_then(|_reading| {
            let (tally, mut packer) = (read_tally(&self.connection)?, Packer::default());
            let place = match ask.place {
                Place::Start => self.stored(ask, tally.newest, OUTSET, &mut packer)?,
                Place::Stored { newest: number, .. } | Place::Live { after: number }
                    if Some(number) > self.last_of_run(ask.store, tally)? =>
                {
                    Place::Start
                }
                Place::Stored { newest, after } => self.stored(ask, newest, after, &mut packer)?,
                Place::Live { after } => {
                    Place::Live { after: self.later(ask, after, tally.newest, &mut packer)? }
                }
            };
            Ok(Page { store: tally.id, place, load: packer.load })
        }))
    }

    /// The last number that a run has given, as far as this store has it.
    fn last_of_run(&self, id: i64, tally: Tally) -> Sql<Option<i64>> {
        if id == tally.id {
            return Ok(Some(tally.newest));
        }
        let mut ended =
            self.connection.prepare_cached("SELECT newest FROM ended_runs WHERE id = ?")?;
        ended.query_row([id], |row| row.get(0)).optional()
    }

    fn stored(
        &self,
        ask: &Ask,
        newest: i64,
        mut after: (i64, i64),
        packer: &mut Packer,
    ) -> Sql<Place> {
        let (is_newest_first, mut looks) = (ask.order == Order::NewestFirst, 0);
        while looks < MAX_LOOKS {
            let stretch = Search { connection: &self.connection, is_newest_first, after }
                .candidates(&ask.filters)?;
            for &spot in &stretch.spots {
                let number = spot.1.saturating_abs();
                if let Some((mark, size, bytes)) = self.row("SELECT mark, size, bytes FROM events WHERE number = ?", number)?
                    // A query has no later, so what replaces an event during it must stand in for that.
                    && (number <= newest || (ask.order != Order::Following && is_lasting(&mark.into())))
                    && ask.filters.admit(&bytes)
                    && !packer.add(mark.into(), size as usize, &bytes)
                {
                    return Ok(Place::Stored { newest, after });
                }
                after = spot;
            }
            if stretch.is_last() {
                // The end is told only after the last event has come, which a large one has yet to.
                return Ok(if packer.load.large.is_some() {
                    Place::Stored { newest, after: END }
                } else {
                    Place::Live { after: newest }
                });
            }
            (after, looks) = (stretch.reach, looks + stretch.spots.len().max(1));
        }
        Ok(Place::Stored { newest, after })
    }

    fn later(&self, ask: &Ask, mut after: i64, newest: i64, packer: &mut Packer) -> Sql<i64> {
        let question =
            "SELECT number, mark, size, bytes FROM events WHERE number > ? ORDER BY number";
        let mut statement = self.connection.prepare_cached(question)?;
        let rows =
            statement.query_map([after], |row| <(i64, [u8; 32], u32, Vec<u8>)>::try_from(row))?;
        for (looks, row) in rows.enumerate() {
            let (number, mark, size, bytes) = row?;
            if looks == MAX_LOOKS
                || (ask.filters.admit(&bytes) && !packer.add(mark.into(), size as usize, &bytes))
            {
                return Ok(after);
            }
            after = number;
        }
        Ok(newest)
    }
}

//! Adds a table's ticks to its history.

use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{Hive, Member};

use super::file::{HistoryFile, Limits};
use crate::table::tick_time::TickTime;
use crate::{Error, Result};

#[derive(Debug)]
pub(in crate::table) struct HistoryWriter {
    file: HistoryFile,
    pub limits: Limits,
    newest_ns: i64,
}

impl HistoryWriter {
    /// Goes on with the history that the last writer has left, if its fields and limits are the same.
    /// With no limits, it removes that history.
    pub fn open(
        member: &Member,
        table: &str,
        catalog: &Catalog,
        limits: Option<Limits>,
    ) -> Result<Option<Box<Self>>> {
        let Some(limits) = limits else {
            return HistoryFile::remove(member.hive(), table).map(|()| None);
        };
        let is_same = |file: &HistoryFile| {
            !file.is_retired()
                && file.catalog.fingerprint() == catalog.fingerprint()
                && file.catalog.words() == catalog.words()
                && file.span_ns() == limits.span_ns
                && file.ring.capacity() == limits.entries(catalog) as u64
        };
        let left = HistoryFile::open(member.hive(), table).or_else(Error::unless_corrupt)?;
        let file = match left.filter(is_same) {
            Some(file) => file,
            None => HistoryFile::create(member, table, catalog, limits)?,
        };
        let newest = file.ring.kept().next_back().and_then(|number| file.time_of(number));
        Ok(Some(Self { file, limits, newest_ns: newest.unwrap_or(i64::MIN) }.into()))
    }

    /// The limits of the history that the last writer has left.
    pub fn limits_left(hive: &Hive, table: &str) -> Option<Limits> {
        Some(HistoryFile::open(hive, table).ok()??.limits())
    }

    /// A source time that steps back starts the history anew, since a search needs the times in order.
    #[inline]
    pub fn append(&mut self, tick_time: TickTime, image: &[u32]) {
        if tick_time.time_ns < std::mem::replace(&mut self.newest_ns, tick_time.time_ns) {
            self.file.ring.restart();
        }
        self.file.append(tick_time, image);
    }
}

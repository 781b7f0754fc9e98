//! Adds a table's ticks to its history.

use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{Hive, Member};

use super::file::{HistoryFile, Limits};
use crate::Result;
use crate::table::tick_time::TickTime;

#[derive(Debug)]
pub(in crate::table) struct HistoryWriter {
    file: HistoryFile,
    newest_ns: i64,
}

impl HistoryWriter {
    /// Goes on with the history that the last writer has left, if its fields are the same.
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
        // A damaged history is replaced, so that a restart needs no clean-up.
        let is_usable = |file: &HistoryFile| {
            !file.is_retired()
                && file.catalog.fingerprint() == catalog.fingerprint()
                && file.catalog.words() == catalog.words()
                && file.newest_time().is_some()
        };
        let file = match HistoryFile::open(member.hive(), table).ok().flatten().filter(is_usable) {
            Some(file) if file.limits == limits => file,
            earlier => HistoryFile::create(member, table, catalog, limits, earlier.as_ref())?,
        };
        let newest_ns = file.newest_time().unwrap_or(i64::MIN);
        Ok(Some(Self { file, newest_ns }.into()))
    }

    pub fn limits(&self) -> Limits {
        self.file.limits
    }

    /// The limits of the history that the last writer has left.
    pub fn limits_left(hive: &Hive, table: &str) -> Option<Limits> {
        Some(HistoryFile::open(hive, table).ok()??.limits)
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

//! Reads a table's log tick by tick. After being lapped or finding damage, it restarts from the
//! snapshot.

use hivesync_shm::hive::{ControlBlock, Phase};

use super::SnapshotReader;
use super::replica::{Advance, Origin, Replica};
use super::storage::padded_words;
use crate::{Error, Result};

/// A copy of a whole table, and its place in the log.
#[derive(Debug, Default)]
pub(super) struct LogReader {
    pub replica: Replica,
    /// The generation of the table's file that the replica's log belongs to.
    pub generation: u64,
    /// The generation that the control block announced when it was last checked.
    announced: u64,
    /// Whether the values or the position in the log may be wrong, so that it must restart from the
    /// snapshot.
    pub needs_snapshot: bool,
}

impl LogReader {
    #[inline(always)]
    pub fn spin_until(&self, phase: Phase) {
        match &self.replica.log {
            Some(log) => phase.spin_until(log.watcher()),
            None => phase.spin_until(|| false),
        };
    }

    /// A hint that [`LogReader::advance`] would move.
    #[inline]
    pub fn has_changed(&self, control: &ControlBlock) -> bool {
        self.needs_snapshot || control.generation() != self.announced || self.replica.is_ready()
    }

    pub fn holds_other_tick_than(&self, tick: u64) -> bool {
        !self.needs_snapshot && self.replica.info.tick_time.tick != tick
    }

    /// Moves to the next available tick, and returns whether there is one.
    #[inline(always)]
    pub fn advance(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
        audit: bool,
    ) -> Result<bool> {
        if self.needs_snapshot {
            return self.jump(snapshot_reader, control);
        }
        loop {
            // Loaded first: if it has changed, the old log is complete.
            let announced = control.generation();
            match self.replica.advance() {
                Advance::Moved => {
                    self.replica.sort_changes();
                    return Ok(true);
                }
                Advance::Lapped => return self.jump(snapshot_reader, control),
                Advance::Damaged(problem) => return Err(self.fail(Error::corrupt(problem))),
                Advance::Empty if audit => self.audit()?,
                Advance::Empty => {}
            }
            if announced == self.announced {
                return Ok(false);
            }
            self.change_generation(snapshot_reader, control).map_err(|error| self.fail(error))?;
        }
    }

    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        self.needs_snapshot |= error.is_corrupt();
        error
    }

    #[cold]
    fn audit(&mut self) -> Result<()> {
        let audited = self.replica.log.as_ref().map_or(Ok(()), |log| log.audit());
        audited.map_err(|error| self.fail(error.into()))
    }

    #[cold]
    fn change_generation(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
    ) -> Result<()> {
        self.announced = snapshot_reader.follow(control, control.member().hive())?;
        if let Some(storage) =
            snapshot_reader.storage().filter(|it| it.generation != self.generation)
        {
            self.replica.open(storage)?;
            self.generation = storage.generation;
        }
        Ok(())
    }

    /// Goes to the newest tick, and returns whether that is a new one.
    #[cold]
    pub fn jump(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
    ) -> Result<bool> {
        let has_moved = self.jump_unverified(snapshot_reader, control)?;
        self.verify().map(|()| has_moved)
    }

    /// Checks the values that a jump has copied, since all later ticks build on them.
    pub fn verify(&mut self) -> Result<()> {
        self.replica.verify().map_err(|error| self.fail(error))
    }

    pub fn jump_unverified(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
    ) -> Result<bool> {
        self.needs_snapshot = true;
        let announced = snapshot_reader.follow(control, control.member().hive())?;
        let found = snapshot_reader.read_afresh()?;
        let Some(storage) = snapshot_reader.storage().filter(|_| found) else {
            // With nothing announced, the log is read from its start when it appears.
            self.needs_snapshot = announced != 0;
            return match self.needs_snapshot {
                true => Err(Error::corrupt("a table's snapshot is missing")),
                false => Ok(false),
            };
        };
        let Replica { catalog, image, info, .. } = snapshot_reader.replica();
        let has_moved = self.replica.info.tick_time != info.tick_time;
        self.replica.open(storage)?;
        self.replica.replace(catalog, &image[..padded_words(catalog)], *info, Origin::Snapshot);
        self.replica.log.iter_mut().for_each(|log| log.seek(info.log_position));
        self.generation = storage.generation;
        self.announced = announced;
        self.needs_snapshot = false;
        Ok(has_moved)
    }
}

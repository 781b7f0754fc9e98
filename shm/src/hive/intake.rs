//! The lanes into a bridge. Unlike a mailbox it hands each over whole, so that one whose
//! destination is slow can wait while the others flow.

use std::sync::Arc;

use super::label::ARRIVED;
use super::mailbox::MAX_PASSES;
use super::outlet::abandon_unmapped;
use super::{Channel, Counter, Door, FileName, Label, Member};
use crate::ordering::{Edge, Relaxed};
use crate::ring::{PendingSet, lane};
use crate::{Error, Region, Result};

/// Finds the new lanes into a node whose mailbox is never read.
#[derive(Debug)]
pub struct Intake {
    member: Arc<Member>,
    pending: PendingSet,
    channel: Channel,
    /// Lanes that are sound but could not be mapped.
    unopened: Vec<usize>,
}

impl Intake {
    /// The intake of `member`.
    pub fn new(member: &Arc<Member>) -> Self {
        let (hive, id) = (member.hive(), member.id());
        let (pending, channel) =
            (hive.pending_lanes(id, Door::Front), hive.inbox_channel(id, Door::Front));
        Self { member: member.clone(), pending, channel, unopened: Vec::new() }
    }

    /// Where to sleep until a lane or a record comes.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// The lanes that have come since the last call, oldest first. An `audit` tries those again
    /// that could not be mapped.
    #[inline]
    pub fn collect(&mut self, audit: bool) -> Vec<Conduit> {
        let mut found = Vec::new();
        if audit {
            self.unopened.drain(..).for_each(|number| self.pending.insert(number));
        }
        // Another pass finds an older lane that was flagged just behind the last one's scan.
        for _ in 0..MAX_PASSES {
            if !self.pending.is_flagged() {
                break;
            }
            self.pending.clone().drain(|number| found.extend(self.adopt(number)));
        }
        found.sort_by_key(|conduit| conduit.label.serial);
        found
    }

    #[cold]
    fn adopt(&mut self, number: usize) -> Option<Conduit> {
        match Conduit::adopt(&self.member, number) {
            Ok(conduit) => return conduit,
            Err(Error::Corrupt(_) | Error::Version { .. }) => {
                let file = FileName::Lane(self.member.id(), number);
                abandon_unmapped(self.member.hive(), &file);
                self.member.count(Counter::Damaged, 1);
                let _ = self.member.hive().remove(&file);
            }
            Err(_) if self.unopened.contains(&number) => {}
            Err(_) => self.unopened.push(number),
        }
        None
    }
}

/// One lane into a bridge. Dropping it tells its sender that no more will arrive.
#[derive(Debug)]
pub struct Conduit {
    member: Arc<Member>,
    number: usize,
    label: Label,
    arrived: Region,
    /// Its records.
    pub lane: lane::Consumer,
}

impl Conduit {
    /// None if the lane is adopted already, or gone.
    fn adopt(member: &Arc<Member>, number: usize) -> Result<Option<Self>> {
        let (adopted, bit) =
            (member.hive().adopted_lanes(member.id(), Door::Front), 1 << (number % 64));
        if adopted.load(number / 64) & bit != 0 {
            return Ok(None);
        }
        let Some(words) = member.hive().open_segment(&FileName::Lane(member.id(), number))? else {
            return Ok(None);
        };
        let (label, lane) = Label::read(&words)?;
        let (lane, arrived) = (lane::Consumer::new(lane)?, words.part(ARRIVED..ARRIVED + 1));
        adopted.word(number / 64).fetch_or(bit, Relaxed);
        Ok(Some(Self { member: member.clone(), number, label, arrived, lane }))
    }

    /// Who writes it, and for where.
    pub fn label(&self) -> &Label {
        &self.label
    }

    /// Whether every record that will ever come can be seen.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.lane.is_closed() || self.member.hive().is_gone(self.label.sender)
    }

    /// How many records have yet to be taken.
    pub fn backlog(&self) -> u64 {
        self.lane.backlog().into()
    }

    /// Tells the sender how many of its records have arrived.
    pub fn confirm(&mut self, records: u64) {
        self.arrived.store(0, records);
        self.lane.tell_of_room();
    }
}

impl Drop for Conduit {
    fn drop(&mut self) {
        if self.member.is_ours() {
            // `Outlet::backlog` has the other fence.
            Edge::Announce.release_fence();
            self.lane.abandon();
            // Its sender may be gone, and count nothing.
            self.member.count(Counter::Unread, self.backlog());
            let (hive, id) = (self.member.hive(), self.member.id());
            let _ = hive.remove(&FileName::Lane(id, self.number));
            let bit = 1 << (self.number % 64);
            hive.adopted_lanes(id, Door::Front).word(self.number / 64).fetch_and(!bit, Relaxed);
        }
    }
}

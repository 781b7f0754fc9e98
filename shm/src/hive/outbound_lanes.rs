//! The lanes from local senders into a bridge. A mailbox merges its lanes; here each stays
//! separate, so that a lane to a slow destination can wait while the others flow.

use std::sync::Arc;

use super::lane_header::ARRIVED;
use super::lane_writer::abandon_unmapped;
use super::mailbox::MAX_PASSES;
use super::{Counter, FileName, LaneHeader, LaneKind, Member, WaitQueue};
use crate::ordering::{Edge, Relaxed};
use crate::ring::{PendingSet, lane};
use crate::{Error, Region, Result};

/// Finds the new lanes into a bridge's node.
#[derive(Debug)]
pub struct OutboundLanes {
    member: Arc<Member>,
    pending: PendingSet,
    wait_queue: WaitQueue,
    /// Valid lanes that could not be mapped.
    unopened: Vec<usize>,
}

impl OutboundLanes {
    /// Starts looking for lanes into `member`, whose mailbox must not be read.
    pub fn new(member: &Arc<Member>) -> Self {
        let hive = member.hive();
        let id = member.id();
        let pending = hive.pending_lanes(id, LaneKind::Messages);
        let wait_queue = hive.inbox_queue(id, LaneKind::Messages);
        Self { member: member.clone(), pending, wait_queue, unopened: Vec::new() }
    }

    /// Where to sleep until a lane or a record comes.
    pub fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    /// The lanes that are new since the last call, oldest first. With `audit`, lanes that could not
    /// be mapped are tried again. `flagged` gets the number of each lane, new or not, that has closed
    /// or has got a record while [parked](OutboundLane::set_parked).
    #[inline]
    pub fn collect(&mut self, audit: bool, mut flagged: impl FnMut(usize)) -> Vec<OutboundLane> {
        let mut found = Vec::new();
        if audit {
            self.unopened.drain(..).for_each(|number| self.pending.insert(number));
        }
        // Another pass finds an older lane that was flagged just behind the last one's scan.
        for _ in 0..MAX_PASSES {
            if !self.pending.is_flagged() {
                break;
            }
            self.pending.clone().drain(|number| {
                flagged(number);
                found.extend(self.adopt(number));
            });
        }
        found.sort_by_key(|lane| lane.header.serial);
        found
    }

    #[cold]
    fn adopt(&mut self, number: usize) -> Option<OutboundLane> {
        match OutboundLane::adopt(&self.member, number) {
            Ok(lane) => return lane,
            Err(error @ (Error::Corrupt(_) | Error::Version { .. })) => {
                tracing::warn!("giving up a lane into the bridge: {error}");
                let file = FileName::Lane(self.member.id(), number);
                abandon_unmapped(self.member.hive(), &file);
                self.member.count(Counter::Damaged, 1);
                self.member.hive().remove_or_log(&file);
            }
            Err(_) if self.unopened.contains(&number) => {}
            Err(error) => {
                tracing::warn!("cannot open a lane into the bridge yet: {error}");
                self.unopened.push(number);
            }
        }
        None
    }
}

/// One lane into a bridge. Dropping it tells its sender that no more will arrive.
#[derive(Debug)]
pub struct OutboundLane {
    member: Arc<Member>,
    number: usize,
    header: LaneHeader,
    arrived: Region,
    is_parked: bool,
    /// Its records.
    pub lane: lane::Consumer,
}

impl OutboundLane {
    /// None if the lane is adopted already, or gone.
    fn adopt(member: &Arc<Member>, number: usize) -> Result<Option<Self>> {
        let adopted = member.hive().adopted_lanes(member.id(), LaneKind::Messages);
        let bit = 1 << (number % 64);
        if adopted.load(number / 64) & bit != 0 {
            return Ok(None);
        }
        let Some(words) = member.hive().open_segment(&FileName::Lane(member.id(), number))? else {
            return Ok(None);
        };
        let (header, lane) = LaneHeader::read(&words)?;
        let lane = lane::Consumer::new(lane)?;
        let arrived = words.part(ARRIVED..ARRIVED + 1);
        adopted.word(number / 64).fetch_or(bit, Relaxed);
        Ok(Some(Self { member: member.clone(), number, header, arrived, is_parked: false, lane }))
    }

    /// Which of the bridge's lanes it is. The number is used again once the lane has been dropped.
    pub fn number(&self) -> usize {
        self.number
    }

    /// The sender flags each record of a parked lane, so that needs no polling. Poll it once more
    /// after parking it.
    #[inline]
    pub fn set_parked(&mut self, is_parked: bool) {
        match (std::mem::replace(&mut self.is_parked, is_parked), is_parked) {
            (false, true) => self.lane.ask_for_flags(),
            (true, false) => self.lane.unpark(),
            _ => {}
        }
    }

    /// Says who writes the lane, and for whom.
    pub fn header(&self) -> &LaneHeader {
        &self.header
    }

    /// Whether the sender has finished, so that all its records are visible.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.lane.is_closed() || self.member.hive().is_gone(self.header.sender)
    }

    /// How many records have yet to be taken.
    pub fn backlog(&self) -> u64 {
        self.lane.backlog().into()
    }

    /// Tells the sender how many of its records have arrived.
    pub fn confirm(&mut self, records: u64) {
        self.arrived.store(0, records);
        self.lane.notify_room();
    }
}

impl Drop for OutboundLane {
    fn drop(&mut self) {
        if self.member.is_ours() {
            // `LaneWriter::backlog` has the other fence.
            Edge::Announce.release_fence();
            self.lane.abandon();
            // Count them here, because the sender may be gone and cannot.
            self.member.count(Counter::Unread, self.backlog());
            let hive = self.member.hive();
            let id = self.member.id();
            hive.remove_or_log(&FileName::Lane(id, self.number));
            let bit = 1 << (self.number % 64);
            hive.adopted_lanes(id, LaneKind::Messages)
                .word(self.number / 64)
                .fetch_and(!bit, Relaxed);
        }
    }
}

//! The sending end of a lane between two nodes.

use std::sync::Arc;

use super::lane_header::{ARRIVED, LANE};
use super::registry::LivenessWatch;
use super::segment::HEADER_WORDS;
use super::{
    Draft, FileName, Hive, LaneHeader, LaneKind, MAX_LANES, Member, NodeId, RemoteReceiver,
    WaitQueue,
};
use crate::ordering::Edge;
use crate::ring::{PendingSet, Signal, lane};
use crate::{Error, LINE_BYTES, Region, Result};

/// Once the file system is half full, a receiver with this many unopened lanes gets no new ones.
const MAX_UNOPENED_LANES: usize = 32;

/// Tells a lane's sender that the lane will not be read, when the file is too damaged to map.
pub(super) fn abandon_unmapped(hive: &Hive, lane: &FileName) {
    if let Ok(Some(file)) = hive.directory.open_file(&lane.format(hive.id)) {
        let _ = rustix::io::pwrite(file, &[1], 8 * (HEADER_WORDS + LANE + lane::ABANDONED) as u64);
    }
}

impl Hive {
    /// How many messages wait unread in a lane; 0 if it is gone.
    pub fn backlog(&self, lane: &FileName) -> Result<u32> {
        let Some(words) = self.open_segment(lane)? else { return Ok(0) };
        Ok(lane::backlog(&LaneHeader::read(&words)?.1))
    }
}

/// Whether a lane writer can take a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Room {
    /// Room for the record is reserved.
    Claimed,
    /// The receiver has not read enough.
    Full,
    /// The receiver is dead or has given this lane up.
    Closed,
}

/// Where a lane leads.
#[derive(Debug)]
pub struct Destination {
    /// The node that reads it.
    pub receiver: NodeId,
    /// Which of the receiver's sets of lanes. A bridge reads only its message lanes.
    pub lane_kind: LaneKind,
    /// If the receiver is a bridge, the node that it forwards the records to.
    pub remote_receiver: Option<RemoteReceiver>,
}

/// A lane to one node.
#[derive(Debug)]
pub struct LaneWriter {
    member: Arc<Member>,
    receiver: NodeId,
    lane_kind: LaneKind,
    liveness: LivenessWatch,
    number: usize,
    lane: lane::Producer,
    pending: PendingSet,
    wait_queue: WaitQueue,
    /// For a lane that a bridge takes further: the count of records that have arrived.
    arrived: Option<Region>,
}

impl LaneWriter {
    /// Creates a lane whose file has about `bytes`, with the writer's `name` and `key` in its
    /// header. Returns None if the receiver is not reading and its lanes would use up the space of
    /// others.
    pub fn open(
        member: &Arc<Member>,
        name: &str,
        key: [u8; 32],
        Destination { receiver, lane_kind, remote_receiver }: Destination,
        bytes: usize,
    ) -> Result<Option<Self>> {
        let hive = member.hive();
        let pending = hive.pending_lanes(receiver, lane_kind);
        let wait_queue = hive.inbox_queue(receiver, lane_kind);
        let adopted = hive.adopted_lanes(receiver, lane_kind);
        let is_adopted = |lane: usize| adopted.load(lane / 64) >> (lane % 64) & 1 != 0;
        let unopened = (0..MAX_LANES).filter(|&lane| pending.contains(lane) && !is_adopted(lane));
        if unopened.count() >= MAX_UNOPENED_LANES && hive.directory.is_half_full() {
            return Ok(None);
        }
        let lines = bytes.saturating_sub(8 * (HEADER_WORDS + LANE + lane::words(0))) / LINE_BYTES;
        let draft = member.draft(&FileName::Lane(receiver, 0), LANE + lane::words(lines))?;
        let arrived = remote_receiver.is_some().then(|| draft.body().part(ARRIVED..ARRIVED + 1));
        LaneHeader {
            sender: member.id(),
            serial: hive.next_serial(),
            key,
            name: name.into(),
            remote_receiver,
        }
        .write(draft.body());
        let lane = lane::Producer::new(draft.body().rest(LANE))?;
        let free = (0..MAX_LANES).filter(|&lane| !is_adopted(lane) && !pending.contains(lane));
        let number = Self::publish_file(&draft, receiver, lane_kind, &pending, free)?;
        let lane_writer = Self {
            member: member.clone(),
            receiver,
            lane_kind,
            liveness: hive.watch_liveness(receiver),
            number,
            lane,
            pending,
            wait_queue,
            arrived,
        };
        lane_writer.notify_receiver();
        Ok(Some(lane_writer))
    }

    fn publish_file(
        draft: &Draft,
        receiver: NodeId,
        lane_kind: LaneKind,
        pending: &PendingSet,
        free: impl Iterator<Item = usize>,
    ) -> Result<usize> {
        for number in free {
            if draft.publish(&lane_kind.lane(receiver, number))? {
                return Ok(number);
            }
            // That lane's creator may have died before notifying the receiver, and only the
            // receiver removes lanes.
            pending.insert(number);
        }
        Err(Error::Limit { what: "lanes into one node", limit: MAX_LANES })
    }

    #[inline(never)]
    fn notify_receiver(&self) {
        self.pending.insert(self.number);
        self.member.hive().notify(&self.wait_queue);
    }

    /// Whether the receiver still reads this lane.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        (self.liveness.is_unchanged() || self.member.hive().is_alive(self.receiver))
            && !self.lane.is_abandoned()
    }

    /// Starts to fetch the memory of the next record, so call it first.
    #[inline(always)]
    pub fn prefetch(&self) {
        self.lane.prefetch();
    }

    /// Reserves room for `len` bytes.
    ///
    /// # Panics
    /// If they are more than half the lane.
    #[inline(always)]
    pub fn claim(&mut self, len: usize) -> Result<Room> {
        Ok(match self.is_open() {
            true if self.lane.claim(len)? => Room::Claimed,
            true => Room::Full,
            false => Room::Closed,
        })
    }

    /// The claimed bytes.
    #[inline(always)]
    pub fn claimed(&self) -> &[u8] {
        self.lane.claimed()
    }

    /// The claimed bytes, to be written.
    #[inline(always)]
    pub fn claimed_mut(&mut self) -> &mut [u8] {
        self.lane.claimed_mut()
    }

    /// Hands over the first `len` claimed bytes.
    #[inline(always)]
    pub fn publish(&mut self, kind: u8, len: usize) {
        if self.lane.publish(kind, len) {
            self.notify_receiver();
        } else {
            self.wait_queue.notify_fenced(&self.member.hive().wakers);
        }
    }

    /// Where to sleep until there is room.
    pub fn room(&self) -> Signal {
        self.lane.room()
    }

    /// Whether a bridge takes the records further.
    #[inline(always)]
    pub fn leads_to_peer(&self) -> bool {
        self.arrived.is_some()
    }

    /// How many records the receiver has yet to read, or a bridge has yet to see arrive.
    pub fn backlog(&self) -> u32 {
        let Some(arrived) = &self.arrived else { return self.lane.backlog() };
        // After seeing the lane closed, so that its last count is seen too.
        Edge::Announce.acquire_fence();
        (self.lane.published().wrapping_sub(arrived.load(0) as u32) as i32).max(0) as u32
    }
}

impl Drop for LaneWriter {
    fn drop(&mut self) {
        if !self.member.is_ours() {
            return;
        }
        self.lane.close();
        if self.member.hive().is_alive(self.receiver) {
            self.notify_receiver();
        } else {
            self.member.hive().remove_or_log(&self.lane_kind.lane(self.receiver, self.number));
        }
    }
}

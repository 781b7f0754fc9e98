//! The sending end of a lane between two nodes.

use std::sync::Arc;

use super::label::{ARRIVED, LANE};
use super::registry::Pulse;
use super::segment::HEADER_WORDS;
use super::{Channel, Door, Draft, FileName, Hive, Label, MAX_LANES, Member, NodeId, Onward};
use crate::ordering::Edge;
use crate::ring::{PendingSet, Signal, lane};
use crate::{Error, LINE_BYTES, Region, Result};

/// A receiver that has yet to open this many lanes gets no more from the last half of the room.
const NEGLECTED_LANES: usize = 32;

/// Tells a lane's sender that it will not be read, where the file is too damaged to map.
pub(super) fn abandon_unmapped(hive: &Hive, lane: &FileName) {
    if let Ok(Some(file)) = hive.directory.open_file(&lane.format(hive.id)) {
        let _ = rustix::io::pwrite(file, &[1], 8 * (HEADER_WORDS + LANE + lane::ABANDONED) as u64);
    }
}

impl Hive {
    /// How many messages wait unread in a lane; 0 if it is gone.
    pub fn backlog(&self, lane: &FileName) -> Result<u32> {
        let Some(words) = self.open_segment(lane)? else { return Ok(0) };
        Ok(lane::backlog(&Label::read(&words)?.1))
    }
}

/// Whether an outlet can take a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Room {
    /// It is reserved.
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
    /// Which of its doors. A bridge reads only its front one.
    pub door: Door,
    /// Where that takes the records, if it is a bridge.
    pub onward: Option<Onward>,
}

/// A lane to one node.
#[derive(Debug)]
pub struct Outlet {
    member: Arc<Member>,
    receiver: NodeId,
    door: Door,
    pulse: Pulse,
    number: usize,
    lane: lane::Producer,
    pending: PendingSet,
    channel: Channel,
    /// For a lane that a bridge takes further: the count of records that have arrived.
    arrived: Option<Region>,
}

impl Outlet {
    /// Makes a lane whose file has about `bytes`, labelled with its writer's `name` and `key`.
    /// None if the receiver is not reading, and its lanes would crowd out everyone else.
    pub fn open(
        member: &Arc<Member>,
        (name, key): (&str, [u8; 32]),
        Destination { receiver, door, onward }: Destination,
        bytes: usize,
    ) -> Result<Option<Self>> {
        let hive = member.hive();
        let (pending, channel) =
            (hive.pending_lanes(receiver, door), hive.inbox_channel(receiver, door));
        let adopted = hive.adopted_lanes(receiver, door);
        let is_adopted = |lane: usize| adopted.load(lane / 64) >> (lane % 64) & 1 != 0;
        let neglected = (0..MAX_LANES).filter(|&lane| pending.contains(lane) && !is_adopted(lane));
        if neglected.count() >= NEGLECTED_LANES && hive.directory.is_half_full() {
            return Ok(None);
        }
        let lines = bytes.saturating_sub(8 * (HEADER_WORDS + LANE + lane::words(0))) / LINE_BYTES;
        let draft = member.draft(&FileName::Lane(receiver, 0), LANE + lane::words(lines))?;
        let arrived = onward.is_some().then(|| draft.body().part(ARRIVED..ARRIVED + 1));
        Label { sender: member.id(), serial: hive.next_serial(), key, name: name.into(), onward }
            .write(draft.body());
        let lane = lane::Producer::new(draft.body().rest(LANE))?;
        let free = (0..MAX_LANES).filter(|&lane| !is_adopted(lane) && !pending.contains(lane));
        let number = Self::publish_file(&draft, (receiver, door), &pending, free)?;
        let outlet = Self {
            member: member.clone(),
            receiver,
            door,
            pulse: hive.live_pulse(receiver),
            number,
            lane,
            pending,
            channel,
            arrived,
        };
        outlet.call_receiver();
        Ok(Some(outlet))
    }

    fn publish_file(
        draft: &Draft,
        (receiver, door): (NodeId, Door),
        pending: &PendingSet,
        free: impl Iterator<Item = usize>,
    ) -> Result<usize> {
        for number in free {
            if draft.publish(&door.lane(receiver, number))? {
                return Ok(number);
            }
            // Its maker may have died before calling the receiver, who alone can remove it.
            pending.insert(number);
        }
        Err(Error::Limit { what: "lanes into one node", limit: MAX_LANES })
    }

    #[inline(never)]
    fn call_receiver(&self) {
        self.pending.insert(self.number);
        self.channel.notify(self.member.hive());
    }

    /// Whether the receiver still reads this lane.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        (self.pulse.is_unchanged() || self.member.hive().is_alive(self.receiver))
            && !self.lane.is_abandoned()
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
            self.call_receiver();
        } else {
            self.channel.notify_fenced(self.member.hive());
        }
    }

    /// Where to sleep until there is room.
    pub fn room(&self) -> Signal {
        self.lane.room()
    }

    /// Whether a bridge takes the records further.
    #[inline(always)]
    pub fn leads_onward(&self) -> bool {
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

impl Drop for Outlet {
    fn drop(&mut self) {
        if !self.member.is_ours() {
            return;
        }
        self.lane.close();
        if self.member.hive().is_alive(self.receiver) {
            self.call_receiver();
        } else {
            let _ = self.member.hive().remove(&self.door.lane(self.receiver, self.number));
        }
    }
}

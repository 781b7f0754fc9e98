//! The lanes of an exchange, and who is still at their other ends.

use std::collections::VecDeque;
use std::sync::Arc;

use hivesync_codec::general::{GeneralFrame, MessageType};
use hivesync_shm::hive::LaneKind;

use super::frame_sink::FrameSink;
use super::incoming::RemoteNode;
use crate::membership::Core;
use crate::message::record::MessageRecord;
use crate::{Address, Error, Key, Result, Sender};

/// The most bytes that wait for room in one node's lane. Past it, only answers to that node's own
/// frames are queued, up to twice as much.
const MAX_QUEUED_BYTES: usize = 4 << 20;
/// A node that has left is reported lost once its last frames are read: when none is waiting, or
/// after this many.
pub(super) const MAX_LAST_FRAMES: u64 = 16_384;

#[derive(Debug)]
struct Lane {
    sender: Sender,
    /// Frames that had no room, each with its deadline.
    queue: VecDeque<(Vec<u8>, Option<u64>)>,
    queued_bytes: usize,
}

impl Lane {
    #[cold]
    fn open(core: &Arc<Core>, to: Address<'_>, urgent: bool) -> Result<(Self, Arc<str>, Key)> {
        let mut sender = Sender::new(core, to)?;
        sender.lane_kind = LaneKind::Requests;
        let mut sender = if urgent { sender.urgent() } else { sender };
        let (name, key) = sender.reach()?;
        Ok((Self { sender, queue: VecDeque::new(), queued_bytes: 0 }, name, key))
    }

    #[cold]
    fn enqueue(
        &mut self,
        to: &RemoteNode,
        message_type: MessageType,
        frame: MessageRecord<'_>,
    ) -> Result<()> {
        use MessageType::{Close, Error as Failure, Flow, Reply};
        if self.queued_bytes
            >= MAX_QUEUED_BYTES << u8::from(matches!(message_type, Reply | Failure | Flow | Close))
        {
            return Err(Error::Full { node: to.name.clone(), linking: false });
        }
        self.queued_bytes += frame.payload.len();
        self.queue.push_back((frame.payload.into(), frame.deadline));
        Ok(())
    }

    #[inline(never)]
    fn flush(&mut self) {
        while let Some((frame, deadline)) = self.queue.front() {
            if !self.sender.offer(MessageRecord { payload: frame, deadline: *deadline }) {
                return;
            }
            self.queued_bytes -= frame.len();
            self.queue.pop_front();
        }
    }
}

#[derive(Debug)]
struct Entry {
    remote: Arc<RemoteNode>,
    /// The usual lane, which tells whether the node lives, and one for urgent frames.
    lanes: [Option<Lane>; 2],
    /// How many frames had been read when it was found gone.
    left_at: Option<u64>,
}

impl Entry {
    #[inline]
    fn is_there(&self) -> bool {
        self.lanes[0].as_ref().is_some_and(|lane| lane.sender.is_connected())
    }
}

#[derive(Debug)]
pub(super) struct Remotes {
    core: Arc<Core>,
    /// In the order of their ids.
    entries: Vec<Entry>,
    last_id: u64,
    frames_read: u64,
    /// Whether any frame may be waiting for room.
    pub has_queued: bool,
    bytes: Vec<u8>,
}

impl Remotes {
    pub fn new(core: &Arc<Core>) -> Self {
        Self {
            core: core.clone(),
            entries: Vec::new(),
            last_id: 0,
            frames_read: 0,
            has_queued: false,
            bytes: Vec::new(),
        }
    }

    fn add(&mut self, lane: Option<Lane>, name: Arc<str>, key: Key) -> Arc<RemoteNode> {
        self.last_id += 1;
        let hive = self.core.member.hive().label().clone();
        let remote = Arc::new(RemoteNode { id: self.last_id, name, key, hive });
        self.entries.push(Entry { remote: remote.clone(), lanes: [lane, None], left_at: None });
        remote
    }

    #[inline(always)]
    fn index_of(&self, remote: &RemoteNode) -> Option<usize> {
        self.entries.binary_search_by_key(&remote.id, |entry| entry.remote.id).ok()
    }

    #[inline]
    pub fn known(&self, to: Address<'_>) -> Option<&Arc<RemoteNode>> {
        let is_meant =
            |remote: &RemoteNode| to.means(remote.name.as_bytes(), remote.key.as_bytes());
        self.entries
            .iter()
            .rev()
            .find(|it| is_meant(&it.remote) && it.is_there())
            .map(|it| &it.remote)
    }

    /// The node that has this address now.
    #[inline]
    pub fn reach(&mut self, to: Address<'_>) -> Result<Arc<RemoteNode>> {
        self.core.member.check()?;
        if let Some(remote) = self.known(to) {
            return Ok(remote.clone());
        }
        let (lane, name, key) = Lane::open(&self.core, to, false)?;
        Ok(self.add(Some(lane), name, key))
    }

    /// The node that a frame has come from, which may have left.
    #[inline]
    pub fn sender_of(&mut self, name: &str, key: Key) -> Arc<RemoteNode> {
        self.frames_read += 1;
        match self.known(key.into()) {
            Some(remote) => remote.clone(),
            None => self.get_or_add(name, key),
        }
    }

    #[cold]
    fn get_or_add(&mut self, name: &str, key: Key) -> Arc<RemoteNode> {
        match Lane::open(&self.core, Address::Name(name), false) {
            Ok((lane, name, found)) if found == key => self.add(Some(lane), name, key),
            _ => match self.entries.iter().rev().find(|it| it.remote.key == key) {
                Some(entry) => entry.remote.clone(),
                None => self.add(None, name.into(), key),
            },
        }
    }

    /// A node that had left when its frame was read. It is reported lost as any other.
    #[cold]
    pub fn add_departed(&mut self, name: &str, key: Key) -> Arc<RemoteNode> {
        self.add(None, name.into(), key)
    }

    pub fn flush(&mut self) {
        self.has_queued = false;
        for lane in self.entries.iter_mut().flat_map(|entry| entry.lanes.iter_mut().flatten()) {
            lane.flush();
            self.has_queued |= !lane.queue.is_empty() && lane.sender.is_connected();
        }
    }

    /// Notes who has left, and returns whether anyone has.
    pub fn audit(&mut self) -> bool {
        let gone = self.entries.iter_mut().filter(|entry| !entry.is_there());
        gone.map(|entry| entry.left_at.get_or_insert(self.frames_read)).count() > 0
    }

    /// Reports and forgets the nodes that had left before the inbox was found `empty`, or that left
    /// long ago.
    pub fn remove_departed(&mut self, empty: bool, mut on_peer_lost: impl FnMut(&RemoteNode)) {
        let is_over = |entry: &mut Entry| {
            entry.left_at.is_some_and(|at| empty || self.frames_read - at > MAX_LAST_FRAMES)
        };
        self.entries.extract_if(.., is_over).for_each(|entry| on_peer_lost(&entry.remote));
    }
}

impl FrameSink for Remotes {
    fn has_room(&self, to: &RemoteNode) -> bool {
        let lane = self.index_of(to).and_then(|index| self.entries[index].lanes[0].as_ref());
        lane.is_some_and(|lane| lane.queued_bytes < MAX_QUEUED_BYTES)
    }

    #[inline(always)]
    fn send_until(
        &mut self,
        to: &RemoteNode,
        frame: &GeneralFrame<'_>,
        deadline: Option<u64>,
    ) -> Result<()> {
        self.core.member.check()?;
        let entry = self
            .index_of(to)
            .map(|index| &mut self.entries[index])
            .filter(|entry| entry.is_there());
        let lane = match &mut entry.ok_or_else(|| to.offline())?.lanes[usize::from(frame.urgent)] {
            Some(lane) => lane,
            unopened => unopened.insert(Lane::open(&self.core, Address::Name(&to.name), true)?.0),
        };
        self.bytes.clear();
        frame.write(&mut self.bytes)?;
        if !lane.queue.is_empty() {
            lane.flush();
        }
        let record = MessageRecord { payload: &self.bytes, deadline };
        if lane.queue.is_empty() && lane.sender.offer(record) {
            return Ok(());
        }
        self.has_queued = true;
        lane.enqueue(to, frame.message_type, record)
    }
}

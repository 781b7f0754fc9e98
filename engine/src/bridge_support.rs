//! What only `hivesync-netbridge` needs of a hive: lanes on behalf of other hives' nodes, their
//! membership proofs, and the peers' files. It promises no stable interface. Every other program
//! uses the public API, and [`dynamic`](crate::dynamic) for data that it does not know in advance.

use std::collections::HashSet;
use std::sync::Arc;

pub use hivesync_codec::link::Subject;
pub use hivesync_shm::clock::suspended_ns;
pub use hivesync_shm::hash;
pub use hivesync_shm::hive::{
    ControlBlock, LaneHeader, LaneKind, MAX_ADVERT_BYTES, MembershipProof, NodeId, OutboundLane,
    PeerFile, Phase, Profile, Refusal, RemoteReceiver, WAIT_TAGS, WaitQueue, Waker,
};
use hivesync_shm::hive::{
    ControlView, Destination, FileName, Hive, HiveChange, Keep, LaneWriter, Listing, OutboundLanes,
    Room,
};
pub use hivesync_shm::ring::{Ticket, Wake};

#[cfg(feature = "bulk")]
pub use crate::bulk::BulkMirror;
pub use crate::document::{DocumentName, DocumentWriter};
pub use crate::dynamic::DocumentSource;
use crate::limits::{MAX_NODES, MAX_PAYLOAD_BYTES};
use crate::membership::Core;
pub use crate::membership_proof::is_proof_valid;
pub use crate::message::record::MessageRecord;
pub use crate::name::NameKind;
use crate::name::{PARAM_SERVER, is_numbered, split_peer};
#[cfg(feature = "relay")]
pub use crate::policy::relay::machine::{Relay, Time, Transport};
pub use crate::survey::links::Report;
pub use crate::table::{Arrival, FrameSource, Mirror, Record, TickTime};
pub use crate::topic::{EVENTS, EventClass, RecentPublishers, TopicMirror};
use crate::{Error, Key, Node, PublisherInfo, Result, SecretKey, Source, Subscriber};

/// The name of a bridge's node, which takes no messages of its own.
pub fn bridge_name(number: u32) -> String {
    format!("bridge.{number:08x}")
}

/// Whether a node's name is a bridge's.
pub fn is_bridge(name: &str) -> bool {
    is_numbered(name, "bridge.")
}

/// Whether a node's name is that of a server of parameters.
pub fn is_param_server(name: &str) -> bool {
    is_numbered(name, PARAM_SERVER)
}

/// Where the readers of `source` sleep.
pub fn wait_queue_of(source: &dyn Source) -> &WaitQueue {
    source.wait_queue()
}

/// Registers `waker` with everything that can make `source` ready.
#[inline]
pub fn listen(source: &dyn Source, waker: &Waker) {
    source.listen(waker);
}

/// Whether a read of `source` would return at once.
#[inline]
pub fn is_ready(source: &mut dyn Source, phase: Phase) -> bool {
    source.is_ready(phase)
}

/// A publisher's description, as a link carries it.
pub fn describe_publisher(publisher: &PublisherInfo) -> Vec<u8> {
    publisher.record().to_bytes()
}

/// Which of its subscriber's rings a sample has come from. Each publisher has one to itself.
pub fn ring_of(sample: &crate::Sample<'_>) -> usize {
    sample.ring
}

/// A peer's table or topic that has a file in this hive.
#[derive(Debug)]
pub struct RemoteName {
    /// What it is.
    pub subject: Subject,
    /// Whose it is.
    pub peer: String,
    /// Its name over there.
    pub name: String,
}

/// A walk through the hive's files. Each step gives None if that file is not a peer's.
#[derive(Debug)]
pub struct RemoteNames(Listing);

impl Iterator for RemoteNames {
    type Item = Result<Option<RemoteName>>;

    fn next(&mut self) -> Option<Self::Item> {
        let (subject, name) = match self.0.next()? {
            Ok(FileName::Table(name)) => (Subject::Table, name),
            Ok(FileName::Topic(name)) => (Subject::Topic, name),
            Ok(FileName::Bulk(name)) => (Subject::Bulk, name),
            Ok(FileName::Document(name)) => (Subject::Document, name),
            Ok(_) => return Some(Ok(None)),
            Err(error) => return Some(Err(error.into())),
        };
        let remote = |(peer, name): (&str, &str)| RemoteName {
            subject,
            peer: peer.into(),
            name: name.into(),
        };
        Some(Ok(split_peer(&name).map(remote)))
    }
}

/// A live node of this hive.
#[derive(Debug, Clone)]
pub struct LocalNode {
    /// Identifies this membership. A node that rejoins gets a new id.
    pub id: NodeId,
    /// Its key.
    pub key: Key,
    /// Its name.
    pub name: String,
    /// What it offers.
    pub advert: String,
    /// Its proof that it is a member of this hive.
    pub proof: MembershipProof,
}

fn control_file_of(subject: Subject, name: &str) -> FileName {
    match subject {
        Subject::Table => FileName::Table(name.into()),
        Subject::Topic => FileName::Topic(name.into()),
        Subject::Bulk => FileName::Bulk(name.into()),
        Subject::Document => FileName::Document(name.into()),
    }
}

/// A bridge's node.
#[derive(Debug)]
pub struct BridgeNode {
    core: Arc<Core>,
    change_queue: WaitQueue,
    /// So that a node is not checked again for every link.
    verified: HashSet<(Key, MembershipProof)>,
    /// The lanes that lead to other hives.
    pub outbound_lanes: OutboundLanes,
    /// The hive's own key, which each node signs to prove its membership.
    pub hive_key: SecretKey,
}

impl BridgeNode {
    /// Takes over `node`, whose inbox must not be used.
    pub fn new(node: Node) -> Self {
        let member = &node.core.member;
        let change_queue = member.hive().change_queue();
        let hive_key = SecretKey::from_seed(&member.hive().seed());
        Self {
            change_queue,
            hive_key,
            verified: HashSet::new(),
            outbound_lanes: OutboundLanes::new(member),
            core: node.core,
        }
    }

    fn hive(&self) -> &Hive {
        self.core.member.hive()
    }

    /// Fails in a forked child, and once the node is cut off.
    #[inline]
    pub fn check(&self) -> Result<()> {
        Ok(self.core.member.check()?)
    }

    /// False in a forked child, which must leave everything as it is.
    pub fn is_ours(&self) -> bool {
        self.core.member.is_ours()
    }

    /// Whether `source` is of this hive.
    pub fn hosts(&self, source: &dyn Source) -> bool {
        source.member().hive().id() == self.hive().id()
    }

    /// A waker, with which the bridge sleeps on many sources.
    pub fn waker(&self) -> Result<Waker> {
        Ok(Waker::new(&self.core.member)?)
    }

    /// A count that changes when a node joins, or begins to read something of a peer.
    #[inline]
    pub fn change_count(&self) -> u64 {
        self.hive().change_count(HiveChange::Local)
    }

    /// The queue that is notified when that count changes.
    pub fn change_queue(&self) -> &WaitQueue {
        &self.change_queue
    }

    /// Whether a node lives.
    #[inline]
    pub fn is_alive(&self, node: NodeId) -> bool {
        self.hive().is_alive(node)
    }

    /// A node, if it lives.
    pub fn node(&self, id: NodeId) -> Option<LocalNode> {
        let proof = self.hive().proof(id);
        let node = self.hive().node(id)?;
        Some(LocalNode {
            id,
            key: Key::from_bytes(node.key),
            name: node.name,
            advert: node.advert,
            proof,
        })
    }

    /// Every live node but the bridges.
    pub fn nodes(&self) -> Vec<LocalNode> {
        let others = self.hive().nodes().filter(|node| !is_bridge(&node.name));
        others.filter_map(|node| self.node(node.id)).collect()
    }

    /// Whether a peer would accept this name, key and proof as a node of this hive.
    pub fn is_valid_member(&mut self, name: &str, key: &Key, proof: &MembershipProof) -> bool {
        if self.verified.len() >= 4 * MAX_NODES {
            self.verified.clear();
        }
        NameKind::Node.check(name).is_ok()
            && (self.verified.contains(&(*key, *proof))
                || (is_proof_valid(key, &self.hive_key.public(), proof)
                    && self.verified.insert((*key, *proof))))
    }

    /// Begins to look for the peers' tables and topics that have a file here.
    pub fn remote_names(&self) -> Result<RemoteNames> {
        Ok(RemoteNames(self.hive().listing()?))
    }

    /// Whether a table or topic is open, or has values.
    pub fn exists(&self, subject: Subject, name: &str) -> bool {
        !matches!(ControlView::open(self.hive(), &control_file_of(subject, name)), Ok(None))
    }

    /// Whether a table or topic has a live reader.
    pub fn is_read(&self, subject: Subject, name: &str) -> Result<bool> {
        let control = ControlView::open(self.hive(), &control_file_of(subject, name))?;
        Ok(control.is_some_and(|control| control.readers(self.hive()).next().is_some()))
    }

    /// Removes a mirror that nobody has open. A failure only leaves it for `clean`.
    pub fn discard(&self, subject: Subject, name: &str) {
        self.hive().discard(&control_file_of(subject, name), Keep::Nothing);
    }

    /// Takes a peer's name in this hive.
    pub fn peer_file(&self, peer: &str) -> Result<PeerFile> {
        NameKind::Hive.check(peer)?;
        Ok(PeerFile::create(&self.core.member, peer)?)
    }

    /// Reads a table of this hive.
    pub fn frame_source(&self, table: &str) -> Result<FrameSource> {
        NameKind::Table.check(table)?;
        FrameSource::open(&self.core, table)
    }

    /// Reads a topic of this hive.
    pub fn subscribe(&self, topic: &str) -> Result<Subscriber> {
        NameKind::Topic.check(topic)?;
        Subscriber::open(&self.core, topic)
    }

    /// Writes a peer's table.
    pub fn mirror(&self, table: &str) -> Result<Mirror> {
        NameKind::Table.check_anywhere(table)?;
        Mirror::open(&self.core, table)
    }

    /// Writes a peer's topic.
    pub fn topic_mirror(&self, topic: &str) -> Result<TopicMirror> {
        NameKind::Topic.check_anywhere(topic)?;
        TopicMirror::open(&self.core, topic)
    }

    /// Reads the newest frames of a bulk topic of this hive.
    #[cfg(feature = "bulk")]
    pub fn subscribe_bulk(&self, topic: &str) -> Result<crate::BulkSubscriber> {
        crate::BulkTopic::new(&self.core, topic).depth(1).subscribe()
    }

    /// Writes a peer's bulk topic, whose frames have up to `limit` bytes.
    #[cfg(feature = "bulk")]
    pub fn bulk_mirror(&self, topic: &str, limit: usize) -> BulkMirror {
        BulkMirror::new(crate::BulkTopic::new(&self.core, topic), limit)
    }

    /// Reads a document of this hive.
    pub fn document_source(&self, name: DocumentName<'_>) -> Result<DocumentSource> {
        DocumentSource::open(&self.core.member, name)
    }

    /// Writes a peer's document.
    pub fn document_mirror(&self, name: &str) -> Result<DocumentWriter> {
        DocumentWriter::open(&self.core.member, name)
    }

    /// Where the readers of a peer's table or topic are counted, and told of refusals and losses.
    pub fn control(&self, subject: Subject, name: &str) -> Result<ControlBlock> {
        if subject != Subject::Document {
            NameKind::Topic.check_anywhere(name)?;
        }
        Ok(ControlBlock::open(&self.core.member, control_file_of(subject, name))?)
    }

    /// Opens a lane from a peer's node to a local one. None while that node is not reading its lanes.
    pub fn inbound_lane(
        &self,
        name: &str,
        key: Key,
        receiver: NodeId,
        lane_kind: LaneKind,
    ) -> Result<Option<InboundLane>> {
        NameKind::Node.check_anywhere(name)?;
        let Core { member, lane_bytes, .. } = &*self.core;
        Ok(LaneWriter::open(
            member,
            name,
            *key.as_bytes(),
            Destination { receiver, lane_kind, remote_receiver: None },
            *lane_bytes,
        )?
        .map(InboundLane))
    }
}

/// Puts the messages of a peer's node into a local node's lane.
#[derive(Debug)]
pub struct InboundLane(LaneWriter);

impl InboundLane {
    /// Delivers a message, or returns false if there is no room or the receiver has left.
    #[inline]
    pub fn deliver(&mut self, message: MessageRecord<'_>) -> Result<bool> {
        Error::check_size("the message", message.payload.len(), MAX_PAYLOAD_BYTES)?;
        let claimed = self.0.claim(message.lane_bytes())? == Room::Claimed;
        if claimed {
            message.publish(&mut self.0);
        }
        Ok(claimed)
    }

    /// Whether the receiver still reads the lane.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.0.is_open()
    }

    /// How many messages it has yet to read.
    pub fn backlog(&self) -> u64 {
        self.0.backlog().into()
    }
}

//! A hive: a directory of segments, the nodes that live in it, and their ways of waiting.
//!
//! Nothing here relies on `Drop`, which a killed process never runs. What such a process leaves is
//! either still useful, or is reclaimed by the next node to join, once the kernel confirms the
//! death.

mod blob;
mod control_block;
mod control_view;
mod directory;
mod file_name;
mod fork;
mod lane_header;
mod lane_writer;
mod limits;
mod listing;
mod liveness;
mod locks;
mod mailbox;
mod mappings;
mod member;
mod node_id;
mod origin;
mod outbound_lanes;
mod peer;
mod record;
mod registry;
mod segment;
mod sweep;
mod takeover;
mod turns;
mod wait;
mod wait_queue;
mod waker;

pub use control_block::{ControlBlock, ReaderSlot};
pub use control_view::{ControlView, MAX_READERS, ReaderCounts, Refusal, WantedHistory};
pub use directory::Location;
pub use file_name::FileName;
#[doc(hidden)]
pub use fork::Process;
pub use lane_header::{LaneHeader, RemoteReceiver};
pub use lane_writer::{Destination, LaneWriter, Room};
pub use limits::{MAX_ADVERT_BYTES, MAX_LANES, MAX_NAME_BYTES, MAX_NODES, MAX_WAITERS};
pub use listing::Listing;
pub use locks::LockTarget;
pub use mailbox::{Mailbox, Received};
pub use member::{LockGuard, Member, Watched};
pub use node_id::NodeId;
pub use origin::Origin;
pub use outbound_lanes::{OutboundLane, OutboundLanes};
pub use peer::{PeerFile, PeerView, RemoteNode};
pub use record::{Counter, HiveChange, LaneKind, MembershipProof, NodeRecord, Profile};
pub use registry::Hive;
pub use segment::{Draft, FORMAT_VERSION};
pub use sweep::{Cleaned, Keep, clean};
pub use turns::{TurnOutcome, Turns};
pub use wait::{AuditTimer, Phase, WaitMode, WaitStrategy};
pub use wait_queue::{WAIT_TAGS, WaitQueue};
pub use waker::Waker;

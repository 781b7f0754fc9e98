//! A hive: a directory of segments, the nodes that live in it, and their ways of waiting.
//!
//! Nothing here relies on `Drop`. What a killed process leaves is either still of use, or is found
//! by the kernel's word on who lives and reclaimed by the next to join.

mod anchor;
mod bell;
mod directory;
mod file_name;
mod fork;
mod intake;
mod label;
mod listing;
mod locks;
mod mailbox;
mod member;
mod origin;
mod outlet;
mod peer;
mod record;
mod registry;
mod segment;
mod sweep;
mod takeover;
mod wait;
mod warden;

pub use anchor::{Anchor, AnchorView, MAX_READERS, Place, ReaderCounts, Refusal};
pub use bell::{Bell, Channel};
pub use directory::Location;
pub use file_name::FileName;
pub use intake::{Conduit, Intake};
pub use label::{Label, Onward};
pub use listing::Listing;
pub use locks::Subject;
pub use mailbox::{Mailbox, Received};
pub use member::{Claim, Member, Watched};
pub use origin::Origin;
pub use outlet::{Destination, Outlet, Room};
pub use peer::{PeerFile, PeerView, RemoteNode};
pub use record::{Counter, Door, News, NodeRecord, Profile, Voucher};
pub use registry::{
    Hive, MAX_ADVERT_BYTES, MAX_LANES, MAX_NAME_BYTES, MAX_NODES, MAX_WAITERS, NodeId,
};
pub use segment::{Draft, FORMAT_VERSION};
pub use sweep::{Cleaned, Keep, clean};
pub use wait::{AuditTimer, Patience, Phase, WaitMode};

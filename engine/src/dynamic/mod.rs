//! For programs that handle data they do not know in advance: recorders, viewers and gateways.
//!
//! This prints every table of a hive, including those that appear later:
//!
//! ```
//! # use std::time::Duration;
//! use hivesync::dynamic::{DirectoryChange, EntryKind};
//!
//! # let hive = hivesync_testkit::TestHive::new();
//! # let node = hive.join("viewer");
//! # node.table("arm/joints").fields(["elbow"]).create()?.commit()?;
//! let mut directory = node.directory()?;
//! while let Ok(change) = directory.next(Duration::from_millis(10)) {
//!     if let DirectoryChange::Added(entry) = change
//!         && entry.kind == EntryKind::Table
//!     {
//!         let row = node.watch(&entry.name)?.snapshot()?.to_row();
//!         for field in row.iter() {
//!             println!("{} = {}", field.spec().name(), field.to_datum()?);
//!         }
//!     }
//! }
//! # Ok::<(), hivesync::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | List a hive or a peer, and be told of changes | [`Directory`] |
//! | Learn the type of a table, topic or parameter | [`Node::describe`](crate::Node::describe) |
//! | See its counters and links | [`Hive::survey`](crate::Hive::survey) |
//! | See what is stale, dead or losing data | [`Monitor`], or for a peer, [`PeerHealth`] |
//! | Read any table | [`Tick::value`](crate::Tick::value), or [`Row`] for a copy to keep |
//! | Write any table | [`TableWriter::set_datum`](crate::TableWriter::set_datum) |
//! | Read any topic | [`Subscriber`](crate::Subscriber), with a [`SampleDecoder`] for typed samples |
//! | Forward a table in its compact encoding | [`FrameReader`], or [`RowEncoder`] for some of its ticks or fields |
//! | Write a table from forwarded frames | [`MirrorWriter`] |

mod description;
mod directory;
mod entry;
mod export;
mod frames;
mod monitor;
mod peer_health;
mod rate;
mod scanner;

pub use description::Description;
pub(crate) use description::describe;
pub use directory::{Directory, DirectoryChange};
pub use entry::{Entry, EntryKind};
#[doc(hidden)]
pub use export::DocumentSource;
pub use frames::{FrameReader, MirrorWriter, TickFrames};
pub use hivesync_codec::health::{Condition, Health};
pub use monitor::Monitor;
pub use peer_health::PeerHealth;

pub use crate::name::is_internal_node;
pub use crate::table::{FieldValue, Fields, Row, RowEncoder, TickTime};
pub use crate::topic::SampleDecoder;

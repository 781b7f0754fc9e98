//! What a link carries between two hives. This half of the bridge knows nothing of packets.
//!
//! It reads and writes the hive's files, and exchanges *items* with a peer through the transport's
//! streams. It is given the time, and reads no clock but the hive's own deadlines.
//!
//! | | Going out | Coming in |
//! |---|---|---|
//! | Nodes | `roster` | `roster` |
//! | Messages | `outflows` | `inflows` |
//! | Tables and topics | `feeds`, of `table_feed` and `topic_feed` | `imports`, of `table_import` |
//! | Bulk topics | `feeds`, of `frames` | `imports`, of `frames` |
//! | Listings, descriptions and parameters | `feeds`, of `documents` | `imports`, of `documents` |
//!
//! The `replicator` has a `replica` for each peer, which has a `session` while the link is up.
//! A turn *visits* only the links that have something to do, and `alerts` says which those are.
//! Only a hive's own nodes, tables and topics go out, so nothing can loop.

mod alerts;
mod backlog;
mod cause;
mod chain;
mod chain_sender;
mod compression;
mod documents;
mod feeds;
mod flow_control;
#[cfg(feature = "bulk")]
mod frames;
mod hello;
mod imports;
mod inflows;
mod mirrors;
mod outflows;
mod pace;
mod params;
mod parts;
mod publishers;
mod replica;
mod replicator;
mod roster;
mod session;
mod table_feed;
mod table_import;
mod tokens;
mod topic_feed;
mod turn;
mod turn_budget;

pub(crate) use replicator::Replicator;
pub use turn::Clocks;

use cause::short_cause;
use turn::{Scratch, Shared, Turn};
use turn_budget::SlowTask;

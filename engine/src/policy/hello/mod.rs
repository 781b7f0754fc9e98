//! Replicates large tables that rarely change, such as maps. Each node that holds a table announces
//! only its version, called its *head*, in a short message called a *hello*. A node that lacks that
//! version pulls it from one of the nodes that have it.

pub(crate) mod announcer;
mod head;
mod kept_head;
mod local_table;
mod methods;
mod puller;
mod replicated_table;
mod replicator;
mod transfer;

pub use head::Head;
pub use replicator::{Subscription, TableReplicator};
pub use transfer::Transfers;

use std::time::Duration;

/// The least time between two hellos to one subscriber, unless that asks for another.
pub const DEFAULT_DELAY: Duration = Duration::from_millis(1);
/// How often a head is announced again, since a hello may be lost.
pub(crate) const PERIOD: Duration = Duration::from_secs(5);
/// The most subscribers of one table.
pub const MAX_SUBSCRIBERS: usize = 4096;

/// The earlier name of [`TableReplicator`].
#[deprecated(note = "renamed to `TableReplicator`")]
pub type Keeper = TableReplicator;

//! Copies of big tables that rarely change. Each holder announces only its *head*, and a node pulls
//! only a head that it does not have, from one of those who do.

pub(crate) mod announcer;
mod head;
mod holding;
mod keeper;
mod puller;
mod transfer;

pub use head::Head;
pub use keeper::{Keeper, Subscription, Transfers};

use std::time::Duration;

/// The least time between two hellos to one subscriber, unless that asks for another.
pub const DEFAULT_DELAY: Duration = Duration::from_millis(1);
/// How often a head is announced again, since a hello may be lost.
pub(crate) const PERIOD: Duration = Duration::from_secs(5);
/// The most subscribers of one table.
pub const MAX_SUBSCRIBERS: usize = 4096;

//! Signed events, for what must be attributable and must survive: logs, configuration, offers, an
//! emergency stop.
//!
//! ```
//! # use std::time::Duration;
//! use hivesync::policy::events::{Delivery, Draft, Filter, Store};
//! # let (hive, timeout) = (hivesync_testkit::TestHive::new(), Duration::from_secs(60));
//! # let directory = hive.scratch().join("events");
//! # let (logger, console) = (hive.join("logger"), hive.join("console"));
//! let store = Store::builder(directory).hive(&hive.hive()).start()?; // or `hivesync serve --events DIR`
//! logger.events().publish(Draft::new(1, "landed").tag("mission", ["7"]), timeout)?; // now on disk
//!
//! let mut log = console.events().subscribe([Filter::new().kind(1).tag("mission", "7")])?;
//! assert!(matches!(log.next(timeout)?, Delivery::Event(event) if event.content() == b"landed"));
//! assert!(matches!(log.next(timeout)?, Delivery::CaughtUp));
//! # Ok::<(), hivesync::Error>(())
//! ```

mod calls;
mod client;
pub mod crdt;
mod delivered;
mod draft;
mod ephemeral;
mod event;
mod filter;
mod publishing;
mod reader;
mod revocation;
mod revocation_watch;
mod rules;
#[cfg(feature = "store")]
mod store;
mod store_client;
mod subscription;

pub use calls::{Head, Outcome};
pub use client::{Events, Query};
pub use draft::Draft;
pub use event::{Class, Event, EventId};
pub use filter::Filter;
pub use hivesync_codec::event::{
    MAX_CONTENT_BYTES, MAX_TAG_BYTES, MAX_TAG_KEY_BYTES, MAX_TAGS, Tag,
};
pub use publishing::Receipt;
pub use revocation::REVOCATION_KIND;
pub use revocation_watch::RevocationWatch;
pub use rules::Rules;
#[cfg(feature = "store")]
pub use store::{Archive, Store, StoreBuilder};
pub use subscription::{Delivery, Subscription};

/// The capability of a store's node, and its name unless it is given another.
pub const STORE: &str = "events";
/// The topic of ephemeral events. A peer hears them only if it is exported.
pub const TOPIC: &str = crate::topic::EVENTS;

/// The most bytes of an ephemeral event, with its tags, its token and 111 more.
pub const MAX_EPHEMERAL_BYTES: usize = super::requests::MAX_ARGUMENT_BYTES;
/// The most filters of one query or subscription.
pub const MAX_FILTERS: usize = 64;
/// The most kinds, authors and tags in all of them together.
pub const MAX_FILTER_VALUES: usize = 1024;
/// The most proof of work that can be made or required: minutes of one core.
pub const MAX_WORK_BITS: u8 = 32;

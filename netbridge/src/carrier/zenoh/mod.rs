//! Zenoh as a carrier. It moves the link protocol's datagrams, and tells who is there. It is trusted with neither.
//!
//! | Key expression | Has |
//! |---|---|
//! | `hivesync/1/at/KEY/NAME` | Each hive's liveliness token |
//! | `hivesync/1/to/KEY` | The packets for that hive |

mod calls;
mod config;
mod inbox;
mod member;
mod names;
mod runtime;
mod scout;

pub(super) use calls::ZenohCarrier;
pub use config::ZenohConfig;
pub use names::Sighting;

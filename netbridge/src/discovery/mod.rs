//! Finds the addresses of peers through mDNS and DNS SRV records, and announces this bridge's own.
//!
//! Nothing here is trusted. It only gives the transport addresses to dial.

mod announcement;
mod browser;
mod daemon;
mod dns;
mod finder;
mod mdns;
mod scout;
mod srv;
mod srv_lookups;

pub use announcement::Announcement;
pub(crate) use finder::Finder;
pub use scout::scout_mdns;

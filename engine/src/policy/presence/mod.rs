//! Who is there and what they can do; and with the `requests` feature, asking them to do it.

mod roll;
mod watch;

pub use roll::{Member, Notice};
pub use watch::{Broadcast, Presence};

#[cfg(feature = "requests")]
mod requests;
#[cfg(feature = "requests")]
pub use requests::*;

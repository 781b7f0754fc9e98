//! Which nodes are online, and what they can do.

mod member_list;
mod watch;

pub use member_list::{Member, Notice};
pub use watch::{Broadcast, Presence};

// The first release had requests in this module.
#[cfg(feature = "requests")]
#[doc(no_inline)]
pub use super::requests::*;

//! A [codebook](crate::stf::Codebook) that hives agree on. Each version is proposed as a signed
//! event, and counts once a quorum of listed keys has signed it.
//!
//! ```
//! # use std::time::Duration;
//! use hivesync::policy::codebook::{Quorum, SharedCodebook};
//! use hivesync::stf::Codebook;
//! # let (hive, timeout) = (hivesync_testkit::TestHive::new(), Duration::from_secs(60));
//! # let _store = hivesync::policy::events::Store::builder(hive.scratch()).hive(&hive.hive()).start()?;
//! let (mut rover, mut base) = (hive.join("rover").events(), hive.join("base").events());
//! let quorum = Quorum::new([rover.author(), base.author()], 2)?;
//! let mut logs = SharedCodebook::open(&rover, "logs", quorum, timeout)?;
//!
//! let proposal = logs.propose(Codebook::new([(0, "the link to {} is down")])?)?;
//! rover.publish(proposal.draft(), timeout)?;
//! base.publish(proposal.draft(), timeout)?;
//!
//! let term = proposal.codebook().abbreviate("the link to base is down");
//! assert_eq!(logs.expand(&term, timeout)?, "the link to base is down"); // it fetches that version
//! # Ok::<(), hivesync::Error>(())
//! ```

mod shared;
mod version;
mod versions;

pub use shared::SharedCodebook;
pub use version::{KIND, Version};
pub use versions::{MAX_SIGNERS, MAX_VERSIONS, Quorum};

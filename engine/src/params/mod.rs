//! Parameters: values such as gains, which a node declares and anyone may list, get, set and watch,
//! also across a link.
//!
//! ```
//! # use std::time::Duration;
//! # let hive = hivesync_testkit::TestHive::new();
//! # let (arm, tuner) = (hive.join("arm"), hive.join("tuner"));
//! # let timeout = Duration::from_secs(60);
//! let kp = arm.param("kp", 40.0).range(0.0..=200.0).unit("N*m/rad").declare()?;
//!
//! let mut params = tuner.params("arm")?; // or "rover:arm"
//! params.set("kp", 55.0, timeout)?;
//! assert!(params.set("kp", 900.0, timeout).is_err());
//!
//! assert_eq!(kp.get(), 55.0); // in the control loop
//! # Ok::<(), hivesync::Error>(())
//! ```
//!
//! The owner's parameters are a document that anyone can read. A thread of the owner takes requests
//! to set them, so the owner's own code need not poll.

mod builder;
mod client;
#[cfg(feature = "persist")]
mod file;
mod handle;
mod registry;
mod rules;
mod server;
#[cfg(feature = "persist")]
mod store;
#[cfg(feature = "persist")]
mod toml_values;

pub use builder::ParamBuilder;
pub use client::Params;
#[cfg(feature = "persist")]
pub use file::{FileEntry, ParamFile};
pub use handle::Param;
pub use hivesync_codec::param::ParamInfo;

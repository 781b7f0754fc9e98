//! The hive's clock. It is the host's own, unless a simulator or a replay drives it.
//!
//! A program that takes its time from its node runs unchanged on the robot, in a simulator, and in a
//! replay at any speed:
//!
//! ```
//! # use std::time::Duration;
//! # let hive = hivesync_testkit::TestHive::new();
//! # let node = hive.join("controller");
//! let mut timer = node.timer(Duration::from_millis(1))?;
//! for _ in 0..3 {
//!     timer.wait()?;
//!     println!("it is {} ns", node.now());
//! }
//! # Ok::<(), hivesync::Error>(())
//! ```
//!
//! Default source times, commit times and ages follow that clock too. Time-outs, times to live,
//! liveness and links stay on real time. [`SimulatedClock`] is the simulator's side.

mod commit_time;
mod lock_step;
mod offset;
mod simulated;
mod state;
mod timer;

pub use commit_time::CommitTime;
pub(crate) use commit_time::{Committed, commit_times};
pub use offset::ClockOffset;
pub use simulated::{MAX_SPEED, SimulatedClock};
pub use state::ClockState;
pub(crate) use state::now;
pub use timer::Timer;

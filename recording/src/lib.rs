//! Records a hive, and plays recordings into one.
//!
//! | To | Use |
//! |---|---|
//! | Record as MCAP, as a ROS 2 bag or as CSV | [`record::Recorder`] |
//! | Read those, ROS 2 bags in SQLite, PX4 flight logs and delimited text | [`Recording`] |
//! | Play a recording, with seeks, pauses and a simulated clock | [`play::Player`] |
//!
//! Files of any length are streamed. Notices for the user are warnings of the `tracing` crate.
//!
//! This crate serves the `hivesync` command, and its interface may change in any release. The files
//! that it writes stay readable.

#![forbid(unsafe_code)]

mod cdr_types;
pub mod cell;
pub mod csv_text;
pub mod datum_text;
mod duration;
mod entry;
mod format;
mod heading;
mod mcap;
mod new_file;
mod output;
mod parts;
mod pattern;
pub mod play;
pub mod record;
mod ros_names;
mod signature;
mod spool;
pub mod sqlite_bag;
pub mod stream;
pub mod text;
mod timeline;
pub mod ulog;
mod values;
mod warnings;

pub use self::duration::duration_text;
pub use self::mcap::{CdrRows, table_schema};
pub use self::parts::MAX_FILES;
pub use self::pattern::Pattern;
pub use self::ros_names::kind_of_type;
pub use self::text::{DateOrder, DecimalMark, Hints, Needs, Separator, TimeUnit};
pub use self::timeline::Recording;

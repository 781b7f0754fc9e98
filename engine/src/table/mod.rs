//! Named, typed fields with one writer and any number of readers.
//!
//! A table is a *snapshot* of the last whole tick, for readers that want the newest values, plus a
//! *log* of SYNC frames, for those that want every tick. Both lie in one file, its `storage`.
//!
//! | Writing | Reading |
//! |---|---|
//! | `builder` takes the table over | `reader` is the handle |
//! | `writer` holds the next tick | `snapshot_reader` copies from the snapshot |
//! | `storage_writer` publishes it | `log_reader` decodes the log |
//! | `mirror` writes another hive's table | `frame_source` reads frames to forward them |
//!
//! `typed` wraps both ends, to write and read whole structs.

mod binding;
mod builder;
mod copy_plan;
mod frame_source;
mod log_reader;
mod mirror;
mod reader;
mod record;
mod row;
mod snapshot_reader;
mod storage;
mod storage_writer;
mod tracker;
mod typed;
mod view;
mod writer;

pub use binding::{Array, Field};
pub use builder::TableBuilder;
pub use frame_source::{Arrival, FrameSource, Record};
pub use mirror::Mirror;
pub use reader::TableReader;
pub use record::TickTime;
pub(crate) use record::age;
pub use row::{FieldValue, Fields, Row};
pub(crate) use snapshot_reader::SnapshotReader;
pub use tracker::{Estimate, Tracker};
pub use typed::{Stamped, TypedReader, TypedWriter};
pub use view::{Tick, Values};
pub use writer::TableWriter;

//! Named, typed fields with one writer and any number of readers.
//!
//! A table is a *log* of each tick's differences, for readers that keep up, plus a *snapshot* of the
//! last whole tick, for those that come late or look seldom. Both lie in one file, its `storage`.
//!
//! | Writing | Reading |
//! |---|---|
//! | `builder` takes the table over | `reader` is the handle, and `reader_state` its steps |
//! | `writer` holds the next tick | `snapshot_reader` gets the newest tick |
//! | `storage_writer` publishes it | `log_reader` gets every tick; each keeps a `replica` |
//! | `mirror` writes another hive's table | `frame_source` and `framer` make frames to forward |
//!
//! `typed` wraps both ends, to write and read whole structs. `history` is an optional second file.

mod binding;
mod builder;
mod copy_plan;
mod frame_source;
mod framer;
mod history;
mod in_place;
mod log_reader;
mod mirror;
mod reader;
mod reader_state;
mod record;
mod replica;
mod row;
mod row_encoder;
mod snapshot_reader;
mod storage;
mod storage_writer;
mod tick_time;
mod together;
mod tracker;
mod typed;
mod view;
mod writer;

pub use binding::{Array, Field};
pub use builder::TableBuilder;
pub use frame_source::{Arrival, FrameSource, Record};
pub use history::Ticks;
pub use in_place::ValuesInPlace;
pub use mirror::Mirror;
pub use reader::TableReader;
pub use row::{FieldValue, Fields, Row};
pub use row_encoder::RowEncoder;
pub(crate) use snapshot_reader::SnapshotReader;
pub use tick_time::TickTime;
pub use together::newest_common_time;
pub use tracker::{Estimate, Tracker};
pub use typed::{Stamped, TypedReader, TypedWriter};
pub use view::{Tick, Values};
pub use writer::TableWriter;

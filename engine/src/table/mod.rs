//! Named, typed fields with one writer and any number of readers.
//!
//! A table is a *snapshot* of the last whole tick, for readers that want the newest values, plus a
//! *log* of SYNC frames, for those that want every tick. Both lie in one file, its `storage`.
//!
//! | Writing | Reading |
//! |---|---|
//! | `builder` takes the table over | `reader` is the handle |
//! | `writer` holds the next tick | `sampler` copies from the snapshot |
//! | `store` publishes it | `follower` decodes the log |
//! | `mirror` writes for a peer | `tap` reads for a peer |

mod binding;
mod builder;
mod follower;
mod mirror;
mod reader;
mod record;
mod sampler;
mod storage;
mod store;
mod tap;
mod tracker;
mod view;
mod writer;

pub use binding::{Array, Field};
pub use builder::TableBuilder;
pub use mirror::Mirror;
pub use reader::TableReader;
pub use record::Moment;
pub(crate) use record::age;
pub(crate) use sampler::Sampler;
pub use tap::{Arrival, Record, Tap};
pub use tracker::{Estimate, Tracker};
pub use view::{Tick, Values};
pub use writer::TableWriter;

//! A table's recent ticks, which readers look up by their source times.
//!
//! They lie in a `file` of their own, whole and in order of time, so a look-up is a binary search
//! and a reader that comes late finds them all.

mod file;
mod interpolation;
mod reader;
mod writer;

pub(super) use file::Limits;
pub use reader::Ticks;
pub(super) use reader::{HistoryReader, Lookup};
pub(super) use writer::HistoryWriter;

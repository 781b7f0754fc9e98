//! Reads one file of a ROS 2 bag that is stored in SQLite, which usually ends in `.db3`.
//!
//! The table `topics` names each topic and its type, `messages` has each message with its topic and
//! time, and newer bags define their types in `message_definitions`.

mod compression;
mod database;
mod reader;
mod scan;
mod schemas;
mod time_index;

use std::path::Path;

use anyhow::Result;

pub use self::database::MAGIC;
use crate::stream::{Reader, Summary};

/// Checks a bag, which is never written to. Until its first seek, the reader gives every message
/// from the start.
pub fn open(path: &Path) -> Result<(Summary, Box<dyn Reader>)> {
    let mut notices = Vec::new();
    let database = database::Database::open(path, &mut notices).map_err(database::explain)?;
    let (summary, contents) = scan::scan(&database, notices).map_err(database::explain)?;
    Ok((summary, Box::new(reader::BagReader::new(database, contents))))
}

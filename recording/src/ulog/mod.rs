//! Reads PX4's flight logs, as the "ULog File Format" page of the PX4 guide describes them.
//!
//! [`open`] scans the file once, to count its streams and to note checkpoints for seeking. The
//! reader then repeats that scan from a checkpoint, and sorts the messages by time as it goes.
//!
//! The crates `px4-ulog` (0.6) and `yule_log` (0.4) are not used, for two reasons. They parse a log
//! from its start, and have no way to seek. And neither searches for the next sound record after
//! damage, so the rest of such a flight would be lost.

mod catalog;
mod findings;
mod formats;
mod layout;
mod log_file;
mod log_line;
mod reader;
mod record;
mod scan;
mod timeline;
mod walker;

use std::fs::File;

use anyhow::Result;

pub use self::log_file::MAGIC;
use crate::stream::{Reader, Summary};

/// Checks a whole ULog. Until its first seek, the reader gives every message from the start.
pub fn open(file: File) -> Result<(Summary, Box<dyn Reader>)> {
    let mut file = log_file::LogFile::open(file)?;
    let (summary, index) = scan::scan(&mut file)?;
    Ok((summary, Box::new(reader::UlogReader::new(file, index))))
}

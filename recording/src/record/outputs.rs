//! Chooses the output for a format and a layout.

use anyhow::Result;

use super::csv_files::CsvFiles;
use super::numbered::NumberedFiles;
use super::ring::Ring;
use super::settings::{FileFormat, Layout, Settings};
use super::split::SplitWriter;
use crate::entry::Track;
use crate::mcap::{McapWriter, Profile};
use crate::new_file;
use crate::output::Output;

/// The output that `settings` ask for. `named` are the tables that were given by their names.
pub fn create(settings: &Settings, named: &[&Track], start_ns: i64) -> Result<Box<dyn Output>> {
    let Settings { path, overwrites, .. } = settings;
    let profile = match settings.format {
        FileFormat::Mcap => Profile::Hivesync,
        FileFormat::Ros2 => Profile::Ros2,
        FileFormat::Csv => {
            let is_one = settings.patterns.len() == 1 && named.len() == 1;
            return Ok(Box::new(CsvFiles::create(path, named, is_one, *overwrites)?));
        }
    };
    let numbered = || NumberedFiles::new(path, settings.max_total_bytes);
    Ok(match settings.layout {
        Layout::Whole => {
            let file = new_file::create(path, *overwrites)?;
            Box::new(McapWriter::new(file, path, profile, start_ns)?)
        }
        Layout::Split(limit) => Box::new(SplitWriter::new(numbered()?, limit, profile, start_ns)?),
        Layout::Ring { span, max_bytes } => {
            Box::new(Ring::new(numbered()?, *overwrites, profile, (span, max_bytes), start_ns))
        }
    })
}

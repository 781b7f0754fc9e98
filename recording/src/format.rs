//! Opens a file with the reader of its format.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use anyhow::Result;

use crate::signature::{Format, SIGNATURE_BYTES};
use crate::stream::{Reader, Summary};
use crate::text::{Hints, Needs};
use crate::{spool, sqlite_bag, text, ulog};

/// A file that has been checked.
#[derive(Debug)]
pub(crate) struct OpenFile {
    pub format: Format,
    pub summary: Summary,
    pub reader: Box<dyn Reader>,
    /// The copy of a pipe, which SQLite needs under a name.
    _copy: Option<tempfile::TempPath>,
}

/// Checks a file, or standard input for `-`. `hints` and `needs` apply only to text.
pub(crate) fn open(path: &Path, hints: &Hints, needs: Needs) -> Result<OpenFile> {
    let source = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
    let mut file = File::open(source)?;
    let mut start = Vec::new();
    (&file).take(SIGNATURE_BYTES).read_to_end(&mut start)?;
    let format = Format::of(&start)?;
    let mut copy = None;
    if !file.metadata()?.is_file() {
        (file, copy) = spool::copy(start.chain(file), format)?;
    }
    file.rewind()?;
    let (summary, reader) = match format {
        Format::Mcap => crate::mcap::open(file)?,
        Format::Ulog => ulog::open(file)?,
        Format::SqliteBag => sqlite_bag::open(copy.as_deref().unwrap_or(source))?,
        Format::Text => text::open(file, path, hints, needs)?,
    };
    Ok(OpenFile { format, summary, reader, _copy: copy })
}

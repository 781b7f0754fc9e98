//! Unblocks processes that wait for a segment whose creator was killed before it set the size.
//!
//! iceoryx2 0.10 keeps each segment write-only until it is ready, and other processes wait for that
//! with a time-out. Root can open the segment anyway, and then retries for ever while it is empty,
//! inside a call that we cannot interrupt.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use iceoryx2::config::Config;
use rustix::fs::{FallocateFlags, Mode, fallocate};
use rustix::thread::{CapabilitySet, capabilities};

use super::SHARED_MEMORY;

/// A running creator needs only microseconds to set the size.
const ABANDONED: Duration = Duration::from_millis(250);

/// Whether this process is one that would wait for ever.
pub(super) fn can_block_us() -> bool {
    capabilities(None).map_or(true, |it| it.effective.contains(CapabilitySet::DAC_OVERRIDE))
}

fn is_abandoned(file: &Metadata) -> bool {
    let age = file.modified().ok().and_then(|made| made.elapsed().ok());
    file.is_file()
        && file.len() == 0
        && file.mode() & Mode::RUSR.bits() == 0
        && age.is_none_or(|age| age > ABANDONED)
}

fn grow(path: &Path) -> io::Result<()> {
    let file =
        File::options().write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
    // Unlike truncating, this never shrinks the file, which matters if its creator was only
    // stopped.
    Ok(fallocate(file, FallocateFlags::empty(), 0, 1)?)
}

/// Gives each abandoned segment a size of one byte. Then iceoryx2's time-out applies, and it
/// removes the segment as it does any other half-created one.
pub(super) fn grow_all() {
    let prefix = Config::global_config().global.prefix.to_string();
    for entry in fs::read_dir(SHARED_MEMORY).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes())
            && entry.metadata().is_ok_and(|file| is_abandoned(&file))
        {
            // The next round tries again.
            let _ = grow(&entry.path());
        }
    }
}

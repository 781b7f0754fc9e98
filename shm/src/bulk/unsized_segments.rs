//! Frees those who wait on a segment whose maker was killed before it could give it a size.
//!
//! iceoryx2 0.10 makes each segment write-only until it is ready, and others wait for that with a time-out.
//! But root can open it anyway, and while it is empty retries for ever, within a call that we cannot leave.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use iceoryx2::config::Config;
use rustix::fs::{FallocateFlags, Mode, fallocate};
use rustix::thread::{CapabilitySet, capabilities};

use super::SHARED_MEMORY;

/// A maker that runs needs microseconds.
const ABANDONED: Duration = Duration::from_millis(250);

/// Whether this process is one that would wait for ever.
pub(super) fn can_trap_us() -> bool {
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
    // Unlike a truncation this never shrinks it, should its maker only have been stopped.
    Ok(fallocate(file, FallocateFlags::empty(), 0, 1)?)
}

/// Gives each one a byte. Then the time-out applies, and iceoryx2 clears it away as any that is half made.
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

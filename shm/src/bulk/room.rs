//! Measures the free space in `/dev/shm`. iceoryx2 does not reserve its pages, so it would die of
//! SIGBUS when the space runs out.

use std::fs;
use std::os::unix::fs::MetadataExt;

use iceoryx2::config::Config;

use super::SHARED_MEMORY;
use crate::{Error, Result};

/// What is left for iceoryx2's small segments, of which each takes a page at least.
fn headroom_bytes() -> u64 {
    (256 * rustix::param::page_size() as u64).max(4 << 20)
}

pub(super) fn free_bytes() -> u64 {
    match rustix::fs::statvfs(SHARED_MEMORY) {
        // A tmpfs with `size=0` has no limit, and says so with no blocks at all.
        Ok(room) if room.f_blocks > 0 => room.f_bavail.saturating_mul(room.f_frsize),
        _ => u64::MAX,
    }
}

/// The space that would be free if every pool were fully allocated. That happens as soon as any
/// process that maps a pool calls `mlockall`.
pub(super) fn unpromised_bytes() -> u64 {
    let global = &Config::global_config().global;
    let prefix = global.prefix.to_string();
    let suffix = global.service.data_segment_suffix.to_string();
    let mut free = free_bytes();
    for entry in fs::read_dir(SHARED_MEMORY).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let is_pool =
            name.to_str().is_some_and(|it| it.starts_with(&prefix) && it.ends_with(&suffix));
        if is_pool && let Ok(file) = entry.metadata() {
            free = free.saturating_sub(file.len().saturating_sub(512 * file.blocks()));
        }
    }
    free
}

/// How many frames of this length fit into `free_bytes`.
pub(super) fn frames_that_fit(frame_bytes: usize, free_bytes: u64) -> usize {
    // A page more for its header.
    let each = frame_bytes + rustix::param::page_size();
    free_bytes.saturating_sub(headroom_bytes()) as usize / each
}

pub(super) fn no_room(bytes: usize, free_bytes: u64) -> Error {
    let need_bytes = bytes as u64 + headroom_bytes();
    Error::NoRoom { path: SHARED_MEMORY.into(), need_bytes, free_bytes }
}

pub(super) fn check_room(bytes: usize) -> Result<()> {
    let free_bytes = free_bytes();
    if bytes as u64 + headroom_bytes() <= free_bytes {
        Ok(())
    } else {
        Err(no_room(bytes, free_bytes))
    }
}

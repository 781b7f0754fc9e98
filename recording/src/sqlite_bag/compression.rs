//! Expands the messages of a bag that was recorded with `--compression-mode message`.
//!
//! Only the bag's `metadata.yaml` is sure to state that mode. But each message is then a zstd
//! frame, and CDR never starts as one does.

use std::io::Read;

use anyhow::{Context, Result, anyhow, ensure};

use super::database::MAX_MESSAGE_BYTES;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];
/// The longest header of a zstd frame.
pub(super) const FRAME_HEADER_BYTES: usize = 18;

pub(super) fn is_compressed(start: &[u8]) -> bool {
    start.starts_with(&ZSTD_MAGIC)
}

/// The size that a compressed message says it expands to. rosbag2 always states it.
pub(super) fn stated_size(start: &[u8]) -> Option<u64> {
    zstd::zstd_safe::get_frame_content_size(start).ok().flatten()
}

pub(super) fn check_size(size: u64) -> Result<()> {
    ensure!(
        size <= MAX_MESSAGE_BYTES as u64,
        "a message is past the limit of {MAX_MESSAGE_BYTES} bytes; leave its topic out with \
         `ros2 bag convert`"
    );
    Ok(())
}

/// The message as it was published.
pub(super) fn expand(stored: &[u8]) -> Result<Vec<u8>> {
    if !is_compressed(stored) {
        return Ok(stored.into());
    }
    let damaged = |cause| anyhow!("a compressed message is damaged ({cause}); copy the bag again");
    if let Some(size) = stated_size(stored) {
        check_size(size)?;
        return zstd::bulk::decompress(stored, size as usize).map_err(damaged);
    }
    let decoder = zstd::Decoder::with_buffer(stored).context("cannot start zstd")?;
    let mut bytes = Vec::new();
    decoder.take(MAX_MESSAGE_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(damaged)?;
    check_size(bytes.len() as u64)?;
    Ok(bytes)
}

//! Compressed bytes: the method (1 byte), the expanded length, the compressed length, the bytes.

use serde::{Deserialize, Serialize};

use crate::cursor::{Cursor, write_bytes, write_len};
use crate::{Error, Result};

/// A general-purpose compressor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Compression {
    /// A Zstandard frame, which is smaller.
    Zstd = 1,
    /// An LZ4 block, which is faster.
    Lz4 = 2,
}

impl Compression {
    pub(crate) fn write(self, bytes: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let compressed = match self {
            Self::Zstd => zstd::bulk::compress(bytes, zstd::DEFAULT_COMPRESSION_LEVEL)
                .map_err(Error::unfit)?,
            Self::Lz4 => lz4_flex::block::compress(bytes),
        };
        out.push(self as u8);
        write_len(bytes.len(), out);
        write_bytes(&compressed, out);
        Ok(())
    }

    /// Checks the declared length before allocating, and never expands beyond it.
    pub(crate) fn expand(body: &mut Cursor<'_>, limit: usize) -> Result<(Self, Vec<u8>)> {
        let code = body.u8()?;
        let method = [Self::Zstd, Self::Lz4].into_iter().find(|&method| method as u8 == code);
        let method = method.ok_or(Error::Unknown { what: "compression method", code })?;
        let len = body.length()?;
        let compressed = body.bytes()?;
        Error::check_size("the expanded size", len, limit)?;
        let mut expanded = vec![0; len];
        let written = match method {
            Self::Zstd => zstd::bulk::decompress_to_buffer(compressed, &mut expanded).ok(),
            Self::Lz4 => lz4_flex::block::decompress_into(compressed, &mut expanded).ok(),
        };
        if written != Some(len) {
            return Err(
                body.malformed("its compressed bytes do not expand to their declared length")
            );
        }
        Ok((method, expanded))
    }
}

//! A file of bytes that never changes, and is replaced as a whole. So it needs no lock, and a writer
//! that is killed leaves the old bytes.
//!
//! ```text
//! word 0       the length in bytes
//! word 1...    the bytes
//! ```

use super::{FileName, Hive, Member};
use crate::{Error, Result};

/// Room for all the recent publishers of an untyped topic, so that restarts leave a hive's size as it is.
const MIN_WORDS: usize = 1536;

impl Member {
    /// Creates or replaces a blob.
    pub fn write_blob(&self, file: &FileName, bytes: &[u8]) -> Result<()> {
        let draft = self.draft(file, (1 + bytes.len().div_ceil(8)).max(MIN_WORDS))?;
        draft.body().store(0, bytes.len() as u64);
        draft.body().write(1, bytes);
        draft.replace(file)
    }
}

impl Hive {
    /// A blob's bytes, if it exists.
    pub fn read_blob(&self, file: &FileName) -> Result<Option<Vec<u8>>> {
        let Some(words) = self.open_segment(file)? else { return Ok(None) };
        let room = words.word_count().checked_sub(1);
        let len = room.and_then(|room| Some(words.load(0) as usize).filter(|&len| len <= 8 * room));
        let mut bytes = vec![0; len.ok_or(Error::Corrupt("a file has an impossible length"))?];
        words.read(1, &mut bytes);
        Ok(Some(bytes))
    }
}

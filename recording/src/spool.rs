//! Makes a pipe readable twice, by copying it into a temporary file.

use std::fs::File;
use std::io::{Read, Write};

use anyhow::{Context, Result, ensure};
use tempfile::{NamedTempFile, TempPath};

use crate::signature::Format;
use crate::text::MAX_LINE_BYTES;

const CHUNK_BYTES: u64 = 1 << 20;

/// The copy has a name only if its reader needs one, so that a kill leaves nothing behind.
pub(crate) fn copy(mut input: impl Read, format: Format) -> Result<(File, Option<TempPath>)> {
    let failure = || {
        let place = std::env::temp_dir();
        format!(
            "a pipe is copied into {place:?} first; give a file, or set TMPDIR to a larger disk"
        )
    };
    let (mut copy, name) = NamedTempFile::new().with_context(failure)?.into_parts();
    let name = Some(name).filter(|_| format == Format::SqliteBag);
    let mut chunk = Vec::new();
    let mut line_bytes = 0;
    while input.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk)? > 0 {
        if format == Format::Text {
            let ending = chunk.iter().rposition(|byte| matches!(byte, b'\n' | b'\r'));
            line_bytes = ending.map_or(line_bytes + chunk.len(), |at| chunk.len() - at);
            // Twice the limit, since the text may be UTF-16.
            ensure!(
                line_bytes <= 2 * MAX_LINE_BYTES + 4,
                "a line is past the limit of {MAX_LINE_BYTES} bytes"
            );
        }
        copy.write_all(&chunk).with_context(failure)?;
        chunk.clear();
    }
    Ok((copy, name))
}

#[cfg(test)]
mod tests {
    use std::io::repeat;

    use super::*;

    #[test]
    fn an_endless_line_is_refused_and_long_input_with_line_ends_is_not() {
        assert!(
            copy(repeat(0), Format::Text)
                .unwrap_err()
                .to_string()
                .contains("past the limit of 16777216")
        );
        let len = 3 * MAX_LINE_BYTES as u64;
        assert_eq!(
            copy(repeat(b'\n').take(len), Format::Text).unwrap().0.metadata().unwrap().len(),
            len
        );
        assert!(copy(repeat(0).take(len), Format::Mcap).is_ok());
    }
}

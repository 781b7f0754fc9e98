//! Makes a pipe readable twice, by copying it into a temporary file.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::text::MAX_LINE_BYTES;

const CHUNK_BYTES: u64 = 1 << 20;

pub(super) fn open_seekable(path: &Path) -> Result<File> {
    let file = File::open(if path == Path::new("-") { Path::new("/dev/stdin") } else { path })?;
    if file.metadata()?.is_file() { Ok(file) } else { spool(file) }
}

fn spool(mut input: impl Read) -> Result<File> {
    let failure = || {
        let place = std::env::temp_dir();
        format!(
            "a pipe is copied into {place:?} first; give a file, or set TMPDIR to a larger disk"
        )
    };
    let mut copy = tempfile::tempfile().with_context(failure)?;
    let mut chunk = Vec::new();
    let mut is_text = None;
    let mut line_bytes = 0;
    while input.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk)? > 0 {
        if *is_text.get_or_insert_with(|| !chunk.starts_with(mcap::MAGIC)) {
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
    Ok(copy)
}

#[cfg(test)]
mod tests {
    use std::io::repeat;

    use super::*;

    #[test]
    fn an_endless_line_is_refused_and_long_input_with_line_ends_is_not() {
        assert!(spool(repeat(0)).unwrap_err().to_string().contains("past the limit of 16777216"));
        let len = 3 * MAX_LINE_BYTES as u64;
        assert_eq!(spool(repeat(b'\n').take(len)).unwrap().metadata().unwrap().len(), len);
        assert!(spool(mcap::MAGIC.chain(repeat(0).take(len))).is_ok());
    }
}

//! Small text files, as editors and shells save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use hivesync::policy::tokens::Token;

const MAX_BYTES: u64 = 4 << 20;

pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// Reads UTF-8, or the UTF-16 that Windows tools write after a byte-order mark.
pub fn read(input: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is past the limit of {MAX_BYTES} bytes");
    let unit = match bytes[..] {
        [0xFF, 0xFE, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] => u16::from_be_bytes,
        _ => {
            let text = str::from_utf8(&bytes).map_err(|error| {
                anyhow!(
                    "line {} is not UTF-8; save the file as that",
                    line_at(&bytes, error.valid_up_to())
                )
            });
            return Ok(text?.trim_start_matches('\u{FEFF}').into());
        }
    };
    let units: Vec<_> = bytes[2..].as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16(&units).context("it is not sound UTF-16; save the file as UTF-8")
}

pub fn read_token(path: &Path) -> Result<Token> {
    let load = || anyhow::Ok(read(File::open(path)?)?.parse()?);
    load().with_context(|| format!("cannot read the token {path:?}"))
}

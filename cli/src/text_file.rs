//! Small text files, as editors and shells save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use hivesync::policy::tokens::Token;

use crate::context::Usage;

const MAX_BYTES: u64 = 4 << 20;
const MIN_SECRET_CHARS: usize = 16;
const MAX_SECRET_CHARS: usize = 1024;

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
    let load = || anyhow::Ok(read_file(path)?.parse()?);
    load().with_context(|| format!("cannot read the token {path:?}"))
}

pub fn read_file(path: &Path) -> Result<String> {
    read(File::open(path)?)
}

/// Reads a pre-shared key, which is one line of text.
pub fn read_secret(path: &Path) -> Result<String> {
    let load = || {
        let secret = read_file(path)?.trim().to_owned();
        ensure!(!secret.contains(char::is_control), "it has more than one line");
        ensure!(
            (MIN_SECRET_CHARS..=MAX_SECRET_CHARS).contains(&secret.chars().count()),
            "it must have from {MIN_SECRET_CHARS} to {MAX_SECRET_CHARS} characters"
        );
        Ok(secret)
    };
    load().map_err(|why| {
        let remedy = "`openssl rand -hex 16` makes a good one";
        Usage(format!("cannot use the secret in {path:?}: {why:#}; {remedy}")).into()
    })
}

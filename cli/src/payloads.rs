//! Payloads of messages and samples, on their way in from the user and out again.

use std::ffi::OsString;
use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::stf::Term;
use serde::Serialize;
use serde_json::Value as Json;

use crate::output::{Stdout, json_line, notice, printable};

/// The payload that `input` stands for: itself, or with `stf` the term that its JSON describes.
pub fn encode(input: Vec<u8>, stf: bool) -> Result<Vec<u8>> {
    Ok(if stf { Term::from_json(&input)?.to_bytes()? } else { input })
}

/// The bytes of `text`, or else all of standard input.
pub fn payload(text: Option<OsString>) -> Result<Vec<u8>> {
    payload_within(text, MAX_PAYLOAD_BYTES)
}

pub fn payload_within(text: Option<OsString>, limit: usize) -> Result<Vec<u8>> {
    if let Some(text) = text {
        return Ok(text.into_vec());
    }
    let mut payload = Vec::new();
    io::stdin()
        .take(limit as u64 + 1)
        .read_to_end(&mut payload)
        .context("cannot read standard input")?;
    ensure!(payload.len() <= limit, "the input is oversize: it is past the limit of {limit} bytes");
    Ok(payload)
}

/// A line without its ending; None after the last.
pub fn next_line(input: &mut impl BufRead, limit: usize) -> Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    if input.take(limit as u64 + 2).read_until(b'\n', &mut line)? == 0 {
        return Ok(None);
    }
    line.truncate(line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(&line).len());
    ensure!(line.len() <= limit, "it is past the limit of {limit} bytes");
    Ok(Some(line))
}

/// How to print payloads.
#[derive(Debug, Args)]
pub struct Payloads {
    /// Print one JSON object a payload, with its text and its base64
    #[arg(long)]
    pub json: bool,
    /// Payloads are in the binary encoding STF, and are given and printed as JSON
    #[arg(long)]
    pub stf: bool,
}

#[derive(Serialize)]
struct JsonPayload<'a> {
    #[serde(flatten)]
    about: Json,
    text: Option<&'a str>,
    base64: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    term: Option<Term<'a>>,
}

impl Payloads {
    /// Writes a payload and a newline: as it is to a pipe, and made harmless to a terminal. `about`
    /// gives the first members of its JSON object.
    pub fn write(
        &self,
        out: &mut Stdout,
        payload: &[u8],
        about: impl FnOnce() -> Json,
    ) -> Result<()> {
        static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());
        // One stray payload must not end the command, nor be lost.
        let stray = |error: &_| {
            notice(format_args!("a payload is no STF term, and is printed as bytes: {error}"))
        };
        let term = self.stf.then(|| Term::parse(payload).inspect_err(stray).ok()).flatten();
        if self.json {
            let text = str::from_utf8(payload).ok();
            let base64 = BASE64_STANDARD.encode(payload);
            return Ok(json_line(out, &JsonPayload { about: about(), text, base64, term })?);
        }
        let json =
            self.stf.then(|| term.unwrap_or(Term::Binary(payload.into())).to_json()).transpose()?;
        let payload = json.as_ref().map_or(payload, String::as_bytes);
        if !*IS_TERMINAL {
            return Ok(out.write_all(payload).and_then(|()| out.write_all(b"\n"))?);
        }
        let text = String::from_utf8_lossy(payload);
        let mut lines = text.strip_suffix('\n').unwrap_or(&text).split('\n');
        Ok(lines.try_for_each(|line| writeln!(out, "{}", printable(line)))?)
    }
}

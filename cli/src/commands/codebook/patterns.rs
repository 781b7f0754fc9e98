//! `codebook learn`, and the file of patterns that it prints and `propose` reads.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use hivesync::stf::Codebook;

use crate::output::{self, notice};
use crate::text_file;
use crate::units::counted;

/// The most text that it learns from.
const MAX_EXAMPLE_BYTES: u64 = 256 << 20;

#[derive(Debug, Args)]
pub struct Learn {
    /// Files with one example on each line [default: standard input]
    files: Vec<PathBuf>,
}

impl Learn {
    pub fn run(self) -> Result<()> {
        let mut text = Vec::new();
        let mut add = |input: &mut dyn Read| {
            input.take(MAX_EXAMPLE_BYTES + 1 - text.len() as u64).read_to_end(&mut text)?;
            ensure!(
                (text.len() as u64) < MAX_EXAMPLE_BYTES,
                "the examples are past the limit of {MAX_EXAMPLE_BYTES} bytes; give a part of them"
            );
            text.push(b'\n');
            Ok(())
        };
        if self.files.is_empty() {
            add(&mut io::stdin()).context("cannot read standard input")?;
        }
        for path in &self.files {
            let read = File::open(path).map_err(Into::into).and_then(|mut file| add(&mut file));
            read.with_context(|| format!("cannot read {path:?}"))?;
        }
        // A line that is no text is never abbreviated, so there is nothing to learn from it.
        let lines = text.split(|&byte| byte == b'\n').filter_map(|line| str::from_utf8(line).ok());
        let examples = Vec::from_iter(lines.filter(|line| !line.is_empty()));
        let codebook = Codebook::learn(examples.iter().copied());
        let count = codebook.patterns().count() as u64;
        let lines = counted(examples.len() as u64, "line");
        ensure!(count > 0, "nothing repeats in {lines} of UTF-8 text; give more examples");
        let mut out = output::stdout();
        codebook.patterns().try_for_each(|(_, pattern)| output::json_line(&mut out, &pattern))?;
        notice(format_args!("learned {} from {lines}", counted(count, "pattern")));
        Ok(out.flush()?)
    }
}

fn parse(text: &str) -> Result<Codebook> {
    let mut patterns = Vec::new();
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
        let pattern: String = serde_json::from_str(line).ok().with_context(|| {
            format!("line {number} is no JSON string; `hivesync codebook learn` prints such a file")
        })?;
        Codebook::new([(0, &pattern)]).with_context(|| format!("line {number}"))?;
        patterns.push(pattern);
    }
    ensure!((1..=1 << 16).contains(&patterns.len()), "it must have from 1 to 65536 patterns");
    Ok(Codebook::new((0..=u16::MAX).zip(patterns))?)
}

/// The patterns get their numbers from their order.
pub fn read(path: &Path) -> Result<Codebook> {
    let codebook = text_file::read_file(path).and_then(|text| parse(&text));
    codebook.with_context(|| format!("cannot read the patterns in {path:?}"))
}

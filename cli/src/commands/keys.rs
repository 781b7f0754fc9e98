//! `keygen` and `key`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use clap::{Args, ValueEnum};
use hivesync::{Key, KeyFormat, SecretKey};
use serde_json::json;

use crate::context::Usage;
use crate::text_file;

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Format {
    Base58,
    Hex,
    Bech32,
}

#[derive(Debug, Args)]
struct Printing {
    /// How to write the key. Every command reads all three
    #[arg(long, default_value = "base58")]
    format: Format,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Printing {
    fn print(&self, member: &str, text: impl FnOnce(KeyFormat) -> String) -> Result<()> {
        let text = text(match self.format {
            Format::Base58 => KeyFormat::Base58,
            Format::Hex => KeyFormat::Hex,
            Format::Bech32 => KeyFormat::Bech32,
        });
        Ok(writeln!(
            io::stdout(),
            "{}",
            if self.json { json!({ member: text }).to_string() } else { text }
        )?)
    }
}

#[derive(Debug, Args)]
pub struct Keygen {
    /// Where to write the key; it must not exist
    file: PathBuf,
    /// Read an existing secret key from standard input, as hex, base58 or bech32, in place of
    /// making a new one
    #[arg(long)]
    import: bool,
    #[command(flatten)]
    printing: Printing,
}

impl Keygen {
    pub fn run(self) -> Result<()> {
        let secret = match self.import {
            true => text_file::read(io::stdin())
                .context("cannot read standard input")?
                .trim()
                .parse()?,
            false => SecretKey::generate()?,
        };
        secret.save(&self.file)?;
        self.printing.print("key", |format| secret.public().to_text(format))
    }
}

#[derive(Debug, Args)]
pub struct KeyCommand {
    /// A key file, or a public key in any format
    #[arg(value_name = "FILE|KEY")]
    source: PathBuf,
    /// Print the file's secret key. Whoever has it can sign as this key
    #[arg(long)]
    secret: bool,
    #[command(flatten)]
    printing: Printing,
}

/// Whether the text is meant as a key, whole or not, and not as the name of a file.
fn looks_like_a_key(text: &str) -> bool {
    text.parse::<SecretKey>().is_ok()
        || text.len() >= 40 && text.chars().all(|c| c.is_ascii_alphanumeric())
}

impl KeyCommand {
    pub fn run(self) -> Result<()> {
        let text = self.source.to_str().filter(|_| !self.source.exists());
        let key = match text.map(str::parse::<Key>) {
            Some(Ok(key)) => key,
            // It would otherwise be repeated as the name of a missing file.
            Some(Err(error)) if text.is_some_and(looks_like_a_key) => {
                return Err(error.into());
            }
            _ => {
                let secret = SecretKey::load(&self.source)?;
                return match self.secret {
                    true => self.printing.print("secret", |format| secret.export(format)),
                    false => self.printing.print("key", |format| secret.public().to_text(format)),
                };
            }
        };
        ensure!(!self.secret, Usage("--secret needs a key file".into()));
        self.printing.print("key", |format| key.to_text(format))
    }
}

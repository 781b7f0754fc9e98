//! `codebook`: patterns of text that hives agree on.

mod patterns;

use std::collections::BTreeSet;
use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::{Args, Subcommand};
use hivesync::Key;
use hivesync::policy::codebook::{Quorum, SharedCodebook, Version};
use hivesync::policy::events::Events;
use hivesync::stf::Term;
use serde_json::json;

use super::event::{Access, TO_ANSWER, Work};
use crate::context::{Absent, Context, Usage, seconds};
use crate::output::{self, notice, printable};
use crate::payloads::next_line;

/// The longest line that it encodes.
const MAX_LINE_BYTES: usize = 1 << 20;
/// How long `decode` waits for a version that it lacks, without --timeout.
const TO_FETCH: Duration = Duration::from_secs(10);

#[derive(Debug, Subcommand)]
pub enum CodebookCommand {
    /// Print the patterns that lines of text have in common, each as a JSON string
    Learn(patterns::Learn),
    /// Sign a file of patterns as the next version, and print that version's id
    Propose {
        #[command(flatten)]
        codebook: Shared,
        /// The file, as `learn` prints it
        file: PathBuf,
        #[command(flatten)]
        work: Work,
    },
    /// Sign a version that another key has proposed
    Sign {
        #[command(flatten)]
        codebook: Shared,
        /// The version's id, from `propose` or `list`
        id: String,
        #[command(flatten)]
        work: Work,
    },
    /// List the versions, and who has signed each
    List {
        #[command(flatten)]
        codebook: Shared,
        /// Print one JSON object a version, with its patterns
        #[arg(long)]
        json: bool,
    },
    /// Shorten each line of standard input with the newest adopted version, and print it as base64
    Encode(Shared),
    /// Print the exact lines that `encode` was given, whichever adopted version it has used
    Decode(Shared),
}

#[derive(Debug, Args)]
pub struct Shared {
    /// The codebook's name
    name: String,
    /// A key whose signature counts
    #[arg(long, value_name = "KEY", required = true)]
    signer: Vec<Key>,
    /// How many of those must sign a version [default: more than half]
    #[arg(long, value_name = "N")]
    quorum: Option<usize>,
    #[command(flatten)]
    access: Access,
    /// How long to wait [default: 2 for a store to appear, 60 for its answer, and 10 for a version]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Shared {
    fn open(&self, context: &Context) -> Result<(Events, SharedCodebook)> {
        let majority = BTreeSet::from_iter(&self.signer).len() / 2 + 1;
        let quorum = Quorum::new(self.signer.iter().copied(), self.quorum.unwrap_or(majority));
        let quorum = quorum.map_err(|error| Usage(error.to_string()))?;
        let mut events = self.access.open(context)?;
        self.access.await_stores(context, &mut events, 1, self.timeout)?;
        let timeout = self.timeout.unwrap_or(TO_ANSWER).max(Duration::from_secs(2));
        let codebook = SharedCodebook::open(&events, &self.name, quorum, timeout);
        Ok((events, codebook.context("cannot read the codebook's versions")?))
    }

    fn sign(
        &self,
        context: &Context,
        work: &Work,
        choose: impl FnOnce(&SharedCodebook) -> Result<Version>,
    ) -> Result<()> {
        ensure!(self.access.key.is_some(), Usage("give the key to sign with: --key FILE".into()));
        let (mut events, codebook) = self.open(context)?;
        let author = events.author();
        ensure!(
            codebook.quorum().lists(author),
            Usage(format!("the key {author} is no --signer, so its signature would not count"))
        );
        let version = choose(&codebook)?;
        codebook.check_signable(&version)?;
        let draft = version.draft().work(work.bits);
        events
            .publish(draft, self.timeout.unwrap_or(TO_ANSWER))
            .context("the signature is not acknowledged")?;
        Ok(writeln!(io::stdout(), "{}", version.id())?)
    }

    fn list(&self, context: &Context, as_json: bool) -> Result<()> {
        let (_, codebook) = self.open(context)?;
        let mut out = output::stdout();
        let mut rows = Vec::new();
        for version in codebook.versions() {
            let state = match codebook.quorum().adopts(version) {
                _ if codebook.current() == Some(version) => "current",
                true => "adopted",
                false => "proposed",
            };
            let hash = format!("{:08x}", version.codebook().hash());
            let signers = Vec::from_iter(version.signers().map(|key| key.to_string()));
            let patterns =
                Vec::from_iter(version.codebook().patterns().map(|(_, pattern)| pattern));
            if as_json {
                let object = json!({
                    "version": version.number(), "id": version.id(), "hash": hash, "state": state,
                    "signers": signers, "patterns": patterns,
                });
                output::json_line(&mut out, &object)?;
            }
            let [number, count] =
                [version.number() as usize, patterns.len()].map(|it| it.to_string());
            rows.push([number, version.id().into(), hash, count, state.into(), signers.join(" ")]);
        }
        if rows.is_empty() {
            notice(format_args!("none of these signers has proposed a version of {:?}", self.name));
        } else if !as_json {
            output::columns(
                &mut out,
                [">VERSION", "ID", "HASH", ">PATTERNS", "STATE", "SIGNED BY"],
                &rows,
            )?;
        }
        Ok(out.flush()?)
    }

    fn encode(&self, context: &Context) -> Result<()> {
        let (_, mut codebook) = self.open(context)?;
        if codebook.current().is_none() {
            notice("no version is adopted yet, so lines stay as long as they are");
        }
        let (mut input, mut out) = (io::stdin().lock(), io::stdout().lock());
        for number in 1.. {
            // Not `next_line`, which would drop a carriage return.
            let mut line = Vec::new();
            if input.by_ref().take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            let line = line.strip_suffix(b"\n").unwrap_or(&line);
            ensure!(
                line.len() <= MAX_LINE_BYTES,
                "line {number} is past the limit of {MAX_LINE_BYTES} bytes"
            );
            let term = match str::from_utf8(line) {
                Ok(text) => codebook.abbreviate(text)?,
                Err(_) => Term::Binary(line.into()),
            };
            writeln!(out, "{}", BASE64_STANDARD.encode(term.to_bytes()?))?;
        }
        Ok(())
    }

    fn decode_line(&self, codebook: &mut SharedCodebook, line: &[u8]) -> Result<Vec<u8>> {
        let Ok(bytes) = BASE64_STANDARD.decode(line) else {
            bail!("it is not base64; give what `hivesync codebook encode` has printed");
        };
        Ok(match Term::parse(&bytes)? {
            Term::Binary(bytes) => bytes.into(),
            term => codebook.expand(&term, self.timeout.unwrap_or(TO_FETCH))?.into(),
        })
    }

    fn decode(&self, context: &Context) -> Result<()> {
        let (_, mut codebook) = self.open(context)?;
        let (mut input, mut out) = (io::stdin().lock(), io::stdout().lock());
        let is_terminal = out.is_terminal();
        for number in 1.. {
            let place = || format!("line {number}");
            let Some(line) = next_line(&mut input, 2 * MAX_LINE_BYTES).with_context(place)? else {
                break;
            };
            let text = self.decode_line(&mut codebook, &line).with_context(place)?;
            match is_terminal {
                true => writeln!(out, "{}", printable(&String::from_utf8_lossy(&text)))?,
                false => out.write_all(&[&text, &b"\n"[..]].concat())?,
            }
        }
        Ok(())
    }
}

impl CodebookCommand {
    pub fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Learn(learn) => learn.run(),
            Self::Propose { codebook, file, work } => {
                let patterns = patterns::read(&file)?;
                codebook.sign(context, &work, |shared| Ok(shared.propose(patterns)?))
            }
            Self::Sign { codebook, id, work } => codebook.sign(context, &work, |shared| {
                let found = shared.versions().into_iter().find(|version| version.id() == id);
                let problem = format!(
                    "no signer has proposed {id:?} to this store; see `hivesync codebook list`"
                );
                Ok(found.ok_or(Absent(problem))?.clone())
            }),
            Self::List { codebook, json } => codebook.list(context, json),
            Self::Encode(codebook) => codebook.encode(context),
            Self::Decode(codebook) => codebook.decode(context),
        }
    }
}

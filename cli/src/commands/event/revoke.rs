//! `token revoke`, which publishes an event.

use std::io::{self, Write};
use std::num::NonZeroU8;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::policy::events::Draft;

use super::{Access, TO_ANSWER, Work};
use crate::context::{Context, seconds};
use crate::text_file::read_token;

#[derive(Debug, Args)]
pub struct Revoke {
    /// The file that holds the token
    file: PathBuf,
    /// The file that holds the key of the token's root
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// A store to tell, such as events or base:events [default: any, this hive's first]
    #[arg(long, value_name = "NODE")]
    store: Vec<String>,
    /// Wait until this many stores have the revocation
    #[arg(long, value_name = "N", default_value = "1")]
    copies: NonZeroU8,
    #[command(flatten)]
    work: Work,
    /// How long to wait [default: 2 for a store to appear, and 60 for its answer]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Revoke {
    pub fn run(self, context: &Context) -> Result<()> {
        let token = read_token(&self.file)?;
        let copies = usize::from(self.copies.get());
        let access = Access { key: Some(self.key), token: None, store: self.store };
        let mut events = access.open(context)?.copies(copies);
        token.check_root(events.author())?;
        access.await_stores(context, &mut events, copies, self.timeout)?;
        let draft = Draft::revocation(&token).work(self.work.bits);
        let receipt = events.publish(draft, self.timeout.unwrap_or(TO_ANSWER));
        Ok(writeln!(io::stdout(), "{}", receipt.context("the revocation is not acknowledged")?.id)?)
    }
}

//! `agent`: the ARP client.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use hivesync::SecretKey;
use hivesync_agent::{Agent, Endpoint, Listener, RelayUrl, Settings};

use crate::context::Context;
use crate::output::notice;

#[derive(Debug, Args)]
pub struct AgentCommand {
    /// A relay's ws:// or wss:// URL. With several, it connects to all
    #[arg(long, value_name = "URL", required = true)]
    relay: Vec<RelayUrl>,
    /// Where the API listens: tcp://127.0.0.1:PORT or unix:///PATH
    #[arg(long, value_name = "URL")]
    listen: Endpoint,
    /// The file that holds the agent's key, from `hivesync keygen` [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The TOML file that keeps the contacts and the filter's mode [default: none are kept]
    #[arg(long, value_name = "FILE")]
    contacts: Option<PathBuf>,
    /// Accept messages from anyone, and not only from contacts
    #[arg(long)]
    accept_all: bool,
    /// Send and take messages as they are, and not sealed
    #[arg(long)]
    plaintext: bool,
    /// POST each message to this URL, with HIVESYNC_WEBHOOK_TOKEN as a bearer token if that is set
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,
}

impl AgentCommand {
    pub fn run(self, context: &Context) -> Result<()> {
        let key = self.key.as_ref().map_or_else(SecretKey::generate, SecretKey::load)?;
        let public = key.public();
        let token = std::env::var("HIVESYNC_WEBHOOK_TOKEN").ok();
        context.end_gracefully();
        let listener = Listener::bind(&self.listen)?;
        notice(format_args!("listening on {}", listener.url));
        let agent = Agent::start(Settings {
            key,
            relays: self.relay,
            seals: !self.plaintext,
            contacts: self.contacts,
            accepts_all: self.accept_all,
            webhook: self.webhook.map(|url| (url, token.filter(|it| !it.is_empty()))),
            notice,
        })?;
        let lasting =
            if self.key.is_some() { "" } else { ", until the next start; --key keeps one" };
        notice(format_args!("the agent's key is {public}{lasting}"));
        let connections = Arc::new(());
        while !context.is_interrupted() {
            listener.serve(&agent, &connections, Duration::from_millis(100));
        }
        Ok(())
    }
}

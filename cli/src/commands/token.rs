//! `token`: making capability tokens, looking into them, and revoking them.

use std::io::{self, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use hivesync::policy::tokens::{Grant, Terms, Token};
use hivesync::{Key, Network, SecretKey};
use serde_json::json;

use super::event::revoke::Revoke;
use crate::context::{Context, Usage, future_moment};
use crate::output;
use crate::text_file::read_token;

const ACTIONS: [(&str, &[&str]); 5] = [
    ("events", &["publish", "read", "sync"]),
    ("bridge", &["link"]),
    ("table", &["read"]),
    ("topic", &["read"]),
    ("node", &["send"]),
];

#[derive(Debug, Subcommand)]
pub enum TokenCommand {
    /// Print a new token, issued by a root key, or with --token by the holder of another token
    Grant(Granting),
    /// Check a token's signatures, and print its links
    Show {
        /// The file that holds it
        file: PathBuf,
        /// Print one JSON object a link
        #[arg(long)]
        json: bool,
    },
    /// Revoke a token and all that were delegated from it, through an event that its root signs
    Revoke(Revoke),
}

#[derive(Debug, Args)]
pub struct Granting {
    /// What to allow, such as 'events:1:publish', 'events:*:read' or 'table:arm/*:read'
    #[arg(required = true, value_name = "SERVICE:RESOURCE:ACTION")]
    grants: Vec<Grant>,
    /// The file that holds the issuer's key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The key that it is for
    #[arg(long, value_name = "KEY")]
    to: Key,
    /// The file with the issuer's own token. The new token can grant only part of it
    #[arg(long, value_name = "FILE")]
    token: Option<PathBuf>,
    /// When the token becomes valid: a date in UTC, or how long from now
    #[arg(long, value_name = "TIME", value_parser = future_moment)]
    starts: Option<SystemTime>,
    /// When it ends, such as 12h or 2027-01-01 [default: never]
    #[arg(long, value_name = "TIME", value_parser = future_moment)]
    expires: Option<SystemTime>,
    /// How often it may be used at each store or bridge
    #[arg(long, value_name = "N")]
    uses: Option<NonZeroU64>,
    /// An address or network that it may be used from, such as 10.0.0.0/8 [default: any]
    #[arg(long, value_name = "NETWORK")]
    network: Vec<Network>,
}

impl Granting {
    fn run(self) -> Result<()> {
        let start = self.starts.unwrap_or(SystemTime::UNIX_EPOCH).max(SystemTime::now());
        ensure!(
            self.expires.is_none_or(|end| end > start),
            Usage("the token would never hold; give a later --expires".into())
        );
        for grant in
            self.grants.iter().map(ToString::to_string).filter(|grant| !grant.ends_with('*'))
        {
            let known =
                ACTIONS.iter().find(|(service, _)| grant.split(':').next() == Some(service));
            if let Some((service, actions)) = known.filter(|(_, actions)| {
                !actions.iter().any(|it| grant.rsplit(':').next() == Some(it))
            }) {
                output::notice(format_args!(
                    "nothing in hivesync asks for {grant}; the actions of {service} are {actions:?}"
                ));
            }
        }
        let issuer = SecretKey::load(&self.key)?;
        let mut terms = Terms::new(self.to, self.grants);
        terms.starts = self.starts;
        terms.expires = self.expires;
        terms.uses = self.uses.map(Into::into);
        terms.networks = self.network;
        let token = match &self.token {
            Some(path) => read_token(path)?.delegate(&issuer, &terms)?,
            None => Token::issue(&issuer, &terms)?,
        };
        Ok(writeln!(io::stdout(), "{token}")?)
    }
}

fn show(token: &Token, as_json: bool) -> Result<()> {
    let mut out = output::stdout();
    let mut rows = Vec::new();
    let issuers = std::iter::once(token.root()).chain(token.delegations().map(|link| link.holder));
    for (issuer, link) in issuers.zip(token.delegations()) {
        let [issuer, holder] = [issuer, link.holder].map(|key| key.to_string());
        let [starts, expires] = [link.starts, link.expires]
            .map(|it| it.map(|it| humantime::format_rfc3339_seconds(it).to_string()));
        let grants: Vec<_> = link.grants.iter().map(ToString::to_string).collect();
        let networks: Vec<_> = link.networks.iter().map(ToString::to_string).collect();
        if as_json {
            let object = json!({ "issuer": issuer, "holder": holder, "grants": grants, "starts": starts,
                                 "expires": expires, "uses": link.uses, "networks": networks });
            output::json_line(&mut out, &object)?;
        }
        let named =
            |name: &str, value: Option<String>| value.map(|value| format!("{name} {value}"));
        let from = Some(networks.join(" ")).filter(|it| !it.is_empty());
        let caveats = [
            named("starts", starts),
            named("expires", expires),
            named("uses", link.uses.map(|it| it.to_string())),
            named("from", from),
        ];
        rows.push([
            issuer,
            holder,
            grants.join(" "),
            caveats.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ]);
    }
    if !as_json {
        output::columns(&mut out, ["ISSUER", "HOLDER", "GRANTS", "CAVEATS"], &rows)?;
    }
    Ok(out.flush()?)
}

impl TokenCommand {
    pub fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Revoke(revoke) => revoke.run(context),
            Self::Grant(granting) => granting.run(),
            Self::Show { file, json } => show(&read_token(&file)?, json),
        }
    }
}

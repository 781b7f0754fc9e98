//! The web gateway's settings: flags that start with `--web`, or a file's `[web]` table.

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;

use anyhow::{Context as _, Result, bail, ensure};
use clap::Args;
use hivesync::policy::tokens::Grant;
use hivesync::{Hive, Key};
use hivesync_netbridge::listen_tcp;
use hivesync_web::{Config, Gateway, JwtRules, Tls};

use crate::context::Usage;
use crate::metrics;
use crate::text_file::{read_file, read_secret};

const DEFAULT_AUDIENCE: &str = "hivesync";

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Web gateway")]
pub struct WebSettings {
    /// Serve the dashboard and the TypeScript SDK at HOST:PORT. On loopback it prints a URL with a
    /// random token. Elsewhere it needs --web-key, --web-jwt-key or --web-trust
    #[arg(long, value_name = "ADDR", value_parser = metrics::address)]
    pub web: Option<SocketAddr>,
    /// Let those who have the random token or --web-key do everything, and not only read
    #[arg(long)]
    pub web_write: bool,
    /// Let them do only this besides reading, such as "param:arm/*:set"
    #[arg(long, value_name = "GRANT")]
    pub web_grant: Vec<Grant>,
    /// A file with a secret that clients log in with, such as `openssl rand -hex 16` makes
    #[arg(long, value_name = "FILE")]
    pub web_key: Option<PathBuf>,
    /// Accept JWTs that this key has signed: a public key in PEM, or an HMAC's secret
    #[arg(long, value_name = "FILE")]
    pub web_jwt_key: Option<PathBuf>,
    /// What a JWT's "aud" must name [default: hivesync]
    #[arg(long, value_name = "TEXT")]
    pub web_jwt_audience: Option<String>,
    /// Accept hivesync tokens from this root key
    #[arg(long, value_name = "KEY")]
    pub web_trust: Vec<Key>,
    /// Serve TLS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE")]
    pub web_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE")]
    pub web_cert_key: Option<PathBuf>,
    /// A name by which browsers reach it, besides its addresses and this host's own name
    #[arg(long, value_name = "NAME", value_parser = host)]
    pub web_host: Vec<String>,
    /// Let pages of this origin connect, such as https://console.example.com [default: only its own]
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    pub web_origin: Vec<String>,
    /// Put the recordings that clients start into this folder [default: they cannot]
    #[arg(long, value_name = "DIR")]
    pub web_recordings: Option<PathBuf>,
}

/// Parses a host's name.
pub fn host(text: &str) -> Result<String, String> {
    let is_valid = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    if text.is_empty() || !text.chars().all(is_valid) {
        return Err("give only a name, such as robot.example.com".into());
    }
    Ok(text.into())
}

/// Parses a page's origin, as a browser would send it.
pub fn origin(text: &str) -> Result<String, String> {
    let wrong = || "give a scheme and a host, such as https://console.example.com".to_owned();
    let (scheme, rest) = text.split_once("://").ok_or_else(wrong)?;
    let authority = rest.trim_end_matches('/');
    if scheme.is_empty() || authority.contains(['/', '*', ' ', '?', '#']) {
        return Err(wrong());
    }
    let usual_port = if scheme == "https" { ":443" } else { ":80" };
    Ok(format!("{scheme}://{}", authority.strip_suffix(usual_port).unwrap_or(authority)))
}

pub fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    let listener = listen_tcp(address).with_context(|| format!("cannot listen on {address}"))?;
    Ok(listener.0)
}

/// Starts a gateway. Its URL goes to standard output, so that the token is in no log.
pub fn start(listener: TcpListener, config: Config) -> Result<Gateway> {
    let gateway = Gateway::start(listener, config)?;
    // A service may have no standard output.
    let _ = writeln!(std::io::stdout(), "{}", gateway.url());
    Ok(gateway)
}

impl WebSettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            web: self.web.or(file.web),
            web_write: self.web_write || file.web_write,
            web_grant: [file.web_grant, self.web_grant].concat(),
            web_key: self.web_key.or(file.web_key),
            web_jwt_key: self.web_jwt_key.or(file.web_jwt_key),
            web_jwt_audience: self.web_jwt_audience.or(file.web_jwt_audience),
            web_trust: [file.web_trust, self.web_trust].concat(),
            web_cert: self.web_cert.or(file.web_cert),
            web_cert_key: self.web_cert_key.or(file.web_cert_key),
            web_host: [file.web_host, self.web_host].concat(),
            web_origin: [file.web_origin, self.web_origin].concat(),
            web_recordings: self.web_recordings.or(file.web_recordings),
        }
    }

    fn jwt(&self) -> Result<Option<JwtRules>> {
        let Some(path) = &self.web_jwt_key else { return Ok(None) };
        let audience = self.web_jwt_audience.as_deref().unwrap_or(DEFAULT_AUDIENCE);
        let rules = read_file(path).and_then(|key| JwtRules::new(&key, audience));
        rules.map(Some).map_err(|why| Usage(format!("cannot use the key {path:?}: {why:#}")).into())
    }

    fn tls(&self) -> Result<Option<Tls>> {
        match (&self.web_cert, &self.web_cert_key) {
            (Some(chain), Some(key)) => {
                Ok(Some(Tls::load(chain, key).map_err(|why| Usage(format!("{why:#}")))?))
            }
            (None, None) => Ok(None),
            _ => bail!(Usage("give both a certificate and its key, or neither".into())),
        }
    }

    /// Reads the files that it names. `remedy` says how to give this command authentication.
    pub fn config(&self, address: SocketAddr, hive: &Hive, remedy: &str) -> Result<Config> {
        let mut config = Config::new(hive);
        config.key = self.web_key.as_deref().map(read_secret).transpose()?;
        config.jwt = self.jwt()?;
        config.trust.clone_from(&self.web_trust);
        config.tls = self.tls()?;
        config.grants.clone_from(&self.web_grant);
        if self.web_write {
            config.grants.push("*:*:*".parse()?);
        }
        let own_name = rustix::system::uname().nodename().to_string_lossy().into_owned();
        config.hosts = vec![format!("{own_name}.local"), own_name];
        config.hosts.extend_from_slice(&self.web_host);
        config.origins.clone_from(&self.web_origin);
        config.recordings = self.web_recordings.as_deref().map(std::path::absolute).transpose()?;

        ensure!(
            is_loopback(address) || config.has_authentication(),
            Usage(format!("other hosts can reach {address}, so clients must log in; {remedy}"))
        );
        let has_secret = config.key.is_some() || !config.has_authentication();
        ensure!(
            has_secret || config.grants.is_empty(),
            Usage(
                "--web-write and --web-grant are for --web-key; JWTs and tokens have their own grants"
                    .into()
            )
        );
        if !is_loopback(address) && config.tls.is_none() {
            tracing::warn!(
                "the web gateway has no certificate, so whoever is on its network can read its keys \
                 and data, and act as its clients"
            );
        }
        Ok(config)
    }
}

//! What a gateway is told at its start.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use hivesync::policy::tokens::{Grant, Ledger, Token};
use hivesync::{Hive, Key, SecretKey};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::jwt::JwtRules;

/// A gateway's settings. With no `key`, `jwt` or `trust`, it makes a random token.
#[derive(Debug, Clone)]
pub struct Config {
    /// The hive that it serves.
    pub hive: Hive,
    /// A secret that clients may log in with.
    pub key: Option<String>,
    /// What those who have that key or the random token may do, besides reading everything.
    pub grants: Vec<Grant>,
    /// Which JSON Web Tokens clients may log in with.
    pub jwt: Option<JwtRules>,
    /// The roots whose hivesync tokens clients may log in with.
    pub trust: Vec<Key>,
    /// The use counts and revocations of those tokens.
    pub ledger: Ledger,
    /// The names by which it may be reached, besides `localhost` and any IP address.
    pub hosts: Vec<String>,
    /// The origins of other pages that may connect, such as `https://console.example.com`.
    pub origins: Vec<String>,
    /// Its certificate.
    pub tls: Option<Tls>,
    /// Whether its URL has an empty dashboard show the busiest data.
    pub shows_busiest: bool,
    /// Where it puts the recordings that clients start. Without this they cannot.
    pub recordings: Option<PathBuf>,
    /// The key and the token with which it reads event stores that require one.
    pub reader_token: Option<(SecretKey, Token)>,
}

impl Config {
    /// A gateway that makes a random token, whose holders can only read.
    pub fn new(hive: &Hive) -> Self {
        Self {
            hive: hive.clone(),
            key: None,
            grants: Vec::new(),
            jwt: None,
            trust: Vec::new(),
            ledger: Ledger::default(),
            hosts: Vec::new(),
            origins: Vec::new(),
            tls: None,
            shows_busiest: false,
            recordings: None,
            reader_token: None,
        }
    }

    /// Whether it has been given a way to authenticate clients.
    pub fn has_authentication(&self) -> bool {
        self.key.is_some() || self.jwt.is_some() || !self.trust.is_empty()
    }
}

/// A certificate chain and its private key.
#[derive(Debug, Clone)]
pub struct Tls(pub(crate) Arc<rustls::ServerConfig>);

impl Tls {
    /// Reads both from PEM files.
    pub fn load(chain_file: &Path, key_file: &Path) -> Result<Self> {
        let chain = CertificateDer::pem_file_iter(chain_file)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .with_context(|| format!("cannot read certificates in PEM from {chain_file:?}"))?;
        ensure!(!chain.is_empty(), "{chain_file:?} has no certificate; give a file in PEM");
        let key = PrivateKeyDer::from_pem_file(key_file)
            .with_context(|| format!("cannot read a private key in PEM from {key_file:?}"))?;
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but needs only a C compiler"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let config = rustls::ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .with_context(|| format!("{key_file:?} is not the key of {chain_file:?}"))?;
        Ok(Self(config.into()))
    }
}

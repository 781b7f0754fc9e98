//! The `[web]` and `[foxglove]` tables of a settings file.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;

use super::foxglove::FoxgloveSettings;
use super::web::{self, WebSettings};
use crate::metrics;
use crate::toml_values::{Fault, Texts, at, parse_each, parse_each_with};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [web], with `listen`")]
pub struct WebTable {
    listen: Spanned<String>,
    #[serde(default)]
    write: bool,
    grant: Option<Spanned<Texts>>,
    key: Option<PathBuf>,
    jwt_key: Option<PathBuf>,
    jwt_audience: Option<String>,
    trust: Option<Spanned<Texts>>,
    cert: Option<PathBuf>,
    cert_key: Option<PathBuf>,
    host: Option<Spanned<Texts>>,
    origin: Option<Spanned<Texts>>,
    recordings: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [foxglove], with `listen`")]
pub struct FoxgloveTable {
    listen: Spanned<String>,
    #[serde(default)]
    write: bool,
    key: Option<PathBuf>,
    origin: Option<Spanned<Texts>>,
}

fn address(listen: &Spanned<String>) -> Result<Option<SocketAddr>, Fault> {
    at(&listen.span(), metrics::address(listen.get_ref())).map(Some)
}

fn checked(
    texts: Option<Spanned<Texts>>,
    check: fn(&str) -> Result<String, String>,
) -> Result<Vec<String>, Fault> {
    texts.map_or(Ok(Vec::new()), |texts| parse_each_with(texts, check))
}

impl WebTable {
    pub fn into_settings(self, directory: &Path) -> Result<WebSettings, Fault> {
        let path = |path: Option<PathBuf>| path.map(|path| directory.join(path));
        Ok(WebSettings {
            web: address(&self.listen)?,
            web_write: self.write,
            web_grant: self.grant.map(parse_each).transpose()?.unwrap_or_default(),
            web_key: path(self.key),
            web_jwt_key: path(self.jwt_key),
            web_jwt_audience: self.jwt_audience,
            web_trust: self.trust.map(parse_each).transpose()?.unwrap_or_default(),
            web_cert: path(self.cert),
            web_cert_key: path(self.cert_key),
            web_host: checked(self.host, web::host)?,
            web_origin: checked(self.origin, web::origin)?,
            web_recordings: path(self.recordings),
        })
    }
}

impl FoxgloveTable {
    pub fn into_settings(self, directory: &Path) -> Result<FoxgloveSettings, Fault> {
        Ok(FoxgloveSettings {
            foxglove: address(&self.listen)?,
            foxglove_write: self.write,
            foxglove_key: self.key.map(|path| directory.join(path)),
            foxglove_origin: checked(self.origin, web::origin)?,
        })
    }
}

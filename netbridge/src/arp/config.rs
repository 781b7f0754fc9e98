//! A relay's settings.

use hivesync::Network;
use hivesync::bridge_support::NameKind;
use hivesync::policy::relay::Rules;
use hivesync_codec::arp::MAX_DIFFICULTY;

use crate::error::{check_setting, quoted};
use crate::{Carrier, Pattern, Result, Url};

/// An ARP v2 relay that anyone may join. In the hive, its clients are the nodes of the peer `arp`.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct RelayConfig {
    pub(crate) url: Url,
    pub(super) rules: Rules,
    pub(super) exports: Vec<Pattern>,
    pub(super) proxies: Vec<Network>,
    pub(super) origins: Vec<String>,
}

fn is_origin(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, host)| {
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"/?#*".contains(&byte);
        !scheme.is_empty() && !host.is_empty() && scheme.bytes().chain(host.bytes()).all(is_plain)
    })
}

impl RelayConfig {
    /// Listens for WebSocket clients at this TCP address.
    pub fn new(url: Url) -> Self {
        Self {
            url,
            rules: Rules::default(),
            exports: Vec::new(),
            proxies: Vec::new(),
            origins: Vec::new(),
        }
    }

    /// Applies these rules in place of the protocol's defaults.
    pub fn rules(self, rules: Rules) -> Self {
        Self { rules, ..self }
    }

    /// Lets clients send to these nodes of the hive. The default is none.
    pub fn export(self, patterns: impl IntoIterator<Item = Pattern>) -> Self {
        Self { exports: patterns.into_iter().collect(), ..self }
    }

    /// Trusts the `X-Forwarded-For` header from these addresses only.
    pub fn trusted_proxies(self, proxies: impl IntoIterator<Item = Network>) -> Self {
        Self { proxies: proxies.into_iter().collect(), ..self }
    }

    /// Lets web pages of these origins connect, such as `https://console.example.com`, and `*` lets
    /// all. By default none may, since otherwise any page that a user opens could reach a relay on
    /// that user's machine. A client that sends no `Origin` header is always let in.
    pub fn origins(self, origins: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { origins: origins.into_iter().map(Into::into).collect(), ..self }
    }

    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        let Rules { difficulty, queue, max_clients, max_per_address, rate, idle_timeout, .. } =
            self.rules;
        check_setting(self.url.carrier() == Carrier::Tcp, || {
            "WebSocket needs TCP; give HOST:PORT".into()
        })?;
        check_setting(difficulty <= MAX_DIFFICULTY, || {
            format!("the difficulty is {difficulty}; give up to {MAX_DIFFICULTY}")
        })?;
        check_setting(self.exports.iter().all(|it| it.may_match(NameKind::Node)), || {
            "a relay's clients reach only nodes; export no \"table:\" or \"topic:\" to them".into()
        })?;
        check_setting(self.exports.iter().all(|it| it.service == Default::default()), || {
            "a relay carries no tables or topics; give its exports no priority and no caps".into()
        })?;
        for origin in &self.origins {
            check_setting(origin == "*" || is_origin(origin), || {
                format!(
                    "{} is no origin; give SCHEME://HOST or SCHEME://HOST:PORT, with no path",
                    quoted(origin)
                )
            })?;
        }
        let sizes = [queue, self.rules.total_queue_bytes, max_clients, max_per_address];
        let has_zero = sizes.contains(&0) || [rate.messages, rate.bytes].contains(&0);
        check_setting(!(has_zero || idle_timeout.is_zero()), || {
            "each limit of the relay must be above 0".into()
        })
    }
}

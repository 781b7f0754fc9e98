//! Ways to find out where a peer is.

use std::fmt;
use std::str::FromStr;

use crate::error::{check_setting, quoted};
use crate::{Carrier, Error, Result, Url};

/// With `_hivesync._SCHEME.` in front, this keeps within the 253 bytes of a name in DNS.
const MAX_DOMAIN_BYTES: usize = 232;
const MAX_LABEL_BYTES: usize = 63;

/// How to find the addresses of a peer. What is found is only dialled, and the handshake still
/// checks the peer's key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lookup {
    /// `mdns`: wherever a hive on the local network announces the peer's key. With a carrier, as in
    /// `mdns+udp`, only that carrier's addresses count.
    Mdns(Option<Carrier>),
    /// `srv://DOMAIN`: the SRV records of `_hivesync._tcp.DOMAIN`, and likewise for each other carrier.
    Srv(String),
}

impl Lookup {
    /// Whether `text` is meant as a lookup, even a bad one, rather than as a [`Url`].
    pub fn is_meant_by(text: &str) -> bool {
        let first_word = text.trim().split([':', '+']).next().unwrap_or_default();
        ["mdns", "srv"].iter().any(|word| first_word.eq_ignore_ascii_case(word))
    }
}

pub(crate) fn check_lookups(peer: &str, lookups: &[Lookup]) -> Result<()> {
    check_setting(lookups.is_empty() || cfg!(feature = "discovery"), || {
        format!("this build cannot look for peer {peer:?}; turn on the feature `discovery`")
    })?;
    let domains = lookups.iter().filter(|it| matches!(it, Lookup::Srv(_)));
    check_setting(domains.count() <= 1, || {
        format!("peer {peer:?} has several srv:// names; give one, with a record for each address")
    })?;
    // One that was built in code has not been parsed.
    lookups.iter().try_for_each(|lookup| lookup.to_string().parse::<Lookup>().map(drop))
}

/// The carrier whose URLs start with `scheme` and go on with a host and a port.
pub(crate) fn carrier_named(scheme: &str) -> Option<Carrier> {
    let url: Url = format!("{scheme}://host:1").parse().ok()?;
    Some(url.carrier())
}

/// What the URLs of a carrier start with.
pub(crate) fn scheme_of(carrier: Carrier) -> String {
    let url = Url::new(carrier, ([0; 4], 0).into()).to_string();
    url.split(':').next().unwrap_or_default().into()
}

fn is_domain(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=MAX_LABEL_BYTES).contains(&label.len())
            && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    text.len() <= MAX_DOMAIN_BYTES && text.split('.').all(is_label)
}

fn parse(text: &str) -> Result<Lookup, &'static str> {
    if text == "mdns" {
        return Ok(Lookup::Mdns(None));
    }
    if let Some(scheme) = text.strip_prefix("mdns+") {
        let carrier = carrier_named(scheme).ok_or("a carrier must follow the \"+\"")?;
        return Ok(Lookup::Mdns(Some(carrier)));
    }
    let domain = text.strip_prefix("srv://").ok_or("it must be mdns, or start with srv://")?;
    let domain = domain.strip_suffix('/').unwrap_or(domain);
    let domain = domain.strip_suffix('.').unwrap_or(domain);
    if !is_domain(domain) {
        return Err("it needs a domain name and no port, since the records give the ports");
    }
    Ok(Lookup::Srv(domain.into()))
}

impl FromStr for Lookup {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(&text.trim().to_ascii_lowercase()).map_err(|problem| {
            let example = "as in mdns, mdns+udp or srv://rover.example.com";
            Error::BadSetting(format!("bad lookup {}: {problem}, {example}", quoted(text)))
        })
    }
}

impl fmt::Display for Lookup {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mdns(None) => out.write_str("mdns"),
            Self::Mdns(Some(carrier)) => write!(out, "mdns+{}", scheme_of(*carrier)),
            Self::Srv(domain) => write!(out, "srv://{domain}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lookups_read_back_and_bad_ones_say_why() {
        for text in ["mdns", "mdns+udp", "srv://rover.example.com"] {
            assert_eq!(text.parse::<Lookup>().unwrap().to_string(), text);
        }
        assert_eq!(" SRV://A.b./".parse::<Lookup>().unwrap(), Lookup::Srv("a.b".into()));
        for (text, problem) in [
            ("mdns://rover", "must be mdns"),
            ("mdns+zenoh", "a carrier"),
            ("srv://", "domain"),
            ("srv://a..b", "domain"),
            ("srv://rover:7420", "no port"),
        ] {
            assert!(Lookup::is_meant_by(text));
            assert!(text.parse::<Lookup>().unwrap_err().to_string().contains(problem), "{text}");
        }
        assert!(!Lookup::is_meant_by("tcp://mdns:1"));
    }
}

//! What one link of a token says.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use hivesync_codec::token;

use super::Grant;
use crate::key::random;
use crate::{Key, Network, Reason, Result, time};

/// Who may do what, and under which conditions, called caveats. The caveats of every delegation in
/// a token must hold.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Terms {
    /// Whom it is for.
    pub holder: Key,
    /// What it allows.
    pub grants: Vec<Grant>,
    /// When it starts to hold.
    pub starts: Option<SystemTime>,
    /// When it last holds.
    pub expires: Option<SystemTime>,
    /// How often it may be used at each store or bridge, by its holder and all its delegates together.
    pub uses: Option<u64>,
    /// Where it may be used from; anywhere if empty.
    pub networks: Vec<Network>,
}

fn spaced(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ")
}

impl Terms {
    /// Terms with no caveat.
    pub fn new(holder: Key, grants: impl IntoIterator<Item = Grant>) -> Self {
        Self {
            holder,
            grants: grants.into_iter().collect(),
            starts: Default::default(),
            expires: Default::default(),
            uses: Default::default(),
            networks: Default::default(),
        }
    }

    /// Makes them end this long from now.
    pub fn lasting(self, duration: Duration) -> Self {
        Self { expires: SystemTime::now().checked_add(duration), ..self }
    }

    pub(super) fn allows(&self, need: &Grant) -> bool {
        self.grants.iter().any(|grant| grant.covers(need))
    }

    pub(super) fn list_grants(&self) -> String {
        spaced(&self.grants)
    }

    /// Says which caveat of time or address does not hold.
    pub(super) fn failed_caveat(&self, now: SystemTime, address: Option<IpAddr>) -> Option<String> {
        let beyond = |later: SystemTime, earlier| {
            later
                .duration_since(earlier)
                .ok()
                .filter(|gap| !gap.is_zero())
                .map(|gap| gap.as_secs_f64())
        };
        if let Some(gap) = self.starts.and_then(|start| beyond(start, now)) {
            return Some(format!("starts only in {gap:.0} s; wait, or check both clocks"));
        }
        if let Some(gap) = self.expires.and_then(|end| beyond(now, end)) {
            return Some(format!("expired {gap:.0} s ago; get a new one, or check both clocks"));
        }
        let is_inside = |network: &Network| address.is_some_and(|it| network.contains(it));
        (!self.networks.is_empty() && !self.networks.iter().any(is_inside)).then(|| {
            let address = address.map_or("an unknown address".into(), |it| it.to_string());
            format!("holds only from {}, not from {address}", spaced(&self.networks))
        })
    }

    pub(super) fn write(&self, token: &mut Vec<u8>) -> Result<()> {
        let terms = token::Terms {
            holder: self.holder.as_bytes(),
            serial: u64::from_be_bytes(random()?),
            from_ns: self.starts.map_or(0, time::to_ns),
            until_ns: self.expires.map_or(u64::MAX, time::to_ns),
            uses: self.uses.unwrap_or(u64::MAX),
            grants: &spaced(&self.grants),
            networks: &spaced(&self.networks),
        };
        terms.write(token);
        Ok(())
    }

    pub(super) fn read(terms: token::Terms<'_>) -> Result<Self> {
        let unless = |number: u64, none: u64| Some(number).filter(|&it| it != none);
        let networks =
            terms.networks.split_terminator(' ').map(str::parse).collect::<Result<_, _>>();
        Ok(Self {
            holder: Key::from_bytes(*terms.holder),
            grants: terms.grants.split_terminator(' ').map(str::parse).collect::<Result<_>>()?,
            starts: unless(terms.from_ns, 0).map(time::from_ns),
            expires: unless(terms.until_ns, u64::MAX).map(time::from_ns),
            uses: unless(terms.uses, u64::MAX),
            networks: networks.map_err(|_| {
                Reason::Unauthorized.because("the token names an impossible network")
            })?,
        })
    }
}

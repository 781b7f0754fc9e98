//! Judging tokens.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::SystemTime;

use super::{Grant, Ledger, MAX_COUNTED_DELEGATIONS, Terms, Token};
use crate::Reason::Unauthorized;
use crate::{Error, Key, Result};

/// How many tokens are remembered as valid, so that their signatures are not checked at each use.
const REMEMBERED: usize = 1024;

/// What a token is shown for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Attempt {
    /// The key that has proved itself, by a signature or a handshake.
    pub holder: Key,
    /// What it wants to do.
    pub need: Grant,
    /// Where it is. Without this, no token with a caveat of address holds.
    pub address: Option<IpAddr>,
    /// The time.
    pub now: SystemTime,
}

impl Attempt {
    /// An attempt that is made now, from an unknown address.
    pub fn new(holder: Key, need: Grant) -> Self {
        Self::at(holder, need, SystemTime::now())
    }

    /// An attempt that is made at the time `now`, from an unknown address.
    pub fn at(holder: Key, need: Grant, now: SystemTime) -> Self {
        Self { holder, need, address: None, now }
    }
}

/// The roots whose tokens count, and how often each token has been used here.
#[derive(Debug, Clone)]
pub struct Trust {
    roots: Vec<Key>,
    sound: HashMap<Vec<u8>, Token>,
    /// For each delegation with a limit, its uses so far and when it expires.
    used: HashMap<[u8; 64], (u64, Option<SystemTime>)>,
    ledger: Option<Ledger>,
    /// Whether the ledger has failed to keep the last count, so that this is logged once.
    is_ledger_failing: bool,
}

impl Trust {
    /// Trusts these roots.
    pub fn new(roots: impl IntoIterator<Item = Key>) -> Self {
        Self {
            roots: roots.into_iter().collect(),
            sound: HashMap::new(),
            used: HashMap::new(),
            ledger: None,
            is_ledger_failing: false,
        }
    }

    /// Refuses the tokens that this ledger has as revoked, and keeps the use counts in it.
    #[must_use]
    pub fn ledger(self, ledger: Ledger) -> Self {
        Self { ledger: Some(ledger), ..self }
    }

    /// Parses the token that someone has shown, and [checks](Trust::check) it. `shown` is empty if
    /// they have shown none, which fails with a message that says what is needed.
    pub fn examine(&mut self, shown: &[u8], attempt: &Attempt) -> Result<Token> {
        let token = match self.sound.get(shown) {
            Some(token) => token.clone(),
            None if shown.is_empty() => {
                let Attempt { need, holder, .. } = attempt;
                return Err(Unauthorized
                    .because(format!("a token that grants {need} to {holder} is required")));
            }
            None => {
                let token =
                    Token::from_bytes(shown).map_err(|error| Unauthorized.because(error))?;
                if self.sound.len() >= REMEMBERED {
                    self.sound.clear();
                }
                self.sound.entry(shown.into()).or_insert(token).clone()
            }
        };
        self.check(&token, attempt).map(|()| token)
    }

    /// Fails unless the token allows the attempt. It neither counts a use nor looks at the counts.
    pub fn check(&self, token: &Token, attempt: &Attempt) -> Result<()> {
        let refuse = |why: String| Err(Unauthorized.because(format!("the token {why}")));
        if !self.roots.contains(&token.root()) {
            return refuse(format!("comes from {}, which is no trusted root", token.root()));
        }
        token.check_holder(attempt.holder)?;
        if self.ledger.as_ref().is_some_and(|ledger| ledger.is_revoked(token)) {
            return refuse("has been revoked by its root; get a new one".into());
        }
        if !token.allows(&attempt.need) {
            return refuse(format!(
                "does not grant {}, but only {}",
                attempt.need,
                token.last().list_grants()
            ));
        }
        token
            .delegations()
            .find_map(|delegation| delegation.failed_caveat(attempt.now, attempt.address))
            .map_or(Ok(()), refuse)
    }

    /// [Checks](Trust::check) a token and counts one use. Without a [ledger](Trust::ledger) on
    /// disk, the counts last as long as this value.
    pub fn spend(&mut self, token: &Token, attempt: &Attempt) -> Result<()> {
        self.check(token, attempt)?;
        for (name, limit, terms) in token.counted() {
            if self.uses(name, terms) >= limit {
                return Err(Self::used_up(limit));
            }
        }
        let new = token.counted().filter(|(name, ..)| !self.used.contains_key(*name)).count();
        if self.used.len() + new > MAX_COUNTED_DELEGATIONS {
            self.used.retain(|_, (_, end)| end.is_none_or(|end| attempt.now <= end));
        }
        if self.used.len() + new > MAX_COUNTED_DELEGATIONS {
            return Err(Unauthorized.because(format!(
                "the limit of {MAX_COUNTED_DELEGATIONS} tokens with a use count is reached; give such tokens an expiry"
            )));
        }
        for (name, _, terms) in token.counted() {
            self.count_use(name, terms);
        }
        Ok(())
    }

    fn uses(&self, name: &[u8; 64], terms: &Terms) -> u64 {
        let kept = || self.ledger.as_ref().map_or(0, |ledger| ledger.uses(name, terms));
        self.used.get(name).map_or_else(kept, |used| used.0)
    }

    fn count_use(&mut self, name: &[u8; 64], terms: &Terms) {
        let count = self.uses(name, terms) + 1;
        self.used.insert(*name, (count, terms.expires));
        let kept = self.ledger.iter().try_for_each(|ledger| ledger.set_uses(name, terms, count));
        if let (false, Err(cause)) = (self.is_ledger_failing, &kept) {
            tracing::warn!("the use counts of tokens will not survive a restart: {cause}");
        }
        self.is_ledger_failing = kept.is_err();
    }

    pub(crate) fn used_up(limit: u64) -> Error {
        Unauthorized.because(format!("the token has had all its {limit} use(s); get a new one"))
    }
}

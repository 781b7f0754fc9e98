//! A chain of signed links.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use hivesync_codec::token;

use super::{Grant, MAX_TOKEN_BYTES, Terms};
use crate::Reason::Unauthorized;
use crate::{Error, Key, Result, SecretKey};

const TEXT_PREFIX: &str = "hstoken-";

fn message(signed: &[u8]) -> Vec<u8> {
    [b"hivesync: this is a link of the token ", signed].concat()
}

#[derive(Debug, PartialEq, Eq)]
struct Chain {
    bytes: Vec<u8>,
    root: Key,
    /// One at least, each with its signature.
    delegations: Vec<(Terms, [u8; 64])>,
}

/// A token with valid signatures, in which each delegation grants no more than the one before. A
/// [`Trust`](super::Trust) decides whether its root is trusted and its caveats hold.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Token(Arc<Chain>);

impl Token {
    /// The first link, from a root.
    pub fn issue(root: &SecretKey, terms: &Terms) -> Result<Self> {
        Self::extend(token::start(root.public().as_bytes()), root, terms)
    }

    /// Adds a delegation from this token's holder. It fails if `terms` grant more than the token
    /// does.
    pub fn delegate(&self, holder: &SecretKey, terms: &Terms) -> Result<Self> {
        self.check_holder(holder.public())?;
        Self::extend(self.0.bytes.clone(), holder, terms)
    }

    fn extend(mut bytes: Vec<u8>, issuer: &SecretKey, terms: &Terms) -> Result<Self> {
        terms.write(&mut bytes)?;
        bytes.extend(issuer.sign(&message(&bytes)));
        Self::from_bytes(&bytes)
    }

    /// Reads a token, and checks its chain.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (root, parsed) = token::parse(bytes)?;
        let root = Key::from_bytes(*root);
        let mut delegations = Vec::<(Terms, _)>::new();
        for (number, delegation) in (1..).zip(parsed) {
            let above = delegations.last().map(|(terms, _)| terms);
            if !above
                .map_or(root, |it| it.holder)
                .verifies(&message(delegation.signed), delegation.signature)
            {
                return Err(Unauthorized
                    .because(format!("link {number} of the token is damaged or forged")));
            }
            let terms = Terms::read(delegation.terms)?;
            if let Some(above) = above
                && let Some(wider) = terms.grants.iter().find(|grant| !above.allows(grant))
            {
                return Err(Unauthorized.because(format!(
                    "a link may only narrow, but link {number} grants {wider} and its issuer has only {}",
                    above.list_grants()
                )));
            }
            delegations.push((terms, *delegation.signature));
        }
        Ok(Self(Arc::new(Chain { bytes: bytes.into(), root, delegations })))
    }

    /// Its bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// The key that has signed its first link.
    pub fn root(&self) -> Key {
        self.0.root
    }

    /// The earlier name of [`Token::delegations`].
    #[deprecated(note = "renamed to `delegations`")]
    pub fn links(&self) -> impl ExactSizeIterator<Item = &Terms> {
        self.delegations()
    }

    /// The terms of each delegation, starting with the root's.
    pub fn delegations(&self) -> impl ExactSizeIterator<Item = &Terms> {
        self.0.delegations.iter().map(|(terms, _)| terms)
    }

    pub(crate) fn last(&self) -> &Terms {
        &self.0.delegations[self.0.delegations.len() - 1].0
    }

    /// The only key that it serves.
    pub fn holder(&self) -> Key {
        self.last().holder
    }

    /// Whether it grants `need`, caveats aside.
    pub fn allows(&self, need: &Grant) -> bool {
        self.last().allows(need)
    }

    /// Fails unless it is for `key`.
    pub fn check_holder(&self, key: Key) -> Result<()> {
        match self.holder() {
            holder if holder == key => Ok(()),
            holder => {
                Err(Unauthorized
                    .because(format!("the token is for the key {holder}, not for {key}")))
            }
        }
    }

    /// Fails unless `key` is its root, which alone can revoke it.
    pub fn check_root(&self, key: Key) -> Result<()> {
        match self.root() {
            root if root == key => Ok(()),
            root => Err(Unauthorized
                .because(format!("only the token's root, {root}, can revoke it, and not {key}"))),
        }
    }

    /// Each delegation's signature, which identifies it.
    pub(crate) fn signatures(&self) -> impl Iterator<Item = &[u8; 64]> {
        self.0.delegations.iter().map(|(_, signature)| signature)
    }

    pub(crate) fn last_signature(&self) -> &[u8; 64] {
        &self.0.delegations[self.0.delegations.len() - 1].1
    }

    /// The delegations that limit their uses: each one's signature, which identifies it, its limit
    /// and its terms.
    pub(crate) fn counted(&self) -> impl Iterator<Item = (&[u8; 64], u64, &Terms)> {
        self.0.delegations.iter().filter_map(|(terms, name)| Some((name, terms.uses?, terms)))
    }
}

impl fmt::Display for Token {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{TEXT_PREFIX}{}", bs58::encode(self.as_bytes()).into_string())
    }
}

impl FromStr for Token {
    type Err = Error;

    /// White space is ignored, since an e-mail may have wrapped the line.
    fn from_str(text: &str) -> Result<Self> {
        let text: String = text.split_whitespace().collect();
        let digits = text.strip_prefix(TEXT_PREFIX).filter(|it| it.len() <= 2 * MAX_TOKEN_BYTES);
        let bytes = digits.and_then(|digits| bs58::decode(digits).into_vec().ok()).ok_or_else(|| {
            Unauthorized.because(format!(
                "that is no token: give the line that `hivesync token grant` prints, which starts with {TEXT_PREFIX}"
            ))
        })?;
        Self::from_bytes(&bytes).map_err(|error| match error {
            Error::Format(cause) => {
                Unauthorized.because(format!("the token may be cut short or mistyped: {cause}"))
            }
            error => error,
        })
    }
}

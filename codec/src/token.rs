//! A capability token: the version, a root's key, and a chain of delegations. The root signs the
//! first delegation, and the holder of each signs the next.

use crate::cursor::{Cursor, write_bytes};
use crate::{Error, Result};

/// The format's version.
pub const VERSION: u8 = 1;
/// The most delegations in one token.
pub const MAX_DELEGATIONS: usize = 16;
/// The longest token.
pub const MAX_TOKEN_BYTES: usize = 8 << 10;

/// What one delegation says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Terms<'a> {
    /// Whom it is for.
    pub holder: &'a [u8; 32],
    /// A random number, so that two delegations with the same terms count their uses separately.
    pub serial: u64,
    /// The first nanosecond since 1970 at which it holds.
    pub from_ns: u64,
    /// The last nanosecond at which it holds.
    pub until_ns: u64,
    /// How often it may be used; `u64::MAX` for no limit.
    pub uses: u64,
    /// What it allows, with spaces between.
    pub grants: &'a str,
    /// The networks that it may be used from, with spaces between; empty for any.
    pub networks: &'a str,
}

/// One step in a token's chain, borrowing from the token's bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delegation<'a> {
    /// What it says.
    pub terms: Terms<'a>,
    /// The whole token up to the signature.
    pub signed: &'a [u8],
    /// The issuer's signature.
    pub signature: &'a [u8; 64],
}

/// The start of a token, before its first delegation.
pub fn start(root: &[u8; 32]) -> Vec<u8> {
    [&[VERSION][..], root].concat()
}

impl<'a> Terms<'a> {
    /// Appends a delegation without its signature.
    pub fn write(&self, token: &mut Vec<u8>) {
        token.extend(self.holder);
        let numbers = [self.serial, self.from_ns, self.until_ns, self.uses];
        token.extend(numbers.into_iter().flat_map(u64::to_be_bytes));
        write_bytes(self.grants.as_bytes(), token);
        write_bytes(self.networks.as_bytes(), token);
    }

    fn parse(body: &mut Cursor<'a>) -> Result<Self> {
        Ok(Self {
            holder: body.array()?,
            serial: body.u64()?,
            from_ns: body.u64()?,
            until_ns: body.u64()?,
            uses: body.u64()?,
            grants: body.long_text()?,
            networks: body.long_text()?,
        })
    }
}

/// Returns the root's key and one or more delegations. It checks no signature.
pub fn parse(token: &[u8]) -> Result<(&[u8; 32], Vec<Delegation<'_>>)> {
    Error::check_size("the token's length", token.len(), MAX_TOKEN_BYTES)?;
    let mut body = Cursor::new(token, "token");
    body.version(VERSION)?;
    let root = body.array()?;
    let mut delegations = Vec::new();
    while delegations.is_empty() || !body.rest().is_empty() {
        Error::check_size(
            "the number of the token's delegations",
            delegations.len() + 1,
            MAX_DELEGATIONS,
        )?;
        let terms = Terms::parse(&mut body)?;
        let signed = &token[..token.len() - body.rest().len()];
        delegations.push(Delegation { terms, signed, signature: body.array()? });
    }
    Ok((root, delegations))
}

//! A capability token: the version, a root's key, and a chain of links. Each link is signed by the
//! holder of the one before it, and the first by the root.

use crate::cursor::{Cursor, write_bytes};
use crate::{Error, Result};

/// The format's version.
pub const VERSION: u8 = 1;
/// The most links of one token.
pub const MAX_LINKS: usize = 16;
/// The longest token.
pub const MAX_TOKEN_BYTES: usize = 8 << 10;

/// What one link says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Terms<'a> {
    /// Whom it is for.
    pub holder: &'a [u8; 32],
    /// Random, so that two links with the same terms count their uses apart.
    pub serial: u64,
    /// The first nanosecond since 1970 at which it holds.
    pub from_ns: u64,
    /// The last.
    pub until_ns: u64,
    /// How often it may be used; `u64::MAX` for no limit.
    pub uses: u64,
    /// What it allows, with spaces between.
    pub grants: &'a str,
    /// The networks that it may be used from, with spaces between; empty for any.
    pub networks: &'a str,
}

/// A link, borrowing from its token.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Link<'a> {
    /// What it says.
    pub terms: Terms<'a>,
    /// The whole token up to the signature.
    pub signed: &'a [u8],
    /// The issuer's.
    pub signature: &'a [u8; 64],
}

/// The start of a token, before its first link.
pub fn start(root: &[u8; 32]) -> Vec<u8> {
    [&[VERSION][..], root].concat()
}

impl<'a> Terms<'a> {
    /// Appends a link but for its signature.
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

/// The root's key, and one link or more. It checks no signature.
pub fn parse(token: &[u8]) -> Result<(&[u8; 32], Vec<Link<'_>>)> {
    Error::check_size("the token's length", token.len(), MAX_TOKEN_BYTES)?;
    let mut body = Cursor::new(token, "token");
    body.version(VERSION)?;
    let (root, mut links) = (body.array()?, Vec::new());
    while links.is_empty() || !body.rest().is_empty() {
        Error::check_size("the number of the token's links", links.len() + 1, MAX_LINKS)?;
        let terms = Terms::parse(&mut body)?;
        let signed = &token[..token.len() - body.rest().len()];
        links.push(Link { terms, signed, signature: body.array()? });
    }
    Ok((root, links))
}

//! The event with which a root revokes a token.
//!
//! Its kind is a parameterised one, so that no retention removes it.

use super::{Draft, Event, Filter};
use crate::Key;
use crate::policy::tokens::ledger::{Signature, parse_signature, signature_text};
use crate::policy::tokens::{Ledger, Token};

/// The kind of the events that revoke tokens.
pub const REVOCATION_KIND: u16 = 39_001;
/// Tells a revocation from whatever else a program may publish with that kind.
const MARK: &str = "hivesync-revocation";

impl Draft {
    /// An event that revokes this token, and all that were delegated from it. It has that effect
    /// only if the token's root signs it.
    pub fn revocation(token: &Token) -> Self {
        Self::new(REVOCATION_KIND, "")
            .tag("d", [signature_text(token.last_signature())])
            .tag(MARK, [""; 0])
            .tag("holder", [token.holder().to_string()])
    }
}

/// The delegation that an event revokes, if it is a revocation.
pub(super) fn revoked_by(event: &Event) -> Option<Signature> {
    if event.kind() != REVOCATION_KIND || event.tag(MARK).is_none() {
        return None;
    }
    parse_signature(event.tag("d")?)
}

/// Notes an event in the ledger if it is a revocation by one of these roots.
pub(super) fn note_revocation(ledger: &Ledger, roots: &[Key], event: &Event) {
    if let Some(signature) = revoked_by(event).filter(|_| roots.contains(&event.author())) {
        ledger.revoke_delegation(event.author(), &signature);
    }
}

pub(super) fn revocations_by(roots: &[Key]) -> Filter {
    roots.iter().copied().fold(Filter::new().kind(REVOCATION_KIND).has_tag(MARK), Filter::author)
}

/// Whether a filter can match nothing but revocations, which anyone may read.
#[cfg(feature = "store")]
pub(super) fn is_only_for_revocations(filter: &Filter) -> bool {
    filter.kinds == [REVOCATION_KIND] && filter.tags.iter().any(|(key, _)| key == MARK)
}

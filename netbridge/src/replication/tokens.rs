//! The tokens that a bridge requires of its peers.

use std::net::IpAddr;
use std::time::SystemTime;

use hivesync::policy::tokens::{Attempt, Trust};
use hivesync_codec::link::CloseReason;

use super::replica::ShownToken;
use crate::Peer;
use crate::transport::Ending;

fn refusal(error: hivesync::Error) -> Ending {
    Ending::telling(CloseReason::UNAUTHORIZED, error.to_string())
}

fn attempt(peer: &Peer, address: Option<IpAddr>, now: SystemTime) -> Result<Attempt, Ending> {
    let need = format!("bridge:{}:link", peer.name).parse().map_err(refusal)?;
    let mut attempt = Attempt::at(peer.key, need, now);
    attempt.address = address;
    Ok(attempt)
}

/// Judges the token in a peer's greeting. Each link counts as one use of it.
pub(super) fn admit(
    trust: &mut Trust,
    peer: &Peer,
    shown: &[u8],
    address: Option<IpAddr>,
    now: SystemTime,
) -> Result<ShownToken, Ending> {
    let attempt = attempt(peer, address, now)?;
    let token = trust.examine(shown, &attempt).map_err(refusal)?;
    trust.spend(&token, &attempt).map_err(refusal)?;
    Ok(ShownToken { token, address })
}

/// Fails once the token of a link that is up has expired, has been revoked, or does not allow its new address.
pub(super) fn check_again(
    trust: &Trust,
    peer: &Peer,
    shown: &ShownToken,
    now: SystemTime,
) -> Result<(), Ending> {
    trust.check(&shown.token, &attempt(peer, shown.address, now)?).map_err(refusal)
}

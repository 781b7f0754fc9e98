//! Admission: a signature of a challenge and the time, and perhaps a proof of work.

use sha2::{Digest, Sha256};

use super::{ArpFrame, Rejection};
use crate::{Error, Key, Result, SecretKey};

/// The hardest challenge that [`respond`] takes on: some seconds of one core.
pub const MAX_SOLVED_DIFFICULTY: u8 = 24;

fn signed(challenge: &[u8; 32], timestamp: u64) -> Vec<u8> {
    [&challenge[..], &timestamp.to_be_bytes()].concat()
}

/// Tells whether a nonce makes the hash start with `difficulty` zero bits.
fn puzzle(
    challenge: &[u8; 32],
    key: &[u8; 32],
    timestamp: u64,
    difficulty: u8,
) -> impl Fn(&[u8; 8]) -> bool {
    let start = Sha256::new()
        .chain_update(challenge)
        .chain_update(key)
        .chain_update(timestamp.to_be_bytes());
    move |nonce| {
        let hash = start.clone().chain_update(nonce).finalize();
        u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]]).leading_zeros()
            >= difficulty.into()
    }
}

/// The RESPONSE frame with which `key` answers a CHALLENGE at this time, in seconds since 1970.
pub fn respond(
    key: &SecretKey,
    challenge: &[u8; 32],
    difficulty: u8,
    timestamp: u64,
) -> Result<Vec<u8>> {
    if difficulty > MAX_SOLVED_DIFFICULTY {
        return Err(Error::Misuse(
            "the relay asks for more proof of work than 24 bits; lower its difficulty",
        ));
    }
    let public = key.public();
    let signature = key.sign(&signed(challenge, timestamp));
    let solves = puzzle(challenge, public.as_bytes(), timestamp, difficulty);
    let nonce = (0..=u64::MAX).map(u64::to_le_bytes).find(solves).filter(|_| difficulty > 0);
    let mut frame = Vec::new();
    ArpFrame::Response {
        key: public.as_bytes(),
        timestamp,
        signature: &signature,
        nonce: nonce.as_ref(),
    }
    .write(&mut frame)?;
    Ok(frame)
}

/// The cheap checks come first.
pub(super) fn check_response(
    response: &[u8],
    challenge: &[u8; 32],
    difficulty: u8,
    is_timely: impl FnOnce(u64) -> bool,
) -> Result<Key, Rejection> {
    let Ok(ArpFrame::Response { key, timestamp, signature, nonce }) = ArpFrame::parse(response)
    else {
        return Err(Rejection::BadSignature);
    };
    if !is_timely(timestamp) {
        return Err(Rejection::TimestampExpired);
    }
    if difficulty > 0 && !nonce.is_some_and(puzzle(challenge, key, timestamp, difficulty)) {
        return Err(Rejection::InvalidProofOfWork);
    }
    let key = Key::from_bytes(*key);
    key.verifies(&signed(challenge, timestamp), signature)
        .then_some(key)
        .ok_or(Rejection::BadSignature)
}

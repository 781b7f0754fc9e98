//! Text into the bytes of a key.

use std::ops::RangeInclusive;

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Hrp};
use ed25519_dalek::VerifyingKey;

pub(super) const PUBLIC: Hrp = Hrp::parse_unchecked("npub");
pub(super) const SECRET: Hrp = Hrp::parse_unchecked("nsec");
const BASE58_LENGTHS: RangeInclusive<usize> = 32..=44;

#[inline]
pub(super) fn decode(text: &str, prefix: Hrp) -> Option<[u8; 32]> {
    let mut bytes = [0; 32];
    match text.len() {
        len if BASE58_LENGTHS.contains(&len) => {
            (bs58::decode(text).onto(&mut bytes) == Ok(32)).then_some(bytes)
        }
        63 => {
            let checked =
                CheckedHrpstring::new::<Bech32>(text).ok().filter(|it| it.hrp() == prefix)?;
            checked.byte_iter().collect::<Vec<_>>().try_into().ok()
        }
        _ => hex::decode_to_slice(text, &mut bytes).ok().map(|()| bytes),
    }
}

/// Whether `text` has the form of a key in base58, but is not the public half of any secret key.
///
/// Base58 has no checksum and no fixed length, so text that has lost a character often still
/// gives 32 bytes. But a public key is a point in the curve's subgroup of prime order, and only
/// one in 16 values is such a point.
pub(crate) fn is_damaged(text: &str) -> bool {
    let is_real = |key: VerifyingKey| !key.is_weak() && key.to_edwards().is_torsion_free();
    BASE58_LENGTHS.contains(&text.len())
        && decode(text, PUBLIC)
            .is_some_and(|key| !VerifyingKey::from_bytes(&key).is_ok_and(is_real))
}

//! End-to-end sealing: HPKE in Auth mode, with X25519, HKDF-SHA256 and ChaCha20-Poly1305.

use ed25519_dalek::VerifyingKey;
use hpke::aead::ChaCha20Poly1305;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};

use crate::limits::MAX_PAYLOAD_BYTES;
use crate::{Error, Key, Result, SecretKey};

/// What sealing adds: a prefix, a key that is used once, and a tag.
pub const SEAL_BYTES: usize = 1 + 32 + 16;

const PREFIX: u8 = 0x04;
const INFO: &[u8] = b"arp-v1";

fn public(key: &Key) -> Option<<X25519 as Kem>::PublicKey> {
    let point = VerifyingKey::from_bytes(key.as_bytes()).ok()?.to_montgomery();
    Deserializable::from_bytes(point.as_bytes()).ok()
}

impl SecretKey {
    fn private(&self) -> Option<<X25519 as Kem>::PrivateKey> {
        Deserializable::from_bytes(&self.0.to_scalar_bytes()).ok()
    }

    /// Encrypts `payload` so that only `to` can read it, and knows it to be from this key.
    pub fn seal(&self, to: &Key, payload: &[u8]) -> Result<Vec<u8>> {
        Error::check_size(
            "a message that is to be sealed",
            payload.len(),
            MAX_PAYLOAD_BYTES - SEAL_BYTES,
        )?;
        let seal = || {
            let mode = OpModeS::Auth((self.private()?, public(&self.public())?));
            hpke::single_shot_seal::<ChaCha20Poly1305, HkdfSha256, X25519>(
                &mode,
                &public(to)?,
                INFO,
                payload,
                &[],
            )
            .ok()
        };
        let (once, sealed) = seal()
            .ok_or(Error::Seal("the destination is no usable Ed25519 key; check it for a typo"))?;
        Ok([&[PREFIX][..], &once.to_bytes(), &sealed].concat())
    }

    /// The payload that `from` has sealed for this key. It does not tell a replay from the first.
    pub fn unseal(&self, from: &Key, message: &[u8]) -> Result<Vec<u8>> {
        let parts = message.strip_prefix(&[PREFIX]).and_then(<[u8]>::split_first_chunk::<32>);
        let (once, sealed) = parts.ok_or(Error::Seal("the message is not sealed"))?;
        let open = || {
            let mode = OpModeR::Auth(public(from)?);
            let once = Deserializable::from_bytes(once).ok()?;
            hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, X25519>(
                &mode,
                &self.private()?,
                &once,
                INFO,
                sealed,
                &[],
            )
            .ok()
        };
        open().ok_or(Error::Seal(
            "the message was not sealed by its sender for this key, or has been changed",
        ))
    }
}

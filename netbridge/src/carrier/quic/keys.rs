//! A bridge's Ed25519 keys in the forms that iroh and TLS take.

use hivesync::{Key, KeyFormat, SecretKey};
use iroh::EndpointId;

/// What RFC 8410 puts before the 32 bytes of a private key, and of a public one.
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

fn seed(key: &SecretKey) -> [u8; 32] {
    let mut seed = [0; 32];
    hex::decode_to_slice(key.export(KeyFormat::Hex), &mut seed).expect("a seed has 32 bytes");
    seed
}

pub(super) fn iroh_secret(key: &SecretKey) -> iroh::SecretKey {
    iroh::SecretKey::from_bytes(&seed(key))
}

/// None if the bytes are no point of the curve, so that nobody can hold the key.
pub(super) fn endpoint_id(key: Key) -> Option<EndpointId> {
    EndpointId::from_bytes(key.as_bytes()).ok()
}

pub(super) fn key_of(id: EndpointId) -> Key {
    Key::from_bytes(*id.as_bytes())
}

pub(super) fn pkcs8(key: &SecretKey) -> Vec<u8> {
    [PKCS8_PREFIX, &seed(key)].concat()
}

/// The key as a certificate holds it.
pub(super) fn subject_public_key_info(key: Key) -> Vec<u8> {
    [SPKI_PREFIX, key.as_bytes()].concat()
}

//! Noise XX, bound to the bridges' Ed25519 keys.
//!
//! Each bridge draws a static Noise key when it starts, and signs that with its identity. The
//! signature travels as the payload of the message that carries the static key.

use std::io;

use hivesync::{Key, SecretKey};
use hivesync_codec::link::{Credentials, OPENING_BYTES, Packet, VERSION};
use snow::{Builder, HandshakeState, StatelessTransportState};

/// What sealing adds to a packet.
pub(super) const TAG_BYTES: usize = 16;

const PROTOCOL: &str = "Noise_XX_25519_ChaChaPoly_BLAKE2s";
/// A renewal needs no identities, since its messages travel inside the link.
const RENEWAL_PROTOCOL: &str = "Noise_NN_25519_ChaChaPoly_BLAKE2s";
const PROLOGUE: &[u8] = b"hivesync link 1";
const KEY_BYTES: usize = 32;

fn binding(static_key: &[u8]) -> Vec<u8> {
    [b"hivesync: my Noise key is ", static_key].concat()
}

fn builder<'a>() -> Result<Builder<'a>, snow::Error> {
    Builder::new(PROTOCOL.parse()?).prologue(PROLOGUE)
}

/// This bridge's side of every handshake.
pub(super) struct Identity {
    static_secret: Vec<u8>,
    credentials: Vec<u8>,
}

impl Identity {
    pub fn new(key: &SecretKey) -> io::Result<Self> {
        let pair = builder().and_then(|it| it.generate_keypair()).map_err(io::Error::other)?;
        let signature = key.sign(&binding(&pair.public));
        let credentials = Credentials { key: *key.public().as_bytes(), signature }.to_bytes();
        Ok(Self { static_secret: pair.private, credentials })
    }

    fn builder(&self) -> Option<Builder<'_>> {
        builder().and_then(|it| it.local_private_key(&self.static_secret)).ok()
    }

    /// Begins as the dialler, and returns the opening.
    pub fn open(&self) -> Option<(KeyExchange, Vec<u8>)> {
        let mut handshake = KeyExchange(Box::new(self.builder()?.build_initiator().ok()?));
        let padding = [0; OPENING_BYTES - Packet::OPENING_HEADER_BYTES - KEY_BYTES];
        let opening =
            handshake.write(&padding, |noise| Packet::Opening { version: VERSION, noise })?;
        Some((handshake, opening))
    }

    /// Begins as the listener, and returns the answer.
    pub fn answer(&self, opening: &[u8]) -> Option<(KeyExchange, Vec<u8>)> {
        let mut handshake = KeyExchange(Box::new(self.builder()?.build_responder().ok()?));
        handshake.0.read_message(opening, &mut [0; OPENING_BYTES]).ok()?;
        let answer = handshake.write(&self.credentials, |noise| Packet::Answer(noise))?;
        Some((handshake, answer))
    }

    /// The dialler's last packet.
    pub fn prove(&self, handshake: &mut KeyExchange) -> Option<Vec<u8>> {
        handshake.write(&self.credentials, |noise| Packet::Proof(noise))
    }
}

/// One side's state in a Noise handshake.
pub(super) struct KeyExchange(Box<HandshakeState>);

impl KeyExchange {
    fn write(&mut self, payload: &[u8], wrap: fn(&[u8]) -> Packet<'_>) -> Option<Vec<u8>> {
        let mut noise = [0; 2 * OPENING_BYTES];
        let mut packet = Vec::new();
        let len = self.0.write_message(payload, &mut noise).ok()?;
        wrap(&noise[..len]).write(&mut packet);
        Some(packet)
    }

    /// Reads the other's last message, and returns who that is. After a forgery, the true message
    /// can still be read.
    pub fn identify(&mut self, noise: &[u8]) -> Option<Key> {
        let mut payload = [0; OPENING_BYTES];
        let len = self.0.read_message(noise, &mut payload).ok()?;
        let Credentials { key, signature } = Credentials::parse(&payload[..len]).ok()?;
        let key = Key::from_bytes(key);
        let bound = binding(self.0.get_remote_static()?);
        key.verifies(&bound, &signature).then_some(key)
    }

    pub fn finish(self) -> Option<Cipher> {
        let hash = self.0.get_handshake_hash().to_vec();
        let dialled = self.0.is_initiator();
        let keys = self.0.into_stateless_transport_mode().ok()?;
        Some(Cipher { keys: Some(keys), spare: None, is_spare_newer: false, hash, dialled })
    }
}

/// The dialler's side of a renewal of the keys.
pub(super) struct Renewal(Box<HandshakeState>);

fn renewal_message(state: &mut HandshakeState) -> Option<Vec<u8>> {
    let mut message = [0; KEY_BYTES + TAG_BYTES];
    let len = state.write_message(&[], &mut message).ok()?;
    Some(message[..len].into())
}

/// The keys of one link.
pub(super) struct Cipher {
    /// None where QUIC does the encrypting.
    keys: Option<StatelessTransportState>,
    /// The last keys, for packets that are late, or the next ones, until the dialler uses them.
    spare: Option<Box<StatelessTransportState>>,
    is_spare_newer: bool,
    hash: Vec<u8>,
    /// Whether this side dialled.
    pub dialled: bool,
}

impl Cipher {
    /// It seals nothing, and binds the greetings to keying material that TLS has exported.
    #[cfg(feature = "quic")]
    pub fn of_tls(binding: [u8; 32], dialled: bool) -> Self {
        Self { keys: None, spare: None, is_spare_newer: false, hash: binding.into(), dialled }
    }

    /// What the application key of the dialler, or of the listener, signs. It fits no other link or side.
    pub fn challenge(&self, of_dialler: bool) -> Vec<u8> {
        [b"hivesync: my hive is at this end of ", &self.hash[..], &[of_dialler.into()]].concat()
    }

    /// Tells this link from the listener's others. It is no secret.
    pub fn link_id(&self) -> u64 {
        self.hash.first_chunk().copied().map_or(0, u64::from_be_bytes)
    }

    fn renewal_state(&self, generation: u64) -> Option<HandshakeState> {
        let prologue = [b"hivesync rekey ", &self.hash[..], &generation.to_be_bytes()].concat();
        let builder = Builder::new(RENEWAL_PROTOCOL.parse().ok()?).prologue(&prologue).ok()?;
        if self.dialled { builder.build_initiator().ok() } else { builder.build_responder().ok() }
    }

    /// For the dialler. Also returns its message.
    pub fn begin_renewal(&self, generation: u64) -> Option<(Renewal, Vec<u8>)> {
        let mut state = self.renewal_state(generation)?;
        let message = renewal_message(&mut state)?;
        Some((Renewal(Box::new(state)), message))
    }

    /// For the listener, which takes up the new keys when the dialler does. Returns its answer.
    pub fn answer_renewal(&mut self, generation: u64, message: &[u8]) -> Option<Vec<u8>> {
        let mut state = self.renewal_state(generation)?;
        state.read_message(message, &mut []).ok()?;
        let answer = renewal_message(&mut state)?;
        self.spare = Some(Box::new(state.into_stateless_transport_mode().ok()?));
        self.is_spare_newer = true;
        Some(answer)
    }

    /// Whether the listener has answered, and the dialler has yet to use the new keys.
    pub fn is_renewing(&self) -> bool {
        self.is_spare_newer
    }

    /// For the dialler, which seals with the new keys from now on.
    pub fn finish_renewal(&mut self, Renewal(mut state): Renewal, answer: &[u8]) -> Option<()> {
        state.read_message(answer, &mut []).ok()?;
        let keys = state.into_stateless_transport_mode().ok()?;
        self.spare = self.keys.replace(keys).map(Box::new);
        Some(())
    }

    /// Appends the ciphertext. No `number` may be used twice.
    #[inline]
    pub fn seal(&self, number: u64, plaintext: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + plaintext.len() + TAG_BYTES, 0);
        let keys = self.keys.as_ref().expect("a link over QUIC seals no packet");
        let sealed = keys.write_message(number, plaintext, &mut out[start..]);
        sealed.expect("a packet is shorter than Noise allows");
    }

    /// Decrypts into `buffer`.
    #[inline]
    pub fn open<'a>(
        &mut self,
        number: u64,
        sealed: &[u8],
        buffer: &'a mut Vec<u8>,
    ) -> Option<&'a [u8]> {
        if sealed.len() < TAG_BYTES {
            return None;
        }
        buffer.resize(buffer.len().max(sealed.len()), 0);
        let keys = self.keys.as_mut()?;
        if let Ok(len) = keys.read_message(number, sealed, buffer) {
            return Some(&buffer[..len]);
        }
        let spare = self.spare.as_mut()?;
        let len = spare.read_message(number, sealed, buffer).ok()?;
        if std::mem::take(&mut self.is_spare_newer) {
            std::mem::swap(keys, spare);
        }
        Some(&buffer[..len])
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    fn noise(packet: &[u8]) -> &[u8] {
        match Packet::parse(packet).unwrap() {
            Packet::Opening { noise, .. } | Packet::Answer(noise) | Packet::Proof(noise) => noise,
            other => panic!("{other:?}"),
        }
    }

    /// The dialler's and the listener's.
    pub fn linked_ciphers() -> [Cipher; 2] {
        let [dialler, listener] =
            [1, 2].map(|seed| Identity::new(&SecretKey::from_seed(&[seed; 32])).unwrap());
        let (mut out, opening) = dialler.open().unwrap();
        let (mut back, answer) = listener.answer(noise(&opening)).unwrap();
        out.identify(noise(&answer)).unwrap();
        back.identify(noise(&dialler.prove(&mut out).unwrap())).unwrap();
        [out, back].map(|exchange| exchange.finish().unwrap())
    }
}

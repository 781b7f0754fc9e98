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
        Some(Cipher { keys: self.0.into_stateless_transport_mode().ok()?, hash, dialled })
    }
}

/// The keys of one link.
pub(super) struct Cipher {
    keys: StatelessTransportState,
    hash: Vec<u8>,
    /// Whether this side dialled.
    pub dialled: bool,
}

impl Cipher {
    /// What the application key of the dialler, or of the listener, signs. It fits no other link or side.
    pub fn challenge(&self, of_dialler: bool) -> Vec<u8> {
        [b"hivesync: my hive is at this end of ", &self.hash[..], &[of_dialler.into()]].concat()
    }

    /// Appends the ciphertext. No `number` may be used twice.
    #[inline]
    pub fn seal(&self, number: u64, plaintext: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + plaintext.len() + TAG_BYTES, 0);
        let sealed = self.keys.write_message(number, plaintext, &mut out[start..]);
        sealed.expect("a packet is shorter than Noise allows");
    }

    /// Decrypts into `buffer`.
    #[inline]
    pub fn open<'a>(
        &self,
        number: u64,
        sealed: &[u8],
        buffer: &'a mut Vec<u8>,
    ) -> Option<&'a [u8]> {
        buffer.resize(buffer.len().max(sealed.len()), 0);
        let len =
            (sealed.len() >= TAG_BYTES).then(|| self.keys.read_message(number, sealed, buffer));
        Some(&buffer[..len?.ok()?])
    }
}

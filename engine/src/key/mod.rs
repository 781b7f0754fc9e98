//! A node's identity: an Ed25519 key pair.

pub(crate) mod parse;
mod text;

use std::fmt;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};

pub use self::text::KeyFormat;
use crate::{Error, Result};

/// A node's address: an Ed25519 public key. It prints as base58, and parses from any [`KeyFormat`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key([u8; 32]);

impl Key {
    /// The key that has these bytes.
    pub const fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The key's bytes.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Whether `signature` is this key's of `message`. Weak keys never verify.
    pub fn verifies(&self, message: &[u8], signature: &[u8; 64]) -> bool {
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| key.verify_strict(message, &Signature::from_bytes(signature)))
            .is_ok()
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.to_text(KeyFormat::Base58))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Key({self})")
    }
}

/// The secret half of a [`Key`]. Its file is the 32 bytes of the seed. It parses from any [`KeyFormat`].
#[derive(Clone)]
pub struct SecretKey(pub(crate) SigningKey);

fn file_error(path: &Path, problem: impl ToString) -> Error {
    Error::BadKey { path: Some(path.into()), problem: problem.to_string() }
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|cause| Error::BadKey {
        path: None,
        problem: format!("the system gave no random bytes: {cause}"),
    })?;
    Ok(bytes)
}

impl SecretKey {
    /// A new random key.
    pub fn generate() -> Result<Self> {
        Ok(Self::from_seed(&random()?))
    }

    /// The key that has this seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// Reads a key file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut seed = Vec::new();
        File::open(path).and_then(|file| file.take(33).read_to_end(&mut seed)).map_err(
            |cause| match cause.kind() {
                io::ErrorKind::NotFound => {
                    file_error(path, "there is none; make one with `hivesync keygen`")
                }
                _ => file_error(path, cause),
            },
        )?;
        let problem = "it does not hold exactly 32 raw bytes; make one with `hivesync keygen`, whose \
                       --import takes a key as text";
        Ok(Self::from_seed(&seed.try_into().map_err(|_| file_error(path, problem))?))
    }

    /// Writes a key file that only its owner can read. It never replaces a file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let mut file = match OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)
        {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                return Err(file_error(
                    path,
                    "it exists, and is left as it is; choose another path",
                ));
            }
            opened => opened.map_err(|cause| file_error(path, cause))?,
        };
        file.write_all(self.0.as_bytes()).and_then(|()| file.sync_all()).map_err(|cause| {
            let _ = fs::remove_file(path);
            file_error(path, cause)
        })
    }

    /// The Ed25519 signature of `message`.
    pub fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }

    /// The public half.
    pub fn public(&self) -> Key {
        Key(self.0.verifying_key().to_bytes())
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "SecretKey(of {})", self.public())
    }
}

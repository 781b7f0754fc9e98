//! A node's identity: an Ed25519 key pair.

use std::fmt;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::str::FromStr;

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};

use crate::{Error, Result};

/// A node's address: an Ed25519 public key. As text it is base58.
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

    pub(crate) fn from_base58(text: &str) -> Option<Self> {
        let mut bytes = [0; 32];
        let fits = (32..=44).contains(&text.len()) && bs58::decode(text).onto(&mut bytes) == Ok(32);
        fits.then_some(Self(bytes))
    }
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_base58(text).ok_or_else(|| {
            let text: String = text.chars().take(80).collect();
            let problem =
                format!("{text:?} is not a key: give the base58 that `hivesync keygen` prints");
            Error::BadKey { path: None, problem }
        })
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&bs58::encode(self.0).into_string())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Key({self})")
    }
}

/// The secret half of a [`Key`]. Its file is the 32 bytes of the seed.
#[derive(Clone)]
pub struct SecretKey(pub(crate) SigningKey);

fn file_error(path: &Path, problem: impl ToString) -> Error {
    Error::BadKey { path: Some(path.into()), problem: problem.to_string() }
}

impl SecretKey {
    /// A new random key.
    pub fn generate() -> Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|cause| Error::BadKey {
            path: None,
            problem: format!("the system gave no random bytes for a key: {cause}"),
        })?;
        Ok(Self::from_seed(&seed))
    }

    /// The key that has this seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// Reads a key file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut seed) = (path.as_ref(), Vec::new());
        File::open(path).and_then(|file| file.take(33).read_to_end(&mut seed)).map_err(
            |cause| match cause.kind() {
                io::ErrorKind::NotFound => {
                    file_error(path, "there is none; make one with `hivesync keygen`")
                }
                _ => file_error(path, cause),
            },
        )?;
        let problem = "it does not hold exactly 32 raw bytes; make one with `hivesync keygen`";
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

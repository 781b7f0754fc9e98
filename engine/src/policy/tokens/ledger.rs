//! What a checker of tokens remembers: which have been revoked, and how often each has been used.

use std::collections::HashSet;
use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use super::{Terms, Token};
use crate::disk::{PRIVATE, create_directories, replace};
use crate::{Error, Key, Result, time};

/// A delegation's signature, which identifies it.
pub(crate) type Signature = [u8; 64];

/// How long the count of an expired token is kept, in case the clock is ahead.
const KEPT_AFTER_EXPIRY: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Debug, Default)]
struct Shared {
    directory: Option<PathBuf>,
    /// Each with the root that has revoked it.
    revoked: RwLock<HashSet<(Key, Signature)>>,
}

/// The revocations that a checker knows of, and with a directory also its use counts. Its clones
/// are the same ledger. The default one is empty, and lasts only as long as the program.
#[derive(Debug, Clone, Default)]
pub struct Ledger(Arc<Shared>);

impl PartialEq for Ledger {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Ledger {}

pub(crate) fn signature_text(signature: &Signature) -> String {
    bs58::encode(signature).into_string()
}

pub(crate) fn parse_signature(text: &str) -> Option<Signature> {
    let mut signature = [0; 64];
    (bs58::decode(text).onto(&mut signature).ok()? == signature.len()).then_some(signature)
}

fn parse_revocation(file: &str) -> Option<(Key, Signature)> {
    let (root, signature) = file.strip_suffix(".revoked")?.split_once('-')?;
    Some((root.parse().ok()?, parse_signature(signature)?))
}

fn is_long_expired(file: &str) -> Option<bool> {
    let (expires_ns, _) = file.strip_suffix(".uses")?.split_once('-')?;
    Some(time::from_ns(expires_ns.parse().ok()?).elapsed().ok()? > KEPT_AFTER_EXPIRY)
}

/// Overwrites a number of one width in place, so that no kill leaves the file empty.
fn write_count(path: &Path, count: u64) -> io::Result<()> {
    path.parent().map_or(Ok(()), |directory| create_directories(directory, PRIVATE))?;
    let file = OpenOptions::new().write(true).create(true).truncate(false).open(path)?;
    file.write_all_at(format!("{count:020}\n").as_bytes(), 0)
}

impl Ledger {
    /// A ledger that is kept in this directory, which it creates once there is something to keep.
    /// Give each checker a directory of its own.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        let path = directory.as_ref();
        Self::read(path)
            .map_err(|cause| Error::Ledger { path: path.into(), problem: cause.to_string() })
    }

    fn read(directory: &Path) -> io::Result<Self> {
        let directory = std::path::absolute(directory)?;
        let entries = match fs::read_dir(&directory) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
            entries => entries?.collect::<io::Result<_>>()?,
        };
        let mut revoked = HashSet::new();
        for entry in entries {
            let name = entry.file_name().to_string_lossy().into_owned();
            revoked.extend(parse_revocation(&name));
            if is_long_expired(&name) == Some(true) {
                let _ = fs::remove_file(entry.path());
            }
        }
        Ok(Self(Arc::new(Shared { directory: Some(directory), revoked: revoked.into() })))
    }

    /// Whether this token's root has revoked it, or a token that it was delegated from.
    pub fn is_revoked(&self, token: &Token) -> bool {
        let revoked = self.0.revoked.read().unwrap_or_else(PoisonError::into_inner);
        token.signatures().any(|signature| revoked.contains(&(token.root(), *signature)))
    }

    /// Notes that a token's root has revoked it. A revocation cannot be taken back.
    pub fn revoke(&self, token: &Token) {
        self.revoke_delegation(token.root(), token.last_signature());
    }

    pub(crate) fn revoke_delegation(&self, root: Key, signature: &Signature) {
        let mut revoked = self.0.revoked.write().unwrap_or_else(PoisonError::into_inner);
        let is_new = revoked.insert((root, *signature));
        drop(revoked);
        if let Some(directory) = self.0.directory.as_ref().filter(|_| is_new) {
            let path = directory.join(format!("{root}-{}.revoked", signature_text(signature)));
            if let Err(cause) =
                create_directories(directory, PRIVATE).and_then(|()| replace(&path, &[]))
            {
                tracing::warn!(
                    "a revocation cannot be kept in {directory:?} for the next start: {cause}"
                );
            }
        }
    }

    fn count_file(&self, signature: &Signature, terms: &Terms) -> Option<PathBuf> {
        let expires_ns = terms.expires.map_or(u64::MAX, time::to_ns);
        let directory = self.0.directory.as_ref()?;
        Some(directory.join(format!("{expires_ns}-{}.uses", signature_text(signature))))
    }

    /// How often a delegation was used, as far as its file says.
    pub(super) fn uses(&self, signature: &Signature, terms: &Terms) -> u64 {
        let text = self.count_file(signature, terms).and_then(|path| fs::read_to_string(path).ok());
        text.and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }

    /// It does not wait for the disk, since a link or an emergency stop would wait with it.
    pub(super) fn set_uses(
        &self,
        signature: &Signature,
        terms: &Terms,
        count: u64,
    ) -> io::Result<()> {
        self.count_file(signature, terms).map_or(Ok(()), |path| write_count(&path, count))
    }
}

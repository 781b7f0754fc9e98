//! What a checker of tokens remembers: which have been revoked, and how often each has been used.

use std::collections::HashSet;
use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant, SystemTime};

use super::{MAX_COUNTED_DELEGATIONS, Terms, Token};
use crate::disk::{PRIVATE, create_directories, replace};
use crate::{Error, Key, Result, time};

/// A delegation's signature, which identifies it.
pub(crate) type Signature = [u8; 64];

/// The least time between two searches for the counts of expired tokens.
const PRUNE_INTERVAL: Duration = Duration::from_secs(60);

/// The files of use counts. They are pruned only at their limit, so that a clock which is ahead
/// seldom removes one that is still needed.
#[derive(Debug, Default)]
struct CountFiles {
    count: usize,
    pruned_at: Option<Instant>,
}

impl CountFiles {
    fn make_room(&mut self, directory: &Path) -> io::Result<()> {
        let is_due = self.pruned_at.is_none_or(|at| at.elapsed() > PRUNE_INTERVAL);
        if self.count >= MAX_COUNTED_DELEGATIONS && is_due {
            self.pruned_at = Some(Instant::now());
            for entry in fs::read_dir(directory)?.flatten() {
                let has_expired = expiry_of(&entry.file_name().to_string_lossy())
                    .is_some_and(|it| it < SystemTime::now());
                if has_expired && fs::remove_file(entry.path()).is_ok() {
                    self.count = self.count.saturating_sub(1);
                }
            }
        }
        if self.count >= MAX_COUNTED_DELEGATIONS {
            return Err(io::Error::other(format!(
                "{directory:?} has its limit of {MAX_COUNTED_DELEGATIONS} counts; give counted tokens an expiry"
            )));
        }
        self.count += 1;
        Ok(())
    }
}

#[derive(Debug, Default)]
struct Shared {
    directory: Option<PathBuf>,
    count_files: Mutex<CountFiles>,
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

/// When the token of a file of counts expires.
fn expiry_of(file: &str) -> Option<SystemTime> {
    let (expires_ns, _) = file.strip_suffix(".uses")?.split_once('-')?;
    expires_ns.parse().ok().map(time::from_ns)
}

/// Overwrites a number of one width in place, so that no kill leaves the file empty.
fn write_count(path: &Path, count: u64) -> io::Result<()> {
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
        let (mut revoked, mut count_files) = (HashSet::new(), CountFiles::default());
        for entry in entries {
            let name = entry.file_name().to_string_lossy().into_owned();
            revoked.extend(parse_revocation(&name));
            count_files.count += usize::from(expiry_of(&name).is_some());
        }
        Ok(Self(Arc::new(Shared {
            directory: Some(directory),
            count_files: count_files.into(),
            revoked: revoked.into(),
        })))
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
        let Some((path, directory)) =
            self.count_file(signature, terms).zip(self.0.directory.as_ref())
        else {
            return Ok(());
        };
        if !path.exists() {
            create_directories(directory, PRIVATE)?;
            self.0
                .count_files
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .make_room(directory)?;
        }
        write_count(&path, count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_their_limit_the_counts_of_expired_tokens_make_room_and_no_others() {
        let hive = hivesync_testkit::TestHive::new();
        let names = ["1-expired.uses".into(), format!("{}-lasting.uses", u64::MAX)];
        let paths = names.map(|name: String| hive.scratch().join(name));
        paths.iter().for_each(|path| write_count(path, 1).unwrap());
        let mut files = CountFiles { count: MAX_COUNTED_DELEGATIONS - 1, pruned_at: None };
        let mut add =
            || (files.make_room(hive.scratch()).is_ok(), paths.each_ref().map(|it| it.exists()));
        assert_eq!(
            [add(), add(), add()],
            [(true, [true, true]), (true, [false, true]), (false, [false, true])]
        );
    }
}

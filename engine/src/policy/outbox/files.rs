//! An outbox's directory: its key, and one file for each message, named by its number.
//!
//! Removing a file needs no free space, so an outbox empties even on a full disk.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;

use hivesync_codec::durable::Stored;

use crate::disk::{replace, take_directory, with_suffix};
use crate::limits::MAX_PAYLOAD_BYTES;
use crate::{Error, Result, SecretKey};

const KEY: &str = "outbox.key";
const SUFFIX: &str = ".message";

#[derive(Debug)]
pub(super) struct Files {
    path: PathBuf,
    /// Open for as long as this outbox has the directory to itself.
    directory: File,
}

fn number_of(name: &str) -> Option<u64> {
    let digits = name.strip_suffix(SUFFIX)?;
    digits.parse().ok().filter(|&number| number < 1 << 63 && digits == format!("{number:020}"))
}

fn is_shortage(cause: &io::Error) -> bool {
    // ENFILE and EMFILE, for which the standard library has no kind.
    cause.kind() == io::ErrorKind::OutOfMemory || matches!(cause.raw_os_error(), Some(23 | 24))
}

impl Files {
    /// Also returns the outbox's key.
    pub fn open(path: PathBuf) -> Result<(Self, SecretKey)> {
        let taken = take_directory(&path, "outbox").and_then(|directory| {
            Ok((std::path::absolute(&path).map_err(|cause| cause.to_string())?, directory))
        });
        let (path, directory) = taken.map_err(|problem| Error::Outbox { path, problem })?;
        let files = Self { path, directory };
        let key = files.key()?;
        Ok((files, key))
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        Error::Outbox { path: self.path.clone(), problem: problem.to_string() }
    }

    /// Senders have signed this key, so receivers would refuse their messages under any other.
    fn key(&self) -> Result<SecretKey> {
        let path = self.path.join(KEY);
        if path.exists() {
            return SecretKey::load(path);
        }
        if !self.numbers()?.is_empty() {
            return Err(self.error(format!(
                "it has messages but no {KEY}; restore that file, or move the messages away"
            )));
        }
        let key = SecretKey::generate()?;
        let draft = with_suffix(&path, ".new");
        let _ = fs::remove_file(&draft);
        key.save(&draft)?;
        let kept = fs::rename(draft, path).and_then(|()| self.sync());
        kept.map(|()| key).map_err(|cause| self.error(format!("cannot keep its key: {cause}")))
    }

    /// The numbers of its messages, in order. It removes what a kill has left half written.
    pub fn numbers(&self) -> Result<Vec<u64>> {
        let unlisted = |cause| self.error(format!("cannot list it: {cause}"));
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.path).map_err(unlisted)? {
            let entry = entry.map_err(unlisted)?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.strip_suffix(".new").and_then(number_of).is_some() {
                let _ = fs::remove_file(entry.path());
            }
            numbers.extend(number_of(&name));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    fn path_of(&self, number: u64) -> PathBuf {
        self.path.join(format!("{number:020}{SUFFIX}"))
    }

    /// Returns once the file is on disk.
    pub fn write(&self, number: u64, bytes: &[u8]) -> io::Result<()> {
        // Its sender will be told of a failure, so it must not come back at the next start.
        replace(&self.path_of(number), bytes).inspect_err(|_| self.remove(number))
    }

    /// Moves the time at which a message was stored, if it is still there.
    pub fn restamp(&self, number: u64, step_ns: i64) -> Result<()> {
        let bytes = self.read(number)?;
        let Ok(mut stored) = Stored::parse(&bytes) else { return Ok(()) };
        stored.stored_at_ns = stored.stored_at_ns.saturating_add_signed(step_ns);
        let written = replace(&self.path_of(number), &stored.to_bytes());
        written.map_err(|cause| self.error(format!("cannot correct a message's time: {cause}")))
    }

    /// A file that has gone or cannot be read is empty, which is damage like any other. This fails
    /// only while the process is short of memory or descriptors.
    pub fn read(&self, number: u64) -> Result<Vec<u8>> {
        let (path, mut bytes) = (self.path_of(number), Vec::new());
        let file = File::open(&path).map(|file| file.take(2 * MAX_PAYLOAD_BYTES as u64));
        match file.and_then(|mut file| file.read_to_end(&mut bytes)) {
            Ok(_) => Ok(bytes),
            Err(cause) if is_shortage(&cause) => {
                Err(self.error(format!("cannot read {path:?}: {cause}")))
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            Err(cause) => {
                tracing::warn!("cannot read {path:?}: {cause}");
                Ok(Vec::new())
            }
        }
    }

    pub fn remove(&self, number: u64) {
        let path = self.path_of(number);
        if let Err(cause) = fs::remove_file(&path)
            && cause.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!("cannot remove {path:?}, so it comes again after a restart: {cause}");
        }
    }

    /// Keeps a damaged file under another name, for whoever wants to look into it.
    pub fn set_aside(&self, number: u64, problem: impl std::fmt::Display) {
        let path = self.path_of(number);
        // The time, since numbers are used again once the outbox is empty.
        let now_ns = crate::time::to_ns(std::time::SystemTime::now());
        let aside = with_suffix(&path, &format!(".damaged-{now_ns}"));
        match fs::rename(&path, &aside) {
            Ok(()) => {
                tracing::warn!("a message cannot be delivered, and is now {aside:?}: {problem}")
            }
            Err(cause) => tracing::warn!("the message {path:?} cannot be delivered: {cause}"),
        }
    }

    /// Makes removals last through a power cut.
    pub fn sync(&self) -> io::Result<()> {
        self.directory.sync_all()
    }
}

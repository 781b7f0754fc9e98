//! What can go wrong with a hive's files and memory.

use std::io;
use std::path::PathBuf;

/// The result of an operation on a hive.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A fault of the hive's directory or its shared memory.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A system call failed.
    #[error("cannot {action} {path:?}: {cause}{}", remedy(cause))]
    #[non_exhaustive]
    Io {
        /// The action that was tried.
        action: &'static str,
        /// The file or directory that it was tried on.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
    /// File permissions keep this user out.
    #[error(
        "permission denied: {path:?} belongs to {owner}. Run as that user, choose another hive, \
         or have the owner join with HIVESYNC_GROUP set to a group that you share"
    )]
    #[non_exhaustive]
    Denied {
        /// The file or directory.
        path: PathBuf,
        /// Its user, group and mode.
        owner: String,
    },
    /// The directory would let strangers in.
    #[error("refusing the hive directory {path:?}: {problem}, or choose another hive")]
    #[non_exhaustive]
    Exposed {
        /// The directory.
        path: PathBuf,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// No group has this name or number.
    #[error("there is no group {0:?}; give the name or number of an existing one")]
    UnknownGroup(String),
    /// The file system is too full for a new segment.
    #[error(
        "no room in {path:?}: {need_bytes} bytes are needed and {free_bytes} are free. Run \
         `hivesync clean`, or enlarge it (Docker: --shm-size)"
    )]
    #[non_exhaustive]
    NoRoom {
        /// The hive's directory.
        path: PathBuf,
        /// The segment's size.
        need_bytes: u64,
        /// What the file system has left.
        free_bytes: u64,
    },
    /// Another version of hivesync made the file.
    #[error(
        "{path:?} has format version {found} and this program has version {expected}. Use one \
         version in a hive: stop the others and run `hivesync clean`, or choose another hive"
    )]
    #[non_exhaustive]
    Version {
        /// The file.
        path: PathBuf,
        /// Its version.
        found: u32,
        /// This program's version.
        expected: u32,
    },
    /// Shared memory holds what no correct process would write.
    #[error(
        "shared memory is damaged ({0}). Look for a process that writes out of bounds; if this \
         lasts, stop the hive's processes and run `hivesync clean`"
    )]
    Corrupt(&'static str),
    /// All slots of some kind are taken by live processes.
    #[error("the limit of {limit} {what} is reached; close one first")]
    #[non_exhaustive]
    Limit {
        /// What ran out.
        what: &'static str,
        /// How many there can be.
        limit: usize,
    },
    /// A live node already has a name, key or table that only one node can have.
    #[error("{what} is taken by {holder}; stop that one first, or choose another")]
    #[non_exhaustive]
    Taken {
        /// What was asked for.
        what: String,
        /// The node that has it.
        holder: String,
    },
    /// A file was deleted while this node used it, so new processes cannot find it.
    #[error(
        "{0:?} was removed while in use, which splits the hive; join again. If logind removed it, \
         set RemoveIPC=no in logind.conf"
    )]
    Removed(PathBuf),
    /// iceoryx2 has refused something of a bulk topic.
    #[error("iceoryx2 service {service:?}: {problem}")]
    #[non_exhaustive]
    Bulk {
        /// The service's name.
        service: String,
        /// The cause and the remedy.
        problem: String,
    },
    /// The handle came from before a `fork`.
    #[error("this handle belongs to the process that forked this one; join the hive anew")]
    Forked,
}

impl Error {
    /// The error for having reached the `limit` on `what`.
    #[doc(hidden)]
    pub fn limit(what: &'static str, limit: usize) -> Self {
        Self::Limit { what, limit }
    }
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.raw_os_error() {
        Some(libc::EMFILE) => "; raise `ulimit -n`",
        Some(libc::ENOMEM) => "; free memory, or raise `ulimit -v` or vm.max_map_count",
        Some(libc::EROFS | libc::ENOTDIR) => "; choose a hive directory that can be written",
        _ => "",
    }
}

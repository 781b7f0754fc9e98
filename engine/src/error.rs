//! Everything that can go wrong.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::fault::Fault;
use crate::{FieldSpec, FieldType, FormatError, HiveError};

/// The result of any operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. It changed nothing, and the handle stays usable.
///
/// The outcomes of everyday polling and sending allocate nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The time-out passed first.
    #[error("timed out")]
    TimedOut,
    /// The receiver has not read enough to make room, or the link to it is only now opening.
    #[error("{}; wait and retry", why_full(node, *linking))]
    #[non_exhaustive]
    Full {
        /// The destination, as it was given.
        node: Arc<str>,
        /// Whether the cause is a link that opens on demand and is not up yet.
        linking: bool,
    },
    /// No live node has this name or key.
    #[error("{node:?} is offline: {}", why_offline(node, hive))]
    #[non_exhaustive]
    Offline {
        /// The destination, as it was given.
        node: Arc<str>,
        /// The path and id of the hive in which it was looked for.
        hive: Arc<str>,
        /// How many delivered messages it left unread. Each is reported once.
        unread: u64,
    },
    /// No live node has the capability.
    #[error(
        "no node that the hive {hive} can reach has the capability {capability:?}; see `hivesync ls`"
    )]
    #[non_exhaustive]
    NobodyCan {
        /// The capability.
        capability: Arc<str>,
        /// The path and id of the hive in which it was looked for.
        hive: Arc<str>,
    },
    /// The node has joined without requests.
    #[error(
        "{node:?} takes no requests; its program must join with `requests()`, as `hivesync answer` does"
    )]
    #[non_exhaustive]
    NoRequests {
        /// The node.
        node: Arc<str>,
    },
    /// A message has a time to live, but its route could not enforce that.
    #[error(
        "a message to {node:?} cannot have a time to live, since it goes through a relay or an \
         older bridge; upgrade that bridge, or send it without"
    )]
    #[non_exhaustive]
    NoTimeToLive {
        /// The destination, as it was given.
        node: Arc<str>,
    },
    /// The other node has refused or failed a request or a stream.
    #[error(transparent)]
    Fault(#[from] Fault),
    /// An event or a token breaks a rule, or a store or an outbox cannot keep what it is given.
    #[error("{problem}")]
    #[non_exhaustive]
    Rejected {
        /// Which rule.
        reason: Reason,
        /// The cause and the remedy. It may come from another node, and so be any text.
        problem: String,
    },
    /// An event store's files cannot be opened or read.
    #[error("event store {path:?}: {problem}")]
    #[non_exhaustive]
    Store {
        /// Its directory.
        path: PathBuf,
        /// What is wrong.
        problem: String,
    },
    /// An outbox's directory cannot be opened or read.
    #[error("outbox {path:?}: {problem}")]
    #[non_exhaustive]
    Outbox {
        /// Its directory.
        path: PathBuf,
        /// What is wrong.
        problem: String,
    },
    /// The directory of a ledger of tokens cannot be read.
    #[error("cannot read the ledger of tokens {path:?}: {problem}")]
    #[non_exhaustive]
    Ledger {
        /// The directory.
        path: PathBuf,
        /// What is wrong.
        problem: String,
    },
    /// A message cannot be sealed for a key, or opened.
    #[error("{0}")]
    Seal(&'static str),
    /// A size is past its limit.
    #[error("{what} is {size} bytes, past the limit of {limit}")]
    #[non_exhaustive]
    Oversize {
        /// What was measured.
        what: &'static str,
        /// Its size.
        size: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// Nothing has been committed to the table yet.
    #[error("table {table:?} has no tick yet in the hive {hive}; start its writer, or wait for it")]
    #[non_exhaustive]
    NoTick {
        /// The table.
        table: Arc<str>,
        /// The path and id of the hive in which it was looked for.
        hive: Arc<str>,
    },
    /// The table's newest tick is older than the read allows.
    #[error(
        "table {table:?} is stale: its newest tick is {age:.3?} old, and {max_age:?} is allowed; \
         look at its writer, and at the link if it has one"
    )]
    #[non_exhaustive]
    Stale {
        /// The table.
        table: Arc<str>,
        /// How long ago its newest tick was committed.
        age: Duration,
        /// What the read allows.
        max_age: Duration,
    },
    /// The table keeps no history, or that has no tick yet.
    #[error("table {table:?} has no history; {}", how_to_get_history(table))]
    #[non_exhaustive]
    NoHistory {
        /// The table.
        table: Arc<str>,
    },
    /// A source time is older than the table's history, or newer than its newest tick.
    #[error("table {table:?} has no value at {time_ns} ns, {}", why_outside(*time_ns, kept, *is_full))]
    #[non_exhaustive]
    OutsideHistory {
        /// The table.
        table: Arc<str>,
        /// The time that was asked for.
        time_ns: i64,
        /// The times that could be looked up at that moment.
        kept: RangeInclusive<i64>,
        /// Whether the history is shorter than its writer has asked for, for want of bytes.
        is_full: bool,
    },
    /// The table's writer has left or died, and all its ticks have been read. This error comes
    /// once, and not at all if another writer has already taken over. Keep reading to follow the
    /// next writer.
    #[error("the writer of table {table:?} is gone; its last values stay until another takes over")]
    #[non_exhaustive]
    WriterGone {
        /// The table.
        table: Arc<str>,
    },
    /// The peer does not export this table or topic. A read that waits gets this error once for
    /// each refusal. Keep reading, and the data comes if the peer starts to export it.
    #[error("the peer does not export {name:?}; add it to the export patterns over there")]
    #[non_exhaustive]
    Refused {
        /// The table or topic.
        name: Arc<str>,
    },
    /// A bridge cannot carry this table or topic of a peer, and keeps trying. A read that waits
    /// gets this error once for each failure. Keep reading, and the data comes if the bridge
    /// succeeds.
    #[error("the bridge cannot mirror {name:?}: {cause}")]
    #[non_exhaustive]
    NotMirrored {
        /// The table or topic.
        name: Arc<str>,
        /// Why, in short. The bridge's log has more. It may be any text.
        cause: String,
    },
    /// The table has no such field.
    #[error("table {table:?} has no field {field:?}")]
    #[non_exhaustive]
    UnknownField {
        /// The table.
        table: Arc<str>,
        /// The name that was asked for.
        field: Arc<str>,
    },
    /// The field has another type or length.
    #[error("field {field:?} of table {table:?} is {actual}, not {asked}")]
    #[non_exhaustive]
    WrongType {
        /// The table.
        table: Arc<str>,
        /// The field.
        field: Arc<str>,
        /// What it is.
        actual: String,
        /// What was asked for.
        asked: String,
    },
    /// A program declares another type or unit for a field than its writer does, or declares a field
    /// that its writer lacks.
    #[error("{name:?}: {cause}")]
    #[non_exhaustive]
    Mismatch {
        /// The table or topic.
        name: Arc<str>,
        /// The field, and both sides.
        cause: Box<FormatError>,
    },

    /// A value does not fit its field, or what was received is not a value of its type.
    #[error("{name:?}: {cause}")]
    #[non_exhaustive]
    BadValue {
        /// The table or topic.
        name: Arc<str>,
        /// The field, and what is wrong.
        cause: Box<FormatError>,
    },

    /// There is no such table, topic or parameter, or its peer does not export it.
    #[error("there is no {what} {name:?}; see `hivesync {}`", listing_command(what))]
    #[non_exhaustive]
    NotFound {
        /// What was looked for.
        what: &'static str,
        /// Its name.
        name: Arc<str>,
    },

    /// A parameter cannot be given a value, so none of those that were set with it has changed.
    #[error("parameter {name:?} was refused: {reason}")]
    #[non_exhaustive]
    ParamRefused {
        /// The parameter, after its node's name.
        name: Arc<str>,
        /// Why. It may come from another node.
        reason: String,
    },

    /// A name breaks a rule.
    #[error("bad {what} name {name:?}: {problem}")]
    #[non_exhaustive]
    BadName {
        /// What it was to name.
        what: &'static str,
        /// The name, cut short if it is very long.
        name: String,
        /// The rule.
        problem: String,
    },
    /// A key cannot be made, read or saved.
    #[error("{}{problem}", path.as_ref().map_or_else(String::new, |path| format!("key file {path:?}: ")))]
    #[non_exhaustive]
    BadKey {
        /// The key file, if there is one.
        path: Option<PathBuf>,
        /// What is wrong.
        problem: String,
    },
    /// A handle was used where it does not belong.
    #[error("{0}")]
    Misuse(&'static str),
    /// Fields or frames break a rule of the table format.
    #[error(transparent)]
    Format(#[from] FormatError),
    /// A fault of the hive's directory or its shared memory.
    #[error(transparent)]
    Hive(#[from] HiveError),
}

/// Why an event or a token was [rejected](Error::Rejected).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The event's id, signature, kind or layout is wrong.
    Invalid,
    /// Its time is too far from the receiver's clock, or past the store's retention.
    Untimely,
    /// Its proof of work is too weak.
    TooLittleWork,
    /// Its author has published too many events recently.
    TooFast,
    /// A token is missing or unsound, or does not allow this.
    Unauthorized,
    /// The store or the outbox could not write or read, as when it or its disk is full.
    Storage,
}

impl Reason {
    pub(crate) fn because(self, problem: impl ToString) -> Error {
        Error::Rejected { reason: self, problem: problem.to_string() }
    }
}

fn why_full(node: &str, linking: bool) -> String {
    match linking {
        true => format!("the link to {node:?} is being opened"),
        false => format!("the lane to {node:?} is full, as that node is not reading fast enough"),
    }
}

fn listing_command(what: &str) -> &'static str {
    if what.ends_with("codebook") { "codebook list" } else { "ls" }
}

fn how_to_get_history(table: &str) -> &'static str {
    match table.contains(':') {
        true => "have a reader ask the mirror to keep one, and wait for a tick",
        false => "have its writer keep one, and wait for a tick",
    }
}

fn why_outside(time_ns: i64, kept: &RangeInclusive<i64>, is_full: bool) -> String {
    let distance = |from: &i64| Duration::from_nanos(time_ns.abs_diff(*from));
    if time_ns > *kept.end() {
        return format!(
            "which is {:.3?} after its newest tick; wait for a tick",
            distance(kept.end())
        );
    }
    let remedy = if is_full { "give the history more bytes" } else { "keep a longer history" };
    format!("which is {:.3?} before its history starts; {remedy}", distance(kept.start()))
}

fn why_offline(node: &str, hive: &str) -> String {
    if node.contains(':') {
        format!(
            "the hive {hive} has no link to it, or the peer exports no such node; see `hivesync ls`"
        )
    } else if node == hivesync_codec::durable::OUTBOX {
        format!("the hive {hive} has no outbox; start `hivesync serve --outbox DIR`")
    } else if crate::key::parse::is_damaged(node) {
        "that is no key: a character is missing or wrong".into()
    } else {
        format!("no node that the hive {hive} can reach has that name or key")
    }
}

impl Error {
    /// Why it is a [rejection](Error::Rejected), if it is one.
    pub fn reason(&self) -> Option<Reason> {
        if let Self::Rejected { reason, .. } = self { Some(*reason) } else { None }
    }

    /// The error for reading or writing the field `actual` as one value of the type `asked`, or as
    /// an array of `len` of them. It is for bindings that check types themselves.
    pub fn wrong_type(
        table: &str,
        actual: &FieldSpec,
        asked: FieldType,
        len: Option<usize>,
    ) -> Self {
        let asked = format!("{asked}{}", len.map_or_else(String::new, |len| format!("[{len}]")));
        Self::WrongType {
            table: table.into(),
            field: actual.name().into(),
            actual: actual.to_string(),
            asked,
        }
    }

    /// An error of encoding or decoding, with the name of its table or topic.
    #[cold]
    pub(crate) fn about(name: &str, cause: FormatError) -> Self {
        let name = name.into();
        match cause {
            FormatError::Mismatch { .. }
            | FormatError::MissingField { .. }
            | FormatError::BadSchema(_) => Self::Mismatch { name, cause: cause.into() },
            _ => Self::BadValue { name, cause: cause.into() },
        }
    }

    #[inline(always)]
    pub(crate) fn check_size(what: &'static str, size: usize, limit: usize) -> Result<()> {
        if size <= limit { Ok(()) } else { Err(Self::Oversize { what, size, limit }) }
    }

    pub(crate) fn corrupt(what: &'static str) -> Self {
        HiveError::Corrupt(what).into()
    }

    /// Turns damage into a default value, for callers that can continue without what was damaged.
    pub(crate) fn unless_corrupt<T: Default>(self) -> Result<T> {
        if self.is_corrupt() { Ok(T::default()) } else { Err(self) }
    }

    pub(crate) fn is_corrupt(&self) -> bool {
        matches!(self, Self::Hive(HiveError::Corrupt(_)))
    }
}

//! What can be wrong with a frame or a table's description.

/// The result of parsing or building a frame.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a frame or a field was refused. Nothing changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes end before the frame does.
    #[error("truncated {what}: it ends early, after {len} bytes")]
    #[non_exhaustive]
    Truncated {
        /// What was being read.
        what: &'static str,
        /// How many bytes there were.
        len: usize,
    },
    /// The bytes break a rule of the format.
    #[error("malformed {what}: {problem}")]
    #[non_exhaustive]
    Malformed {
        /// What was being read.
        what: &'static str,
        /// The rule that it breaks.
        problem: &'static str,
    },
    /// A type or code byte has no meaning in this version.
    #[error("unknown {what} 0x{code:02X}; the sender may be a newer version")]
    #[non_exhaustive]
    Unknown {
        /// The kind of code.
        what: &'static str,
        /// The byte.
        code: u8,
    },
    /// The bytes are of another version of their format.
    #[error(
        "the {what} has format version {theirs} and this program has version {ours}; upgrade the older"
    )]
    #[non_exhaustive]
    Version {
        /// What was being read.
        what: &'static str,
        /// Its version.
        theirs: u8,
        /// This crate's.
        ours: u8,
    },
    /// A size is past its limit.
    #[error("{what} is {size}, past the limit of {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// What was measured.
        what: &'static str,
        /// Its size.
        size: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// A field cannot be declared this way.
    #[error("field {name:?}: {problem}")]
    #[non_exhaustive]
    BadField {
        /// The field's name, cut short if it is very long.
        name: String,
        /// What is wrong, and what to do.
        problem: &'static str,
    },
    /// A type or a schema cannot be read or used.
    #[error("{0}")]
    BadSchema(String),
    /// A value does not fit its field, or what is stored there is not a value of its type.
    #[error("field {field:?}: {problem}")]
    #[non_exhaustive]
    BadValue {
        /// The field's dotted name.
        field: String,
        /// What is wrong.
        problem: String,
    },
    /// A reader declares another type or unit for a field than its writer does.
    #[error("field {field:?} is {stored} for its writer, but this reader declares {declared}")]
    #[non_exhaustive]
    Mismatch {
        /// The field's dotted name.
        field: String,
        /// The writer's type and unit.
        stored: String,
        /// The reader's type and unit.
        declared: String,
    },
    /// A reader declares a field, with no default, that its writer does not have.
    #[error(
        "this reader declares the field {field:?} as {declared}, but its writer has no such field; \
         give it a default, or remove it"
    )]
    #[non_exhaustive]
    MissingField {
        /// The field's dotted name.
        field: String,
        /// The reader's type.
        declared: String,
    },
    /// A frame describes another number of values than the catalog does.
    #[error("the frame covers {frame} values but the catalog has {catalog}; ask for the CATALOG")]
    #[non_exhaustive]
    CountMismatch {
        /// The frame's count.
        frame: usize,
        /// The catalog's count.
        catalog: usize,
    },
    /// A frame arrived before the BASELINE that it builds on.
    #[error("a table frame arrived before the BASELINE that it builds on")]
    NoBaseline,
    /// A frame does not follow the tick that the decoder holds.
    #[error("the frame is for tick {frame} but the table is at tick {held} (modulo 2^24)")]
    #[non_exhaustive]
    WrongTick {
        /// The frame's tick.
        frame: u32,
        /// The decoder's tick.
        held: u32,
    },
    /// The decoder's values are not the encoder's.
    #[error("checksum mismatch at tick {tick}: the copy has diverged and needs a FULL_SYNC")]
    #[non_exhaustive]
    Diverged {
        /// The tick that was checked.
        tick: u32,
    },
    /// A term refers to another codebook.
    #[error(
        "the term is from codebook {theirs:08x} and this one is {ours:08x}; give both ends the same patterns"
    )]
    #[non_exhaustive]
    CodebookMismatch {
        /// The term's hash.
        theirs: u32,
        /// This codebook's.
        ours: u32,
    },
    /// A value cannot be made into a term, or a term into the value that was asked for.
    #[error("{0}")]
    Unfit(String),
}

impl Error {
    /// For rules of the format that the engine checks.
    #[doc(hidden)]
    pub fn malformed(what: &'static str, problem: &'static str) -> Self {
        Self::Malformed { what, problem }
    }

    #[cfg(feature = "stf")]
    pub(crate) fn unfit(problem: impl ToString) -> Self {
        Self::Unfit(problem.to_string())
    }

    #[inline]
    pub(crate) fn check_size(what: &'static str, size: usize, limit: usize) -> Result<()> {
        if size <= limit { Ok(()) } else { Err(Self::TooLarge { what, size, limit }) }
    }
}

//! Why a node has not done what it was asked to.

/// A request's typed error: a code for programs, and a message for people.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message} (fault {code})")]
#[non_exhaustive]
pub struct Fault {
    /// One of the constants, or from 100 up, the program's own.
    pub code: u16,
    /// The cause. It comes from another node, so it may be any text.
    pub message: String,
}

impl Fault {
    /// The node does not offer the method.
    pub const UNKNOWN_METHOD: u16 = 1;
    /// The arguments make no sense.
    pub const BAD_REQUEST: u16 = 2;
    /// The node has too much waiting; try again.
    pub const BUSY: u16 = 3;
    /// The node has tried, and failed.
    pub const FAILED: u16 = 4;
    /// The other end has given the stream up.
    pub const CANCELLED: u16 = 5;

    /// A message is cut after 1,000 characters.
    pub fn new(code: u16, message: impl ToString) -> Self {
        Self { code, message: message.to_string().chars().take(1000).collect() }
    }
}

//! What can keep a bridge from running. A problem of a single link is an [`Event`](crate::Event).

use std::io;

/// The result of an operation on a bridge.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. It changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{0}")]
    BadSetting(String),
    /// An address cannot be listened on.
    #[error("cannot listen on {url}: {cause}{}", remedy(cause))]
    #[non_exhaustive]
    Listen {
        /// The address.
        url: String,
        /// The system's answer.
        cause: io::Error,
    },
    /// A Zenoh network cannot be joined.
    #[error("cannot join the Zenoh network: {0}")]
    Zenoh(String),
    /// mDNS cannot be used.
    #[error("cannot use mDNS: {0}; check that no program keeps UDP port 5353 to itself")]
    Mdns(String),
    /// The event loop has failed.
    #[error("the bridge's event loop has failed: {0}")]
    Io(#[from] io::Error),
    /// The engine has failed or refused.
    #[error(transparent)]
    Engine(#[from] hivesync::Error),
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "; stop what has that port, or choose another",
        io::ErrorKind::PermissionDenied => "; choose a port above 1023",
        _ => "",
    }
}

/// Users' text in a message: quoted, and cut short if it is very long.
pub(crate) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(80).collect::<String>())
}

/// What a peer has done that no correct one would. It ends the link.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Violation {
    #[error(transparent)]
    Format(#[from] hivesync::FormatError),
    #[error("{0}")]
    Rule(&'static str),
}

pub(crate) fn require(holds: bool, otherwise: &'static str) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation::Rule(otherwise)) }
}

pub(crate) fn check_setting(holds: bool, otherwise: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::BadSetting(otherwise())) }
}

//! Puts the errors of iroh and QUIC into words for an operator.

use std::error::Error;
use std::io;

use hivesync_codec::link::CloseReason;
use iroh::endpoint::{ConnectingError, ConnectionError, TransportErrorCode};

use crate::transport::quic::News;

const MAX_CHARS: usize = 300;
/// The TLS alerts for a certificate that is not the expected one, and for an unknown protocol.
const UNKNOWN_CA: u8 = 48;
const NO_APPLICATION_PROTOCOL: u8 = 120;

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// An error may quote the other side.
pub(super) fn harmless(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(MAX_CHARS).collect()
}

/// The deepest cause, which says most.
fn explain(error: &(dyn Error + 'static)) -> String {
    harmless(&causes(error).last().unwrap_or(error).to_string())
}

fn connection_error<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a ConnectionError> {
    match error.downcast_ref() {
        Some(ConnectingError::ConnectionError { source, .. }) => Some(source),
        _ => error.downcast_ref(),
    }
}

/// The system's answer that lies behind an error.
pub(super) fn io_cause(error: &(dyn Error + 'static)) -> io::Error {
    let code = causes(error).find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or_else(|| io::Error::other(explain(error)), io::Error::from_raw_os_error)
}

/// What to tell the hub of a connection that has ended with `error`.
pub(super) fn ending(error: &(dyn Error + 'static)) -> News {
    let why = match causes(error).find_map(connection_error) {
        Some(ConnectionError::ApplicationClosed(close)) => {
            let code = close.error_code.into_inner().try_into().unwrap_or(u8::MAX);
            return News::Closed(CloseReason(code));
        }
        Some(ConnectionError::TransportError(error))
            if error.code == TransportErrorCode::crypto(UNKNOWN_CA) =>
        {
            "it has a key which is not this peer's; check the address and the key"
        }
        Some(ConnectionError::ConnectionClosed(close))
            if close.error_code == TransportErrorCode::crypto(NO_APPLICATION_PROTOCOL) =>
        {
            "it is no bridge, or has another version of the link protocol; upgrade the older"
        }
        Some(ConnectionError::ConnectionClosed(close))
            if close.error_code == TransportErrorCode::crypto(UNKNOWN_CA) =>
        {
            "it expects another key of this bridge"
        }
        Some(ConnectionError::TimedOut) => "QUIC has had no answer from it",
        _ => return News::Failed(explain(error)),
    };
    News::Failed(why.into())
}

/// A connection ends with what the hub is to be told.
pub(super) trait OrEnd<T> {
    fn or_end(self) -> Result<T, News>;
}

impl<T, E: Error + 'static> OrEnd<T> for Result<T, E> {
    fn or_end(self) -> Result<T, News> {
        self.map_err(|error| ending(&error))
    }
}

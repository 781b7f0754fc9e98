//! Why something cannot cross a link, in few enough words for its readers to be told.

use hivesync::{Error, HiveError};

/// A control block keeps 80 bytes of a cause, and the side that reads adds a few.
const MAX_BYTES: usize = 66;

/// It names no path, since it may go to a peer. The bridge's own log has the whole error.
pub(super) fn short_cause(error: &Error) -> String {
    let cause = match error {
        Error::Hive(HiveError::NoRoom { need_bytes, .. }) => {
            format!("no room in shared memory for {need_bytes} bytes; enlarge it")
        }
        Error::Hive(HiveError::Limit { what, limit, .. }) => {
            format!("the limit of {limit} {what} is reached")
        }
        Error::Hive(HiveError::Io { cause, .. }) => cause.to_string(),
        Error::Misuse(problem) => (*problem).into(),
        _ => String::new(),
    };
    if (1..=MAX_BYTES).contains(&cause.len()) { cause } else { "see the bridge's log".into() }
}

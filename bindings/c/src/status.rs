//! Errors and panics as codes and messages.

use std::cell::RefCell;
use std::ffi::c_char;
use std::fmt::Display;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hivesync::{Error, FormatError, HiveError};

/// How a call has ended. One that fails has changed nothing. Later versions may add more.
#[repr(i32)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum hivesync_status {
    HIVESYNC_OK = 0,
    /// The time-out passed first.
    HIVESYNC_TIMED_OUT = 1,
    /// The receiver has not read enough to make room, or the link to it is only now opening.
    HIVESYNC_FULL = 2,
    /// No live node has that name or key.
    HIVESYNC_OFFLINE = 3,
    /// A size is past its limit.
    HIVESYNC_OVERSIZE = 4,
    /// The table has no tick yet.
    HIVESYNC_NO_TICK = 5,
    /// The table's writer has left or died. This comes once. Keep reading to follow the next
    /// writer.
    HIVESYNC_WRITER_GONE = 6,
    /// The peer does not export this table or topic.
    HIVESYNC_REFUSED = 7,
    /// The table has no such field.
    HIVESYNC_UNKNOWN_FIELD = 8,
    /// The field has another type, length or unit.
    HIVESYNC_WRONG_TYPE = 9,
    /// A name, a key, a field or an argument breaks a rule.
    HIVESYNC_INVALID = 10,
    /// A live node has the name, the key, or the writing of the table.
    HIVESYNC_TAKEN = 11,
    /// A fault of the hive's directory or its shared memory, or one of its limits.
    HIVESYNC_HIVE_ERROR = 12,
    /// A bug in hivesync. Close the handle.
    HIVESYNC_PANIC = 13,
    /// The table's newest tick is older than the read allows.
    HIVESYNC_STALE = 14,
    /// A bridge cannot carry this table or topic of a peer, and keeps trying.
    HIVESYNC_NOT_MIRRORED = 15,
    /// The message goes through a relay or an older bridge, which cannot keep to its time to live.
    HIVESYNC_NO_TIME_TO_LIVE = 16,
    /// The other node has refused or failed the request.
    HIVESYNC_FAULT = 17,
    /// The other node has joined without requests.
    HIVESYNC_NO_REQUESTS = 18,
    /// There is no such table, topic or parameter, or no node that can do what is needed.
    HIVESYNC_NOT_FOUND = 19,
    /// A parameter cannot be given the value.
    HIVESYNC_PARAM_REFUSED = 20,
    /// An event or a token breaks a rule, or a store cannot keep the event.
    HIVESYNC_REJECTED = 21,
    /// The table keeps no history, or that has no tick yet.
    HIVESYNC_NO_HISTORY = 22,
    /// The source time is older than the table's history, or newer than its newest tick.
    HIVESYNC_OUTSIDE_HISTORY = 23,
}

use hivesync_status::*;

pub type Result<T = ()> = hivesync::Result<T>;

thread_local! {
    /// The text is made only when asked for, so that a time-out allocates nothing.
    static LAST: RefCell<(Option<Cause>, Vec<u8>)> = const { RefCell::new((None, Vec::new())) };
}

enum Cause {
    Error(Error),
    Panic(String),
}

fn status_of(error: &Error) -> hivesync_status {
    match error {
        Error::TimedOut => HIVESYNC_TIMED_OUT,
        Error::Full { .. } => HIVESYNC_FULL,
        Error::Offline { .. } => HIVESYNC_OFFLINE,
        Error::Oversize { .. } => HIVESYNC_OVERSIZE,
        Error::NoTick { .. } => HIVESYNC_NO_TICK,
        Error::WriterGone { .. } => HIVESYNC_WRITER_GONE,
        Error::Refused { .. } => HIVESYNC_REFUSED,
        Error::Stale { .. } => HIVESYNC_STALE,
        Error::NoHistory { .. } => HIVESYNC_NO_HISTORY,
        Error::OutsideHistory { .. } => HIVESYNC_OUTSIDE_HISTORY,
        Error::NotMirrored { .. } => HIVESYNC_NOT_MIRRORED,
        Error::NoTimeToLive { .. } => HIVESYNC_NO_TIME_TO_LIVE,
        Error::Fault(_) => HIVESYNC_FAULT,
        Error::NoRequests { .. } => HIVESYNC_NO_REQUESTS,
        Error::UnknownField { .. } => HIVESYNC_UNKNOWN_FIELD,
        Error::WrongType { .. }
        | Error::Mismatch { .. }
        | Error::Format(FormatError::Mismatch { .. } | FormatError::MissingField { .. }) => {
            HIVESYNC_WRONG_TYPE
        }
        Error::NotFound { .. } | Error::NobodyCan { .. } => HIVESYNC_NOT_FOUND,
        Error::ParamRefused { .. } => HIVESYNC_PARAM_REFUSED,
        Error::Rejected { .. } => HIVESYNC_REJECTED,
        Error::Hive(HiveError::Taken { .. }) => HIVESYNC_TAKEN,
        Error::Hive(_) => HIVESYNC_HIVE_ERROR,
        _ => HIVESYNC_INVALID,
    }
}

/// The body of every function.
#[inline(always)]
pub fn guard(body: impl FnOnce() -> Result) -> hivesync_status {
    let (status, cause) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return HIVESYNC_OK,
        Ok(Err(error)) => (status_of(&error), Cause::Error(error)),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
            (HIVESYNC_PANIC, Cause::Panic(format!("a bug in hivesync; please report it: {text}")))
        }
    };
    // It is gone if a static's destructor calls while the thread ends.
    let _ = LAST.try_with(|last| last.borrow_mut().0 = Some(cause));
    status
}

/// The cause and remedy of this thread's last failure. The text stays valid until the thread calls
/// this again.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_last_error() -> *const c_char {
    let text = LAST.try_with(|last| {
        let (cause, text) = &mut *last.borrow_mut();
        let cause: &dyn Display = match cause {
            Some(Cause::Error(error)) => error,
            Some(Cause::Panic(text)) => text,
            None => &"",
        };
        text.clear();
        let _ = write!(text, "{cause}\0");
        text.as_ptr().cast()
    });
    text.unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status() {
        assert_eq!(guard(|| panic!("at {}", std::hint::black_box(7))), HIVESYNC_PANIC);
        // SAFETY: it ends in NUL, and nothing calls again meanwhile.
        let text = unsafe { std::ffi::CStr::from_ptr(hivesync_last_error()) };
        assert!(text.to_str().unwrap().ends_with("report it: at 7"));
    }
}

//! The engine's errors as the exceptions of `hivesync._errors`.

use hivesync::{Error, FormatError, HiveError, Reason};
use pyo3::prelude::*;

/// The result of what is done without the GIL.
pub type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Engine(Error),
    Closed,
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Engine(error.into())
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Engine(error) => raise(error),
            Failure::Closed => closed("the handle, or its node, is closed; open another"),
        }
    }
}

fn class_of(error: &Error) -> &'static str {
    match error {
        Error::TimedOut => "TimedOut",
        Error::Full { .. } => "Full",
        Error::Offline { .. } => "Offline",
        Error::NobodyCan { .. } => "NobodyCan",
        Error::NoRequests { .. } => "NoRequests",
        Error::Fault(_) => "Fault",
        Error::Rejected { .. } => "Rejected",
        Error::Oversize { .. } => "Oversize",
        Error::NoTick { .. } => "NoTick",
        Error::Stale { .. } => "Stale",
        Error::NoHistory { .. } => "NoHistory",
        Error::OutsideHistory { time_ns, kept, .. } if time_ns > kept.end() => "AfterHistory",
        Error::OutsideHistory { .. } => "BeforeHistory",
        Error::NotMirrored { .. } => "NotMirrored",
        Error::NoTimeToLive { .. } => "NoTimeToLive",
        Error::WriterGone { .. } => "WriterGone",
        Error::Refused { .. } => "Refused",
        Error::UnknownField { .. } => "UnknownField",
        Error::WrongType { .. }
        | Error::Mismatch { .. }
        | Error::Format(FormatError::Mismatch { .. } | FormatError::MissingField { .. }) => {
            "WrongType"
        }
        Error::BadValue { .. } => "Invalid",
        Error::NotFound { .. } => "NotFound",
        Error::ParamRefused { .. } => "ParamRefused",
        Error::BadName { .. } | Error::BadKey { .. } | Error::Misuse(_) | Error::Format(_) => {
            "Invalid"
        }
        Error::Hive(HiveError::Taken { .. }) => "Taken",
        Error::Hive(_) => "HiveError",
        _ => "Error",
    }
}

fn name_of(reason: Reason) -> &'static str {
    match reason {
        Reason::Untimely => "untimely",
        Reason::TooLittleWork => "too_little_work",
        Reason::TooFast => "too_fast",
        Reason::Unauthorized => "unauthorized",
        Reason::Storage => "storage",
        _ => "invalid",
    }
}

fn build<'py>(py: Python<'py>, class: &str, message: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("hivesync._errors")?.getattr(class)?.call1((message,))
}

fn plain(class: &str, message: &str) -> PyErr {
    Python::attach(|py| build(py, class, message).map_or_else(|other| other, PyErr::from_value))
}

pub fn invalid(message: impl AsRef<str>) -> PyErr {
    plain("Invalid", message.as_ref())
}

pub fn wrong_type(message: &str) -> PyErr {
    plain("WrongType", message)
}

pub fn timed_out(message: &str) -> PyErr {
    plain("TimedOut", message)
}

pub fn closed(message: &str) -> PyErr {
    plain("Closed", message)
}

pub fn unknown_field(table: &str, field: &str) -> PyErr {
    plain("UnknownField", &format!("table {table:?} has no field {field:?}"))
}

pub fn raise(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let detailed = |py: Python<'_>| {
        let exception = build(py, class_of(&error), &error.to_string())?;
        match &error {
            Error::Full { linking, .. } => exception.setattr("linking", linking)?,
            Error::Offline { unread, .. } => exception.setattr("unread", unread)?,
            Error::Stale { age, .. } => exception.setattr("age", age.as_secs_f64())?,
            Error::OutsideHistory { time_ns, kept, is_full, .. } => {
                exception.setattr("time_ns", time_ns)?;
                exception.setattr("kept_times", (kept.start(), kept.end()))?;
                exception.setattr("is_full", is_full)?;
            }
            Error::Rejected { reason, .. } => exception.setattr("reason", name_of(*reason))?,
            Error::ParamRefused { name, reason, .. } => {
                exception.setattr("name", &**name)?;
                exception.setattr("reason", reason)?;
            }
            Error::Fault(fault) => {
                exception.setattr("code", fault.code)?;
                exception.setattr("message", &fault.message)?;
            }
            _ => {}
        }
        Ok(PyErr::from_value(exception))
    };
    Python::attach(detailed).unwrap_or_else(|other| other)
}

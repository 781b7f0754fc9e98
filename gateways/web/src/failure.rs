//! Why a client's request has failed: a code for its program, and a message for its user.

use std::fmt::Display;

use hivesync::{Error, Reason};
use serde::Serialize;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Code {
    /// The client's credentials are wrong, or have expired.
    Unauthorized,
    /// The client lacks a grant.
    Denied,
    BadRequest,
    /// What is meant is not there, though it may be later.
    Absent,
    TimedOut,
    /// A limit has been reached, or something is taken, so it may work later.
    Busy,
    /// The owner of a parameter, an event store or a peer has said no.
    Refused,
    /// A called node has answered with a fault.
    Fault,
    Failed,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Failure {
    pub code: Code,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<u16>,
}

impl Code {
    pub fn because(self, message: impl Display) -> Failure {
        Failure { code: self, message: format!("{message:#}"), fault: None }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let code = match &error {
            Error::Fault(fault) => {
                return Self { fault: Some(fault.code), ..Code::Fault.because(&fault.message) };
            }
            Error::TimedOut => Code::TimedOut,
            Error::Offline { .. } | Error::NotFound { .. } | Error::NoRequests { .. } => {
                Code::Absent
            }
            Error::Full { .. } | Error::Hive(hivesync::HiveError::Taken { .. }) => Code::Busy,
            Error::Rejected { reason: Reason::Invalid, .. } => Code::BadRequest,
            Error::ParamRefused { .. } | Error::Rejected { .. } | Error::Refused { .. } => {
                Code::Refused
            }
            Error::BadName { .. }
            | Error::BadKey { .. }
            | Error::BadValue { .. }
            | Error::Format(_)
            | Error::Misuse(_)
            | Error::Oversize { .. }
            | Error::UnknownField { .. }
            | Error::WrongType { .. } => Code::BadRequest,
            _ => Code::Failed,
        };
        code.because(error)
    }
}

impl From<hivesync::FormatError> for Failure {
    fn from(error: hivesync::FormatError) -> Self {
        Code::BadRequest.because(error)
    }
}

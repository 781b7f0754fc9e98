//! The payloads with which requests and streams begin and fail.

use crate::cursor::{Cursor, write_number};
use crate::{Error, Result};

/// The payload of a SEND, GOAL, BELIEF or STREAM_START frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Invocation<'a> {
    /// What is asked for.
    pub method: &'a str,
    /// How long the caller will wait; `u32::MAX` for ever.
    pub timeout_ms: u32,
    /// Any bytes.
    pub arguments: &'a [u8],
}

impl<'a> Invocation<'a> {
    /// Reads the one that fills `bytes`.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "request");
        Ok(Self {
            method: body.short_text()?,
            timeout_ms: body.number()?.try_into().unwrap_or(u32::MAX),
            arguments: body.take_rest(),
        })
    }

    /// Appends it, or nothing if the method's name is past 255 bytes.
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        Error::check_size("a method's name", self.method.len(), u8::MAX.into())?;
        out.push(self.method.len() as u8);
        out.extend_from_slice(self.method.as_bytes());
        write_number(self.timeout_ms.into(), out);
        out.extend_from_slice(self.arguments);
        Ok(())
    }
}

/// The payload of an ERROR frame, and of the CLOSE frame that cancels a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Failure<'a> {
    /// What kind.
    pub code: u16,
    /// The cause, for people.
    pub message: &'a str,
}

impl<'a> Failure<'a> {
    /// Reads the one that fills `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "error");
        Ok(Self { code: body.u16()?, message: body.text(body.rest().len())? })
    }

    /// Its bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.code.to_be_bytes(), self.message.as_bytes()].concat()
    }
}

//! One general frame: a 12-byte header, the parts that its flags announce, and a payload.

use std::borrow::Cow;

use super::MessageType;
use crate::cursor::Cursor;
use crate::stf::{ActorAddress, Compression};
use crate::{Error, Result};

/// The length of a general frame's header, and of the shortest frame.
pub const HEADER_BYTES: usize = 12;

/// The most bytes after a header.
pub const MAX_BODY_BYTES: usize = 64 << 20;

const MAGIC: [u8; 2] = *b"SX";

/// Always set. A table frame has its type in this byte, and that is below 0x80.
const GENERAL: u8 = 0x80;
const FRAGMENT: u8 = 0x01;
const COMPRESSED: u8 = 0x02;
const CORRELATED: u8 = 0x04;
const STREAMED: u8 = 0x08;
const ADDRESSED: u8 = 0x10;
const URGENT: u8 = 0x20;
const RESERVED: u8 = 0x40;

/// Whether `bytes` start like a general frame rather than a table frame.
pub fn is_general(bytes: &[u8]) -> bool {
    matches!(bytes, [b'S', b'X', GENERAL..=u8::MAX, ..])
}

/// Which part of which message a frame has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fragment {
    pub(super) message: u32,
    pub(super) index: u16,
    pub(super) count: u16,
}

impl Fragment {
    fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        let fragment = Self { message: body.u32()?, index: body.u16()?, count: body.u16()? };
        if fragment.index < fragment.count {
            Ok(fragment)
        } else {
            Err(body.malformed("a fragment is past its message's end"))
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(
            self.message
                .to_be_bytes()
                .into_iter()
                .chain(self.index.to_be_bytes())
                .chain(self.count.to_be_bytes()),
        );
    }
}

/// One frame, borrowing from the bytes that it was parsed from.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GeneralFrame<'a> {
    /// What it is for.
    pub message_type: MessageType,
    /// Milliseconds since its connection began, modulo 2^32.
    pub time_ms: u32,
    /// Whether it should pass bulk data.
    pub urgent: bool,
    /// Whether the payload is compressed; see [`GeneralFrame::expanded`].
    pub compressed: bool,
    /// What ties a reply to its request.
    pub correlation: Option<u32>,
    /// The stream that it belongs to.
    pub stream: Option<u32>,
    /// Which part of a larger payload it has.
    pub fragment: Option<Fragment>,
    /// Its sender and its receiver, unless the connection implies them.
    pub addresses: Option<[ActorAddress<'a>; 2]>,
    /// Usually one STF term.
    pub payload: Cow<'a, [u8]>,
}

/// The flags, type, time and body length.
#[inline(always)]
fn parse_header(body: &mut Cursor<'_>) -> Result<(u8, MessageType, u32, usize)> {
    let magic = *body.array()?;
    let flags = body.u8()?;
    if magic != MAGIC || flags & GENERAL == 0 {
        return Err(body.malformed("it does not start with \"SX\" and the general flag"));
    }
    if flags & RESERVED != 0 {
        return Err(Error::Unknown { what: "frame flag", code: RESERVED });
    }
    let message_type = MessageType::from_code(body.u8()?)?;
    let time_ms = body.u32()?;
    let len = body.u32()? as usize;
    Error::check_size("a frame's length", len, MAX_BODY_BYTES)?;
    Ok((flags, message_type, time_ms, len))
}

impl<'a> GeneralFrame<'a> {
    /// A frame with nothing but a type and a payload.
    #[inline(always)]
    pub fn new(message_type: MessageType, payload: impl Into<Cow<'a, [u8]>>) -> Self {
        Self {
            message_type,
            time_ms: 0,
            urgent: false,
            compressed: false,
            correlation: None,
            stream: None,
            fragment: None,
            addresses: None,
            payload: payload.into(),
        }
    }

    /// The length of the whole frame that starts with `header`, for cutting a stream into frames.
    pub fn len_from_header(header: &[u8; HEADER_BYTES]) -> Result<usize> {
        Ok(HEADER_BYTES + parse_header(&mut Cursor::new(header, "general frame"))?.3)
    }

    /// Reads the one frame that fills `bytes`.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "general frame");
        let (flags, message_type, time_ms, len) = parse_header(&mut body)?;
        let mut rest = body.clone();
        rest.take(len).and_then(|_| rest.finish())?;
        let has = |flag: u8| flags & flag != 0;
        Ok(Self {
            message_type,
            time_ms,
            urgent: has(URGENT),
            compressed: has(COMPRESSED),
            correlation: has(CORRELATED).then(|| body.u32()).transpose()?,
            stream: has(STREAMED).then(|| body.u32()).transpose()?,
            fragment: has(FRAGMENT).then(|| Fragment::parse(&mut body)).transpose()?,
            addresses: if has(ADDRESSED) {
                Some([ActorAddress::parse(&mut body)?, ActorAddress::parse(&mut body)?])
            } else {
                None
            },
            payload: body.take_rest().into(),
        })
    }

    /// Appends the frame to `out`, or nothing if it is past a limit.
    #[inline(always)]
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.write_unchecked(out).inspect_err(|_| out.truncate(start))
    }

    #[inline(always)]
    fn write_unchecked(&self, out: &mut Vec<u8>) -> Result<()> {
        let flags = [
            (GENERAL, true),
            (FRAGMENT, self.fragment.is_some()),
            (COMPRESSED, self.compressed),
            (CORRELATED, self.correlation.is_some()),
            (STREAMED, self.stream.is_some()),
            (ADDRESSED, self.addresses.is_some()),
            (URGENT, self.urgent),
        ];
        let flags = flags.iter().filter(|(_, set)| *set).map(|(flag, _)| flag).sum();
        let [t0, t1, t2, t3] = self.time_ms.to_be_bytes();
        out.extend_from_slice(&[
            MAGIC[0],
            MAGIC[1],
            flags,
            self.message_type as u8,
            t0,
            t1,
            t2,
            t3,
            0,
            0,
            0,
            0,
        ]);
        let body = out.len();
        if let Some(id) = &self.correlation {
            out.extend_from_slice(&id.to_be_bytes());
        }
        if let Some(id) = &self.stream {
            out.extend_from_slice(&id.to_be_bytes());
        }
        if let Some(fragment) = &self.fragment {
            fragment.write(out);
        }
        self.addresses.iter().flatten().try_for_each(|address| address.write(out))?;
        let len = out.len() - body + self.payload.len();
        Error::check_size("a frame's length", len, MAX_BODY_BYTES)?;
        out[body - 4..body].copy_from_slice(&(len as u32).to_be_bytes());
        out.extend_from_slice(&self.payload);
        Ok(())
    }

    /// Compresses the payload, unless that would not make it smaller. Do it before splitting.
    pub fn compress(&mut self, method: Compression) -> Result<()> {
        if !self.compressed && self.fragment.is_none() {
            let mut compressed = Vec::new();
            method.write(&self.payload, &mut compressed)?;
            if compressed.len() < self.payload.len() {
                self.payload = compressed.into();
                self.compressed = true;
            }
        }
        Ok(())
    }

    /// The payload as it was before compression, if that is no longer than `max_bytes`.
    pub fn expanded(&self, max_bytes: usize) -> Result<Cow<'_, [u8]>> {
        let mut body = Cursor::new(&self.payload, "compressed payload");
        if !self.compressed {
            return Error::check_size("the payload's length", self.payload.len(), max_bytes)
                .map(|()| body.rest().into());
        }
        let (_, expanded) = Compression::expand(&mut body, max_bytes)?;
        body.finish().map(|()| expanded.into())
    }
}

//! Bounds-checked reading of big-endian bytes.

use crate::{Error, Result};

#[derive(Debug, Clone)]
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
    what: &'static str,
    len: usize,
}

impl<'a> Cursor<'a> {
    /// `what` names the bytes in errors.
    pub fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { rest: bytes, what, len: bytes.len() }
    }

    pub fn named(self, what: &'static str) -> Self {
        Self { what, ..self }
    }

    pub fn truncated(&self) -> Error {
        Error::Truncated { what: self.what, len: self.len }
    }

    pub fn malformed(&self, problem: &'static str) -> Error {
        Error::Malformed { what: self.what, problem }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or_else(|| self.truncated())
    }

    pub fn take_rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.rest)
    }

    pub fn array<const N: usize>(&mut self) -> Result<&'a [u8; N]> {
        let (head, rest) = self.rest.split_first_chunk().ok_or_else(|| self.truncated())?;
        self.rest = rest;
        Ok(head)
    }

    pub fn u8(&mut self) -> Result<u8> {
        Ok(self.array::<1>()?[0])
    }

    pub fn u16(&mut self) -> Result<u16> {
        Ok(u16::from_be_bytes(*self.array()?))
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(u32::from_be_bytes(*self.array()?))
    }

    pub fn u64(&mut self) -> Result<u64> {
        Ok(u64::from_be_bytes(*self.array()?))
    }

    pub fn text(&mut self, len: usize) -> Result<&'a str> {
        str::from_utf8(self.take(len)?).map_err(|_| self.malformed("text is not UTF-8"))
    }

    /// Text after a length of one byte.
    pub fn short_text(&mut self) -> Result<&'a str> {
        self.u8().and_then(|len| self.text(len.into()))
    }

    /// Text as [`write_bytes`] writes it.
    pub fn long_text(&mut self) -> Result<&'a str> {
        self.length().and_then(|len| self.text(len))
    }

    /// A format's version, which must be `ours`.
    pub fn version(&mut self, ours: u8) -> Result<()> {
        let theirs = self.u8()?;
        if theirs == ours { Ok(()) } else { Err(Error::Version { what: self.what, theirs, ours }) }
    }

    /// A number as [`write_number`] writes it.
    #[inline]
    pub fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        while number >> 57 == 0 {
            match self.u8()? {
                0x80 if number == 0 => break,
                byte @ 0x80.. => number = number << 7 | u64::from(byte & 0x7F),
                byte => return Ok(number << 7 | u64::from(byte)),
            }
        }
        Err(self.malformed("a number is padded, or longer than 64 bits"))
    }

    /// A length as [`write_len`] writes it.
    #[inline]
    pub fn length(&mut self) -> Result<usize> {
        let len = Some(self.number()?).filter(|len| len >> 35 == 0);
        len.map(|len| len as usize).ok_or_else(|| self.malformed("a length is longer than 5 bytes"))
    }

    /// Bytes as [`write_bytes`] writes them.
    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.length().and_then(|len| self.take(len))
    }

    pub fn finish(&self) -> Result<()> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.malformed("bytes follow its end")) }
    }
}

/// Seven bits a byte, the highest first. Every byte but the last has its top bit set.
#[inline]
pub(crate) fn write_number(number: u64, out: &mut Vec<u8>) {
    let groups = (0..=(number | 1).ilog2() / 7).rev();
    out.extend(groups.map(|group| (number >> (7 * group)) as u8 & 0x7F | u8::from(group > 0) << 7));
}

#[inline]
pub(crate) fn write_len(len: usize, out: &mut Vec<u8>) {
    write_number(len as u64, out);
}

#[inline]
pub(crate) fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    write_len(bytes.len(), out);
    out.extend_from_slice(bytes);
}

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

    /// A length as [`write_len`] writes it.
    #[cfg(feature = "stf")]
    pub fn length(&mut self) -> Result<usize> {
        let mut len = 0;
        for _ in 0..5 {
            match self.u8()? {
                0x80 if len == 0 => break,
                byte @ 0x80.. => len = len << 7 | usize::from(byte & 0x7F),
                byte => return Ok(len << 7 | usize::from(byte)),
            }
        }
        Err(self.malformed("a length is padded, or longer than 5 bytes"))
    }

    /// Bytes as [`write_bytes`] writes them.
    #[cfg(feature = "stf")]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.length().and_then(|len| self.take(len))
    }

    pub fn finish(&self) -> Result<()> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.malformed("bytes follow its end")) }
    }
}

/// Seven bits a byte, the highest first. Every byte but the last has its top bit set.
#[cfg(feature = "stf")]
pub(crate) fn write_len(len: usize, out: &mut Vec<u8>) {
    let groups = (0..=(len | 1).ilog2() / 7).rev();
    out.extend(groups.map(|group| (len >> (7 * group)) as u8 & 0x7F | u8::from(group > 0) << 7));
}

#[cfg(feature = "stf")]
pub(crate) fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    write_len(bytes.len(), out);
    out.extend_from_slice(bytes);
}

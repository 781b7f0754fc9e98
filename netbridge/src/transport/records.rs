//! Packets on a byte stream. Each follows its length, which is a big-endian u16.

pub(super) const LENGTH_BYTES: usize = 2;

/// Appends the packet that `write_packet` writes, after its length.
#[inline]
pub(super) fn write(out: &mut Vec<u8>, write_packet: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0; LENGTH_BYTES]);
    write_packet(out);
    let len = (out.len() - start - LENGTH_BYTES) as u16;
    out[start..start + LENGTH_BYTES].copy_from_slice(&len.to_be_bytes());
}

/// The length of the first packet in `bytes`, and all that follows that length.
#[inline]
pub(super) fn split_length(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let (len, rest) = bytes.split_first_chunk()?;
    Some((u16::from_be_bytes(*len).into(), rest))
}

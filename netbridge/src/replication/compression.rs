//! Compresses the update that brings a table's catalog, which is mostly names that resemble each other.

use hivesync_codec::link::{Item, Stream, Update, capability};
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;

use super::Turn;
use super::pace::Pace;
use crate::error::{Violation, require};

/// A shorter update is not worth the time.
const MIN_BYTES: usize = 256;
/// A longer one gets the quickest level, so that it holds up the bridge for less time.
const MAX_THOROUGH_BYTES: usize = 64 << 10;
/// An item expands by at most this factor, so that few bytes cannot cost the receiver much time.
const MAX_EXPANSION: usize = 64;

/// Queues an update, compressed if that helps and the peer can read it. Returns the offset of its end.
#[cold]
pub(super) fn push_compressed(update: Update<'_>, pace: &mut Pace, turn: &mut Turn<'_>) -> usize {
    let item = Item::Update(update);
    if update.frames.len() < MIN_BYTES || !turn.peer_has(capability::COMPACT) {
        return pace.push(&item, turn);
    }
    let mut plain = Vec::new();
    item.write(&mut plain);
    let deflated = compress(&plain);
    let compressed = Item::Compressed { len: plain.len(), deflated: &deflated };
    pace.push(if deflated.len() + 8 < plain.len() { &compressed } else { &item }, turn)
}

fn compress(plain: &[u8]) -> Vec<u8> {
    let mut deflated = compress_to_vec(plain, if plain.len() > MAX_THOROUGH_BYTES { 1 } else { 6 });
    // What follows the last block is ignored.
    deflated.resize(deflated.len().max(plain.len().div_ceil(MAX_EXPANSION)), 0);
    deflated
}

/// The bytes of the update that a COMPRESSED item holds.
#[cold]
pub(super) fn decompress(len: usize, deflated: &[u8]) -> Result<Vec<u8>, Violation> {
    let most = Stream::State.max_item_bytes().min(MAX_EXPANSION * deflated.len());
    require(len <= most, "a compressed update is too long")?;
    let plain = decompress_to_vec_with_limit(deflated, len).ok().filter(|it| it.len() == len);
    plain.ok_or(Violation::Rule("a compressed update is damaged"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_would_expand_too_far_is_padded_by_the_sender_and_refused_otherwise() {
        let plain = vec![0; 1 << 20];
        let padded = compress(&plain);
        assert_eq!(padded.len(), 16 << 10);
        assert!(decompress(plain.len(), &padded).unwrap() == plain);
        assert!(decompress(plain.len(), &compress_to_vec(&plain, 6)).is_err());
        assert!(decompress(plain.len() - 1, &padded).is_err());
    }
}

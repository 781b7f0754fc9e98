//! What a bridge must know of hello replication: which table a request asks for.
//!
//! It reads the few bytes that this takes by itself, since a bridge may be built without the `stf`
//! feature.

use crate::Result;
use crate::cursor::Cursor;

/// The method that asks for a table's heads.
pub const SUBSCRIBE: &str = "hello/subscribe";
/// The method that asks for a table's data.
pub const PULL: &str = "hello/pull";
/// The method that tells an origin which epoch to go past.
pub const EPOCH: &str = "hello/epoch";

/// The flags of a general frame.
const FRAGMENT: u8 = 0x01;
const COMPRESSED: u8 = 0x02;
const CORRELATED: u8 = 0x04;
const STREAMED: u8 = 0x08;
const ADDRESSED: u8 = 0x10;
/// SEND, BELIEF and GOAL, which a server may get as requests.
const REQUEST_TYPES: [u8; 3] = [0x01, 0x10, 0x11];
const TUPLE: u8 = 0x15;
const STRING: u8 = 0x13;

/// The table that a general frame subscribes to, pulls or sets the epoch of, if it does. It fails for a request that
/// might do so, but is not laid out as any exchange lays it out.
///
/// A compressed frame gives None, so a replicator must ignore a peer's compressed requests.
#[inline]
pub fn table_asked_for(frame: &[u8]) -> Result<Option<&str>> {
    let mut body = Cursor::new(frame, "request");
    let Ok(&[_, _, flags, message_type, ..]) = body.array::<12>() else { return Ok(None) };
    if flags & COMPRESSED != 0 || !REQUEST_TYPES.contains(&message_type) {
        return Ok(None);
    }
    if flags & (FRAGMENT | ADDRESSED) != 0 {
        return Err(body.malformed("it is a fragment, or has addresses"));
    }
    body.take(4 * (flags & (CORRELATED | STREAMED)).count_ones() as usize)?;
    if ![SUBSCRIBE, PULL, EPOCH].contains(&body.short_text()?) {
        return Ok(None);
    }
    let _timeout_ms = body.number()?;
    if body.u8()? != TUPLE || body.length()? == 0 || body.u8()? != STRING {
        return Err(body.malformed("its arguments do not start with a table's name"));
    }
    body.long_text().map(Some)
}

#[cfg(all(test, feature = "stf"))]
mod tests {
    use super::*;
    use crate::general::{GeneralFrame, Invocation, MessageType};
    use crate::stf::{self, Term};

    fn frame(
        message_type: MessageType,
        ids: [Option<u32>; 2],
        method: &str,
        arguments: &[u8],
    ) -> Vec<u8> {
        let (mut payload, mut bytes) = (Vec::new(), Vec::new());
        Invocation { method, timeout_ms: 300, arguments }.write(&mut payload).unwrap();
        let mut frame = GeneralFrame::new(message_type, payload);
        [frame.correlation, frame.stream] = ids;
        frame.write(&mut bytes).unwrap();
        bytes
    }

    #[test]
    fn it_agrees_with_the_real_encoder_and_refuses_any_other_spelling() {
        let arguments = stf::to_bytes(&("maps/site", 1, 2)).unwrap();
        for message_type in [MessageType::Send, MessageType::Goal, MessageType::Belief] {
            for ids in [[None, None], [Some(1), None], [Some(1), Some(2)]] {
                let pull = frame(message_type, ids, PULL, &arguments);
                assert_eq!(table_asked_for(&pull).unwrap(), Some("maps/site"));
            }
        }
        for (message_type, method) in [(MessageType::Send, "grasp"), (MessageType::Reply, PULL)] {
            let other = frame(message_type, [Some(1), None], method, &arguments);
            assert_eq!(table_asked_for(&other).unwrap(), None);
        }
        let list = Term::List(vec!["maps/site".into()]).to_bytes().unwrap();
        assert!(table_asked_for(&frame(MessageType::Send, [None; 2], SUBSCRIBE, &list)).is_err());
    }
}

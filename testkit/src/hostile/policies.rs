//! Clients of a relay, and nodes at an exchange, that say anything.

use std::time::Duration;

use hivesync::policy::hello::{DEFAULT_DELAY, TableReplicator};
use hivesync::policy::requests::Call;
use hivesync::stf;
use hivesync_netbridge::simulation::{Message, Reader};

use super::Script;
use crate::TestHive;

/// However a client's bytes are cut up, they make the same messages, and none is very long.
pub fn websocket_bytes(script: &[u8]) {
    let script = &mut Script(script);
    let piece = 1 + script.below(9);
    let mut bytes = Vec::new();
    while !script.is_done() {
        let first = [0x82, 0x02, 0x00, 0x80, 0x89, 0x8A][script.below(6)];
        let len = script.below(20);
        let mut frame = [&[first, 0x80 | len as u8], script.bytes(4 + len)].concat();
        if script.below(4) == 0 {
            script.mutate(&mut frame);
        }
        bytes.extend(frame);
    }
    let read = |piece: usize| {
        let mut reader = Reader::default();
        let mut messages = Vec::new();
        for mut input in bytes.chunks(piece) {
            while !matches!(messages.last(), Some(Message::Close(_)))
                && let Some(message) = reader.next(&mut input)
            {
                messages.push(message);
            }
        }
        messages
    };
    assert_eq!(read(piece), read(usize::MAX));
}

/// A keeper shows nothing that does not have its head's checksum, whatever a source sends.
pub fn rogue_source(script: &[u8]) {
    let script = &mut Script(script);
    let hive = TestHive::new();
    let mut rogue = hive.node("rogue").requests().join().unwrap().exchange().unwrap();
    let mut keeper = TableReplicator::new(&hive.node("keeper").requests().join().unwrap()).unwrap();
    keeper.copy("t", "t", ["rogue"], DEFAULT_DELAY).unwrap();
    while !script.is_done() {
        let [first, second] = [(); 2].map(|()| script.spoil(1));
        let (method, arguments) = match script.below(4) {
            0 => ("hello/subscribe", stf::to_bytes(&("t", first, second))),
            1 => ("hello/head", stf::to_bytes(&("t", (first, second, 7)))),
            2 => ("hello/pull", stf::to_bytes(&("t", (first, second)))),
            _ => ("hello/data", stf::to_bytes(&("t", (first, second, 7), 0, second))),
        };
        let mut arguments = arguments.unwrap();
        if script.below(4) == 0 {
            script.mutate(&mut arguments);
        }
        let call = Call::new("keeper", method, &arguments);
        if let Some(Ok(stream)) = (method == "hello/data").then(|| rogue.open_stream(call)) {
            let _ = rogue.write(stream, script.bytes(24), Duration::ZERO);
            let _ = rogue.finish(stream, Duration::ZERO);
        } else {
            rogue.tell(call).unwrap();
        }
        keeper.run(Duration::ZERO).unwrap();
        assert_eq!(keeper.head("t"), None);
    }
}

//! Damaged requests that more than one program reads: an outbox's, and a replicator's.

use hivesync_codec::durable::{Envelope, Submission};
use hivesync_codec::general::{GeneralFrame, Invocation, MessageType};
use hivesync_codec::{hello, stf};

use super::Script;

fn submission(script: &mut Script<'_>) {
    let (id, payload) = (&[1; 16], script.bytes(5));
    let envelope =
        Envelope { payload, id, previous: id, name: "arm", key: &[2; 32], proof: &[3; 64] };
    let (mut bytes, mut written) = (Vec::new(), Vec::new());
    Submission { to: "base:log", time_to_live_ns: 9, envelope }.write(&mut bytes);
    script.mutate(&mut bytes);
    if let Ok(parsed) = Submission::parse(&bytes) {
        parsed.write(&mut written);
        assert_eq!(written, bytes);
    }
}

/// The table that a replicator would serve for this frame.
fn table_pulled_by(bytes: &[u8]) -> Option<String> {
    let frame = GeneralFrame::parse(bytes).ok().filter(|frame| !frame.compressed)?;
    let kinds = [MessageType::Send, MessageType::Goal, MessageType::Belief];
    let invocation = Invocation::parse(&frame.payload).ok()?;
    let (table, _): (String, (u64, u64)) = stf::from_bytes(invocation.arguments).ok()?;
    (kinds.contains(&frame.message_type) && invocation.method == hello::PULL).then_some(table)
}

fn pull(script: &mut Script<'_>) {
    let arguments = &stf::to_bytes(&("map", (0, 0))).unwrap();
    let (mut payload, mut bytes) = (Vec::new(), Vec::new());
    Invocation { method: hello::PULL, timeout_ms: 0, arguments }.write(&mut payload).unwrap();
    script.mutate(&mut payload);
    let mut frame =
        GeneralFrame::new(MessageType::ALL[script.below(MessageType::ALL.len())], payload);
    frame.correlation = (script.below(2) == 0).then_some(7);
    frame.write(&mut bytes).unwrap();
    script.mutate(&mut bytes);
    if let (Ok(checked), Some(served)) = (hello::table_asked_for(&bytes), table_pulled_by(&bytes)) {
        assert_eq!(checked, Some(&*served));
    }
}

/// What parses is written back the same, and a bridge checks the very table that a replicator serves.
pub fn requests(script: &[u8]) {
    let script = &mut Script(script);
    while !script.is_done() {
        submission(script);
        pull(script);
    }
}

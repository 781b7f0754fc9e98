//! Two switchboards on a simulated clock.

use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::general::{GeneralFrame, MessageType};

use super::frame_sink::FrameSink;
use super::incoming::RemoteNode;
use super::rpc_state::{RpcState, Wait};
use super::*;
use crate::message::record::MessageRecord;
use crate::{Error, Fault, Key, Result};

#[derive(Default)]
struct Wire(Vec<Vec<u8>>);

impl FrameSink for Wire {
    fn send_until(
        &mut self,
        _: &RemoteNode,
        frame: &GeneralFrame<'_>,
        _: Option<u64>,
    ) -> Result<()> {
        self.0.push(Vec::new());
        Ok(frame.write(self.0.last_mut().unwrap())?)
    }
}

fn remote(id: u8) -> Arc<RemoteNode> {
    Arc::new(RemoteNode {
        id: id.into(),
        name: id.to_string().into(),
        key: Key::from_bytes([id; 32]),
        hive: "test".into(),
    })
}

fn untimed(payload: &[u8]) -> MessageRecord<'_> {
    MessageRecord { payload, deadline: None }
}

#[derive(Default)]
struct End {
    state: RpcState,
    wire: Wire,
}

impl End {
    fn offering(method: &str) -> Self {
        let mut end = Self::default();
        end.state.methods.insert(method.into(), String::new());
        end
    }

    fn call(&mut self, to: u8, method: &str, timeout: u64, now: u64) -> CallId {
        let call = Call::new("", method, b"x");
        self.state
            .call(
                remote(to),
                MessageType::Send,
                call,
                Wait::starting_at(now, Duration::from_nanos(timeout)),
                &mut self.wire,
            )
            .unwrap()
    }

    fn hear(&mut self, from: u8, other: &mut Self) {
        other.wire.0.drain(..).for_each(|frame| {
            self.state.receive(remote(from), untimed(&frame), || 0, &mut self.wire)
        });
    }

    fn outcomes(&mut self) -> Vec<(CallId, Result<Vec<u8>, String>)> {
        let outcome = |incoming| match incoming {
            Incoming::Reply(id, outcome) => (id, outcome.map_err(|error| error.to_string())),
            other => panic!("{other:?}"),
        };
        self.state.incoming.drain(..).map(outcome).collect()
    }
}

#[test]
fn each_call_ends_once_by_reply_deadline_or_death() {
    let mut caller = End::default();
    let mut server = End::offering("m");
    let [slow, quick, doomed] =
        [(1, 50), (1, 100), (2, 100)].map(|(to, timeout)| caller.call(to, "m", timeout, 1000));
    server.hear(0, &mut caller);
    caller.state.expire(1049);
    assert!(caller.outcomes().is_empty());
    caller.state.expire(1050);
    assert_eq!(caller.outcomes(), [(slow, Err("timed out".into()))]);

    // All three are answered, last first, by node 1. Only one of them is still its to answer.
    while let Some(Incoming::Request(request)) = server.state.incoming.pop_back() {
        server.state.reply(request, Ok(b"done"), || 0, &mut server.wire).unwrap();
    }
    caller.hear(1, &mut server);
    assert_eq!(caller.outcomes(), [(quick, Ok(b"done".into()))]);
    caller.state.on_peer_lost(&remote(2));
    assert!(
        matches!(&caller.outcomes()[..], [(id, Err(why))] if *id == doomed && why.contains("offline"))
    );
    assert!(!caller.state.is_waiting());
}

#[test]
fn a_server_that_is_not_looking_keeps_a_bounded_queue_and_says_so() {
    let mut caller = End::default();
    let mut server = End::offering("m");
    (0..MAX_WAITING + 3).for_each(|_| _ = caller.call(1, "m", 1, 0));
    server.hear(0, &mut caller);
    caller.hear(1, &mut server);
    let busy = |it: &Incoming| matches!(it, Incoming::Reply(_, Err(Error::Fault(fault))) if fault.code == Fault::BUSY);
    assert_eq!(
        (server.state.incoming.len(), caller.state.incoming.iter().filter(|it| busy(it)).count()),
        (MAX_WAITING, 3)
    );
}

fn open_stream(writer: &mut End, reader: &mut End) -> (StreamId, StreamId) {
    let id = writer.state.streams.open(remote(1)).unwrap();
    let mut envelope = GeneralFrame::new(MessageType::StreamStart, &[][..]);
    envelope.stream = Some(id.0);
    writer
        .state
        .invoke(&remote(1), Call::new("", "m", b""), envelope, Wait::default(), &mut writer.wire)
        .unwrap();
    reader.hear(0, writer);
    let Some(Incoming::Stream(read, _)) = reader.state.incoming.pop_front() else { panic!() };
    (id, read)
}

#[test]
fn a_writer_stops_at_its_credit_and_one_that_does_not_is_cut_off() {
    let mut writer = End::default();
    let mut reader = End::offering("m");
    let (written, read) = open_stream(&mut writer, &mut reader);
    let mut buffer = vec![0; 1 << 20];
    let write = |it: &mut End| it.state.streams.write(written, &[7; 1 << 20], &mut it.wire);
    assert_eq!(
        (write(&mut writer).unwrap(), write(&mut writer).unwrap()),
        (Some(STREAM_WINDOW_BYTES), None)
    );
    let again = writer.wire.0.clone();
    reader.hear(0, &mut writer);
    assert_eq!(
        reader.state.streams.read(read, &mut buffer[..30_000], &mut reader.wire).unwrap(),
        Some(30_000)
    );
    writer.hear(1, &mut reader);
    assert_eq!(write(&mut writer).unwrap(), Some(30_000));

    writer.wire.0.extend(again);
    reader.hear(0, &mut writer);
    writer.hear(1, &mut reader);
    assert!(write(&mut writer).unwrap_err().to_string().contains("past its credit"));
    let mut reads =
        std::iter::repeat_with(|| reader.state.streams.read(read, &mut buffer, &mut reader.wire));
    assert_eq!(reads.by_ref().map_while(Result::ok).flatten().sum::<usize>(), STREAM_WINDOW_BYTES);
}

#[test]
fn mutated_frames_panic_nothing_and_fill_nothing() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let mut first = End::offering("m");
        let mut second = End::offering("m");
        let (written, read) = open_stream(&mut first, &mut second);
        for _ in 0..30 {
            first.call(1, ["m", "other"][random.usize(..2)], 1, 0);
            let _ = first.state.streams.write(written, &[1; 9000], &mut first.wire);
            let _ = second.state.streams.read(read, &mut [0; 5000], &mut second.wire);
            for frame in first.wire.0.iter_mut().chain(&mut second.wire.0) {
                let at = random.usize(..frame.len().min(24));
                frame[at] ^= if random.bool() { 0 } else { 1 << random.u8(..8) };
            }
            second.hear(0, &mut first);
            first.hear(1, &mut second);
        }
        assert!(second.state.dropped > 0 && second.state.incoming.len() <= 60);
    }
}

//! The state machine of streams. A writer starts with a window of credit, and FLOW gives more as
//! the reader's program reads, so the reader's buffer never grows past the window.

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::sync::Arc;

use hivesync_codec::general::{GeneralFrame, MessageType};

use super::frame_sink::{FrameSink, failure_frame, parse_fault};
use super::incoming::RemoteNode;
use super::{Incoming, MAX_STREAMS, Request, STREAM_WINDOW_BYTES, StreamId};
use crate::{Error, Fault, HiveError, Result};

const CHUNK_BYTES: usize = 16 << 10;
const UNKNOWN: Error =
    Error::Misuse("there is no such stream, or it goes the other way; it may have ended");

#[derive(Debug)]
struct Stream {
    remote: Arc<RemoteNode>,
    /// The writer's number for it.
    number: u32,
    is_outgoing: bool,
    /// What the writer may send, or what the reader has yet to give back.
    credit: usize,
    buffer: VecDeque<u8>,
    /// Whether STREAM_END has been sent, or has come.
    has_ended: bool,
    /// For a writer: whether all has been read. For both: what has gone wrong.
    outcome: Option<Result<()>>,
    /// Whether the program has found it stuck, and is to be told when that changes.
    is_stuck: bool,
    /// Whether its last frame found no room. No frame may be in flight then, so no answer would
    /// wake the stream.
    lacks_room: bool,
}

impl Stream {
    fn send(&mut self, mut frame: GeneralFrame<'_>, sink: &mut impl FrameSink) -> Result<()> {
        frame.stream = Some(self.number);
        let posted = sink.send(&self.remote, &frame);
        self.lacks_room = matches!(posted, Err(Error::Full { .. }));
        posted
    }

    /// A failure leaves the credit for later, or is a death that will be noticed.
    fn give_credit(&mut self, sink: &mut impl FrameSink) {
        let credit = (self.credit as u32).to_be_bytes();
        if self.credit >= STREAM_WINDOW_BYTES / 4
            && self.send(GeneralFrame::new(MessageType::Flow, &credit[..]), sink).is_ok()
        {
            self.credit = 0;
        }
    }

    fn notify_ready(&mut self, id: u32, incoming: &mut VecDeque<Incoming>) {
        if std::mem::take(&mut self.is_stuck) {
            incoming.push_back(Incoming::Ready(StreamId(id)));
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Streams {
    by_id: BTreeMap<u32, Stream>,
    last_id: u32,
}

impl Streams {
    pub fn new(seed: u32) -> Self {
        Self { by_id: BTreeMap::new(), last_id: seed }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// Gives the stream that was added last another node at its other end.
    pub fn rebind_newest(&mut self, remote: Arc<RemoteNode>) {
        if let Some(stream) = self.by_id.get_mut(&self.last_id) {
            stream.remote = remote;
        }
    }

    /// Adds one that is incoming if it has the writer's `number`.
    fn add(&mut self, remote: Arc<RemoteNode>, number: Option<u32>) -> Result<StreamId> {
        let is_outgoing = number.is_none();
        if self.by_id.values().filter(|it| it.is_outgoing == is_outgoing).count() >= MAX_STREAMS {
            return Err(HiveError::limit("streams of one exchange", MAX_STREAMS).into());
        }
        self.last_id = (1..)
            .map(|step| self.last_id.wrapping_add(step))
            .find(|id| !self.by_id.contains_key(id))
            .unwrap_or(0);
        let number = number.unwrap_or(self.last_id);
        let credit = if is_outgoing { STREAM_WINDOW_BYTES } else { 0 };
        self.by_id.insert(
            self.last_id,
            Stream {
                remote,
                number,
                is_outgoing,
                credit,
                buffer: Default::default(),
                has_ended: Default::default(),
                outcome: Default::default(),
                is_stuck: Default::default(),
                lacks_room: Default::default(),
            },
        );
        Ok(StreamId(self.last_id))
    }

    /// Makes room for a stream whose STREAM_START the caller sends.
    pub fn open(&mut self, to: Arc<RemoteNode>) -> Result<StreamId> {
        self.add(to, None)
    }

    pub fn refuse(
        writer: &RemoteNode,
        number: u32,
        fault: &Fault,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        let mut frame = failure_frame(MessageType::Close, fault);
        frame.stream = Some(number);
        sink.send(writer, &frame)
    }

    pub fn accept(
        &mut self,
        frame: &GeneralFrame<'_>,
        mut request: Request,
        incoming: &mut VecDeque<Incoming>,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        let number = frame.stream.ok_or(UNKNOWN)?;
        request.correlation = None;
        match self.add(request.from.clone(), Some(number)) {
            Ok(id) => incoming.push_back(Incoming::Stream(id, request)),
            Err(error) => {
                Self::refuse(&request.from, number, &Fault::new(Fault::BUSY, error), sink)?
            }
        }
        Ok(())
    }

    pub fn receive(
        &mut self,
        from: &RemoteNode,
        frame: &GeneralFrame<'_>,
        payload: &[u8],
        incoming: &mut VecDeque<Incoming>,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        use MessageType::{Close, Error, Flow, Reply, StreamData, StreamEnd};
        let number = frame.stream.ok_or(UNKNOWN)?;
        let is_outgoing = matches!(frame.message_type, Flow | Reply | Close);
        let is_meant = |it: &Stream| {
            (it.number, it.is_outgoing, it.remote.key) == (number, is_outgoing, from.key)
        };
        // A frame for an unknown stream was in flight when that stream was cancelled.
        let Some((&id, stream)) =
            self.by_id.iter_mut().find(|(_, it)| is_meant(it) && it.outcome.is_none())
        else {
            return Ok(());
        };
        match frame.message_type {
            StreamData
                if stream.buffer.len() + stream.credit + payload.len() <= STREAM_WINDOW_BYTES =>
            {
                stream.buffer.extend(payload);
            }
            StreamData => {
                let fault =
                    Fault::new(Fault::BAD_REQUEST, "the stream's writer has gone past its credit");
                stream.outcome = Some(Err(fault.clone().into()));
                let _ = Self::refuse(from, number, &fault, sink);
            }
            Flow => {
                let credit = u32::from_be_bytes(*payload.first_chunk().ok_or(UNKNOWN)?) as usize;
                stream.credit = STREAM_WINDOW_BYTES.min(stream.credit + credit);
            }
            StreamEnd => stream.has_ended = true,
            Reply if stream.has_ended => stream.outcome = Some(Ok(())),
            Close | Error => stream.outcome = Some(Err(parse_fault(payload))),
            _ => return Err(UNKNOWN),
        }
        stream.notify_ready(id, incoming);
        Ok(())
    }

    /// Lets those go on that had found no room, where there is some now.
    pub fn resume(&mut self, incoming: &mut VecDeque<Incoming>, sink: &mut impl FrameSink) {
        for (&id, stream) in &mut self.by_id {
            if stream.lacks_room && sink.has_room(&stream.remote) {
                if stream.is_outgoing {
                    stream.notify_ready(id, incoming)
                } else {
                    stream.give_credit(sink)
                }
            }
        }
    }

    pub fn on_peer_lost(&mut self, remote: &RemoteNode, incoming: &mut VecDeque<Incoming>) {
        for (&id, stream) in self.by_id.iter_mut().filter(|(_, it)| it.remote.id == remote.id) {
            // A stream that has come whole can still be read.
            if stream.is_outgoing || !stream.has_ended {
                stream.outcome.get_or_insert(Err(remote.offline()));
                stream.notify_ready(id, incoming);
            }
        }
    }

    fn get(&mut self, id: StreamId, is_outgoing: bool) -> Result<&mut Stream> {
        self.by_id.get_mut(&id.0).filter(|it| it.is_outgoing == is_outgoing).ok_or(UNKNOWN)
    }

    /// Ends a stream that has an outcome, and returns that.
    fn conclude(&mut self, id: StreamId) -> Option<Result<()>> {
        let outcome = self.by_id.get_mut(&id.0)?.outcome.take()?;
        self.by_id.remove(&id.0);
        Some(outcome)
    }

    /// Has the program told when a stream can go on.
    pub fn mark_stuck(&mut self, id: StreamId) {
        self.by_id.entry(id.0).and_modify(|stream| stream.is_stuck = true);
    }

    /// Sends what there is credit for, and returns how much; None if there is no credit.
    pub fn write(
        &mut self,
        id: StreamId,
        bytes: &[u8],
        sink: &mut impl FrameSink,
    ) -> Result<Option<usize>> {
        if self.get(id, true)?.has_ended {
            return Err(UNKNOWN);
        }
        self.conclude(id).transpose()?;
        let stream = self.get(id, true)?;
        let mut written = 0;
        let allowed = bytes.len().min(stream.credit);
        for chunk in bytes[..allowed].chunks(CHUNK_BYTES) {
            match stream.send(GeneralFrame::new(MessageType::StreamData, chunk), sink) {
                Ok(()) => {
                    written += chunk.len();
                    stream.credit -= chunk.len();
                }
                // Its reader may have said why before it left, which is still to be read.
                Err(Error::Offline { .. } | Error::Full { .. }) => break,
                Err(error) => return Err(error),
            }
        }
        Ok((written > 0 || bytes.is_empty()).then_some(written))
    }

    /// Ends a stream if that is still to do. None until its reader has read all.
    pub fn finish(&mut self, id: StreamId, sink: &mut impl FrameSink) -> Result<Option<()>> {
        let stream = self.get(id, true)?;
        stream.has_ended = stream.has_ended
            || stream.send(GeneralFrame::new(MessageType::StreamEnd, &[][..]), sink).is_ok();
        self.conclude(id).transpose()
    }

    /// Returns how many bytes it has read, and 0 at the end; None if it must wait.
    pub fn read(
        &mut self,
        id: StreamId,
        out: &mut [u8],
        sink: &mut impl FrameSink,
    ) -> Result<Option<usize>> {
        let stream = self.get(id, false)?;
        if !stream.buffer.is_empty() || out.is_empty() {
            let len = stream.buffer.read(out).unwrap_or(0);
            stream.credit += len;
            stream.give_credit(sink);
            return Ok(Some(len));
        }
        if stream.has_ended && stream.outcome.is_none() {
            let _ = stream.send(GeneralFrame::new(MessageType::Reply, &[][..]), sink);
            stream.outcome = Some(Ok(()));
        }
        Ok(self.conclude(id).transpose()?.map(|()| 0))
    }

    pub fn cancel(&mut self, id: StreamId, fault: &Fault, sink: &mut impl FrameSink) {
        if let Some(mut stream) = self.by_id.remove(&id.0) {
            let message_type =
                if stream.is_outgoing { MessageType::Error } else { MessageType::Close };
            let _ = stream.send(failure_frame(message_type, fault), sink);
        }
    }

    pub fn ids(&self) -> Vec<StreamId> {
        self.by_id.keys().copied().map(StreamId).collect()
    }
}

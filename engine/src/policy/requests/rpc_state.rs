//! The state machine of requests: frames and the time go in, and frames and [`Incoming`]s come out.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::general::{GeneralFrame, Invocation, MessageType};
use hivesync_shm::clock::saturating_ns;

use super::frame_sink::{FrameSink, failure_frame, parse_fault};
use super::incoming::RemoteNode;
use super::streams::Streams;
use super::{Call, CallId, Incoming, MAX_ARGUMENT_BYTES, MAX_CALLS, MAX_WAITING, Request};
use crate::message::record::MessageRecord;
use crate::policy::relay::MessageFilter;
use crate::stf::{self, Compression};
use crate::{Error, Fault, HiveError, Result};

/// No method can have these names.
pub(super) const GOALS: &str = "!goals";
pub(super) const BELIEFS: &str = "!beliefs";

/// How long a caller waits, and until when.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Wait {
    timeout_ms: u32,
    deadline: Option<u64>,
}

impl Wait {
    /// A time-out that a frame cannot express, of 49 days or more, counts as for ever.
    #[inline(always)]
    pub fn starting_at(now: u64, timeout: Duration) -> Self {
        let timeout_ns = saturating_ns(timeout);
        let timeout_ms = (timeout_ns / 1_000_000).try_into().unwrap_or(u32::MAX);
        let deadline = (timeout_ms != u32::MAX).then(|| now.saturating_add(timeout_ns));
        Self { timeout_ms, deadline }
    }
}

#[derive(Debug)]
struct Pending {
    to: Arc<RemoteNode>,
    deadline: u64,
}

#[derive(Debug, Default)]
pub(super) struct RpcState {
    /// Each method's description.
    pub methods: BTreeMap<String, String>,
    pub incoming: VecDeque<Incoming>,
    pub streams: Streams,
    /// The call whose outcome goes here rather than into `incoming`.
    pub awaited: Option<CallId>,
    pub outcome: Option<Result<Vec<u8>>>,
    /// How many frames have been dropped with nobody to tell.
    pub dropped: u64,
    /// How many requests have run out of time in `incoming`.
    pub expired: u64,
    /// How many replies have found their callers gone, out of time or not reading.
    pub lost_replies: u64,
    /// It judges what others begin: requests, and the starts of streams.
    message_filter: Option<MessageFilter>,
    calls: BTreeMap<u32, Pending>,
    last_call: u32,
    scratch: Vec<u8>,
    /// Buffers that have been given back, so that a steady exchange allocates nothing.
    spare: Vec<Vec<u8>>,
}

impl RpcState {
    /// Numbers start after `seed`, so that nothing meant for an earlier exchange fits.
    pub fn new(seed: u32, message_filter: Option<MessageFilter>) -> Self {
        Self { message_filter, last_call: seed, streams: Streams::new(seed), ..Self::default() }
    }

    /// Whether it waits for anyone.
    #[inline(always)]
    pub fn is_waiting(&self) -> bool {
        !(self.calls.is_empty() && self.streams.is_empty())
    }

    #[inline(always)]
    pub fn recycle(&mut self, mut buffer: Vec<u8>) {
        if self.spare.len() < 8 {
            buffer.clear();
            self.spare.push(buffer);
        }
    }

    /// Sends an invocation in a frame that has the header of `envelope`.
    #[inline(always)]
    pub fn invoke(
        &mut self,
        to: &RemoteNode,
        call: Call<'_>,
        envelope: GeneralFrame<'_>,
        Wait { timeout_ms, deadline }: Wait,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        let Call { method, arguments, urgent, compressed, .. } = call;
        Error::check_size("the request", arguments.len(), MAX_ARGUMENT_BYTES)?;
        self.scratch.clear();
        Invocation { method, timeout_ms, arguments }.write(&mut self.scratch)?;
        let mut frame = envelope;
        frame.payload = self.scratch.as_slice().into();
        frame.urgent = urgent;
        if compressed {
            frame.compress(Compression::Zstd)?;
        }
        sink.send_until(to, &frame, deadline)
    }

    #[inline(always)]
    pub fn call(
        &mut self,
        to: Arc<RemoteNode>,
        message_type: MessageType,
        call: Call<'_>,
        wait: Wait,
        sink: &mut impl FrameSink,
    ) -> Result<CallId> {
        if self.calls.len() >= MAX_CALLS {
            return Err(HiveError::limit("unanswered calls", MAX_CALLS).into());
        }
        loop {
            self.last_call = self.last_call.wrapping_add(1);
            if !self.calls.contains_key(&self.last_call) {
                break;
            }
        }
        let mut envelope = GeneralFrame::new(message_type, &[][..]);
        envelope.correlation = Some(self.last_call);
        self.invoke(&to, call, envelope, wait, sink)?;
        let deadline = wait.deadline.unwrap_or(u64::MAX);
        self.calls.insert(self.last_call, Pending { to, deadline });
        Ok(CallId(self.last_call))
    }

    /// Gives a call up, so that its reply is dropped.
    pub fn forget(&mut self, call: CallId) {
        self.calls.remove(&call.0);
    }

    #[inline(always)]
    pub fn reply(
        &mut self,
        request: Request,
        outcome: Result<&[u8], &Fault>,
        now: impl Fn() -> u64,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        let size =
            Error::check_size("the reply", outcome.map_or(0, <[u8]>::len), MAX_ARGUMENT_BYTES);
        let mut frame = match (outcome, &size) {
            (_, Err(error)) => failure_frame(MessageType::Error, &Fault::new(Fault::FAILED, error)),
            (Ok(payload), _) => GeneralFrame::new(MessageType::Reply, payload),
            (Err(fault), _) => failure_frame(MessageType::Error, fault),
        };
        frame.correlation = request.correlation;
        frame.urgent = request.urgent;
        if request.compressed {
            frame.compress(Compression::Zstd)?;
        }
        let posted = request.correlation.map_or(Ok(()), |_| sink.send(&request.from, &frame));
        let is_late = request.has_expired(now);
        self.recycle(request.bytes);
        match posted {
            Ok(()) => self.lost_replies += u64::from(is_late),
            // A caller that has gone is no error, since the server has other callers.
            Err(Error::Offline { .. } | Error::Full { .. } | Error::NoRequests { .. }) => {
                self.lost_replies += 1;
            }
            Err(error) => return Err(error),
        }
        size
    }

    /// Drops the requests at the head of `incoming` whose callers have given up.
    #[inline(always)]
    pub fn drop_expired(&mut self, now: impl Fn() -> u64) {
        while let Some(Incoming::Request(request) | Incoming::Goal(request)) = self.incoming.front()
            && request.has_expired(&now)
        {
            self.incoming.pop_front();
            self.expired += 1;
        }
    }

    /// A frame that makes no sense is dropped and counted. `now` is the caller's clock, which most
    /// frames do not need.
    #[inline(always)]
    pub fn receive(
        &mut self,
        from: Arc<RemoteNode>,
        message: MessageRecord<'_>,
        now: impl Fn() -> u64,
        sink: &mut impl FrameSink,
    ) {
        let handled = GeneralFrame::parse(message.payload).map_err(Error::from).and_then(|frame| {
            let expanded = frame.compressed.then(|| frame.expanded(u16::MAX.into())).transpose()?;
            let payload = expanded.as_deref().unwrap_or(&frame.payload);
            self.handle(from, &frame, MessageRecord { payload, ..message }, now, sink)
        });
        self.dropped += u64::from(handled.is_err());
    }

    #[inline(always)]
    fn handle(
        &mut self,
        from: Arc<RemoteNode>,
        frame: &GeneralFrame<'_>,
        MessageRecord { payload, deadline }: MessageRecord<'_>,
        now: impl Fn() -> u64,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        use MessageType::{Belief, Discover, Goal, Reply, Send, StreamStart};
        match (frame.message_type, frame.correlation) {
            (Send | Goal | Belief | Discover | StreamStart, _) => {
                let Invocation { method, timeout_ms, arguments } = Invocation::parse(payload)?;
                let mut bytes = self.spare.pop().unwrap_or_default();
                bytes.extend_from_slice(method.as_bytes());
                bytes.extend_from_slice(arguments);
                let &GeneralFrame { correlation, urgent, compressed, .. } = frame;
                // An older bridge passes on no deadline, so there the time counts from now.
                let is_timed = correlation.is_some() && timeout_ms != u32::MAX;
                let timeout = Duration::from_millis(timeout_ms.into());
                let request = Request {
                    deadline: deadline
                        .or_else(|| is_timed.then(|| now().saturating_add(saturating_ns(timeout)))),
                    from,
                    bytes,
                    method_len: method.len(),
                    correlation,
                    timeout_ms,
                    urgent,
                    compressed,
                };
                self.admit(frame, method, request, now, sink)
            }
            (message_type, Some(id)) => {
                if self.calls.get(&id).is_some_and(|call| call.to.key == from.key) {
                    let mut reply = self.spare.pop().unwrap_or_default();
                    reply.extend_from_slice(payload);
                    self.settle(
                        id,
                        if message_type == Reply { Ok(reply) } else { Err(parse_fault(payload)) },
                    );
                }
                Ok(())
            }
            _ => self.streams.receive(&from, frame, payload, &mut self.incoming, sink),
        }
    }

    #[inline(always)]
    fn admit(
        &mut self,
        frame: &GeneralFrame<'_>,
        method: &str,
        request: Request,
        now: impl Fn() -> u64,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        let is_filtered = self.message_filter.as_mut().is_some_and(|message_filter| {
            !message_filter.passes(
                request.from.key,
                request.bytes.len(),
                Duration::from_nanos(now()),
            )
        });
        let fault = match frame.message_type {
            _ if is_filtered => {
                Fault::new(Fault::BUSY, "its contact filter or rate limit refuses this")
            }
            MessageType::Discover => return self.list_methods(request, now, sink),
            _ if !self.methods.contains_key(method) => self.unknown(method),
            _ if self.incoming.len() >= MAX_WAITING => {
                Fault::new(Fault::BUSY, "it has too many requests waiting")
            }
            MessageType::StreamStart => {
                return self.streams.accept(frame, request, &mut self.incoming, sink);
            }
            message_type => {
                self.incoming.push_back(match (message_type, method) {
                    (MessageType::Goal, GOALS) => Incoming::Goal(request),
                    (MessageType::Belief, BELIEFS) => Incoming::Belief(request),
                    (_, GOALS | BELIEFS) => {
                        return Err(Error::Misuse("a frame has the wrong type"));
                    }
                    _ => Incoming::Request(request),
                });
                return Ok(());
            }
        };
        if let Some(stream) = frame.stream {
            return Streams::refuse(&request.from, stream, &fault, sink);
        }
        // Not to want beliefs is a choice, and no loss.
        self.dropped += u64::from(
            request.correlation.is_none()
                && (method, fault.code) != (BELIEFS, Fault::UNKNOWN_METHOD),
        );
        self.reply(request, Err(&fault), now, sink)
    }

    fn offered(&self) -> impl Iterator<Item = (&String, &String)> {
        self.methods.iter().filter(|(name, _)| ![GOALS, BELIEFS].contains(&name.as_str()))
    }

    #[cold]
    fn unknown(&self, method: &str) -> Fault {
        let offered: Vec<_> = self.offered().take(20).map(|(name, _)| name.as_str()).collect();
        Fault::new(
            Fault::UNKNOWN_METHOD,
            match method {
                GOALS => "it takes no goals".into(),
                _ => format!("it has no method {method:?}; it offers {offered:?}"),
            },
        )
    }

    #[cold]
    fn list_methods(
        &mut self,
        request: Request,
        now: impl Fn() -> u64,
        sink: &mut impl FrameSink,
    ) -> Result<()> {
        let list = stf::to_bytes(&self.offered().collect::<BTreeMap<_, _>>())?;
        self.reply(request, Ok(&list), now, sink)
    }

    #[inline(always)]
    fn settle(&mut self, id: u32, outcome: Result<Vec<u8>>) {
        self.calls.remove(&id);
        if self.awaited == Some(CallId(id)) {
            self.outcome = Some(outcome);
        } else {
            self.incoming.push_back(Incoming::Reply(CallId(id), outcome));
        }
    }

    fn fail_where(&mut self, failure: impl Fn(&Pending) -> Option<Error>) {
        let failed: Vec<_> =
            self.calls.iter().filter_map(|(id, call)| Some((*id, failure(call)?))).collect();
        failed.into_iter().for_each(|(id, error)| self.settle(id, Err(error)));
    }

    pub fn is_overdue(&self, now: u64) -> bool {
        self.calls.values().any(|call| now >= call.deadline)
    }

    /// Fails the calls whose time has run out.
    pub fn expire(&mut self, now: u64) {
        self.fail_where(|call| (now >= call.deadline).then_some(Error::TimedOut));
    }

    /// Fails every call and stream that waits for a node that has gone.
    pub fn on_peer_lost(&mut self, remote: &RemoteNode) {
        self.fail_where(|call| (call.to.id == remote.id).then(|| remote.offline()));
        self.streams.on_peer_lost(remote, &mut self.incoming);
    }
}

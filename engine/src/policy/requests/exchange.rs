//! The handle for requests.

use std::collections::BTreeMap;
use std::time::Duration;

use hivesync_codec::general::{GeneralFrame, MessageType};
use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::{Counter, LaneKind, Member, Phase, WaitQueue};

use super::remotes::{MAX_LAST_FRAMES, Remotes};
use super::rpc_state::{BELIEFS, GOALS, RpcState, Wait};
use super::{Call, CallId, Incoming, MAX_ARGUMENT_BYTES, Request};
use crate::message::record::MessageRecord;
use crate::message::when_linked;
use crate::message::{Capture, CapturedKind};
use crate::name::NameKind;
use crate::policy::presence::{Broadcast, Presence};
use crate::stf::{self, Belief, Goal, Term};
use crate::waiter::sealed::Sealed;
use crate::{Address, Error, Fault, Inbox, Node, Result, Source, uptime_ns};

/// How soon a deadline or a death is noticed while any call is waiting.
const WATCH: Duration = Duration::from_millis(2);
/// How often a full lane is retried, since free room wakes nobody here.
const RETRY: Duration = Duration::from_micros(200);
/// How many frames one look of a waiter handles.
const BATCH: usize = 64;

/// A node's requests and streams, in both directions and any number at once. It has no thread, and
/// works only while one of its methods runs, or a waiter waits on it.
///
/// ```
/// # use std::time::Duration;
/// use hivesync::policy::requests::{Call, Incoming};
/// # let hive = hivesync_testkit::TestHive::new();
/// # let second = Duration::from_secs(60);
/// let mut arm = hive.node("arm").requests().join()?.exchange()?;
/// arm.offer("grasp", "Closes the gripper on an object")?;
/// std::thread::spawn(move || {
///     while let Ok(Incoming::Request(request)) = arm.next(second) {
///         arm.reply(request, b"held")?;
///     }
///     Ok::<(), hivesync::Error>(())
/// });
///
/// let mut planner = hive.node("planner").requests().join()?.exchange()?;
/// assert_eq!(planner.call(Call::new("arm", "grasp", b"cup"), second)?, b"held");
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct Exchange {
    pub(super) state: RpcState,
    pub(super) remotes: Remotes,
    inbox: Inbox,
    presence: Presence,
    capture: Option<Box<Capture>>,
    /// What the last `call` has lent out.
    reply: Vec<u8>,
    periodic_at: u64,
    /// Whether the only request in the queue has just come from the inbox, which has checked its
    /// deadline. That spares `next` a reading of the clock.
    has_fresh_request: bool,
    /// Found by a waiter's look, for the next call to return.
    error: Option<Error>,
}

impl Node {
    /// The node's requests and streams. There is one exchange at a time.
    pub fn exchange(&self) -> Result<Exchange> {
        Exchange::open(self)
    }
}

impl Exchange {
    fn open(node: &Node) -> Result<Self> {
        let refusal = "this node has joined without `requests()`, or its exchange is open already";
        let inbox = Inbox::open(&node.core, LaneKind::Requests)?.ok_or(Error::Misuse(refusal))?;
        let state = RpcState::new(uptime_ns() as u32, node.core.message_filter.clone());
        let remotes = Remotes::new(&node.core);
        Ok(Self {
            state,
            remotes,
            inbox,
            presence: node.presence()?,
            capture: Capture::open(&node.core)?,
            reply: Vec::new(),
            periodic_at: 0,
            has_fresh_request: false,
            error: None,
        })
    }

    /// Takes requests and streams for a method from now on. Any other gets [`Fault::UNKNOWN_METHOD`].
    pub fn offer(&mut self, method: &str, description: &str) -> Result<()> {
        NameKind::Method.check(method)?;
        let others = self.state.methods.iter().filter(|(name, _)| *name != method);
        let len: usize = others.map(|(name, text)| name.len() + text.len() + 8).sum();
        Error::check_size(
            "the list of methods",
            len + method.len() + description.len() + 16,
            MAX_ARGUMENT_BYTES,
        )?;
        self.state.methods.insert(method.into(), description.into());
        Ok(())
    }

    /// Stops taking requests and streams for a method that was [offered](Exchange::offer).
    pub fn withdraw(&mut self, method: &str) {
        self.state.methods.remove(method);
    }

    /// Accepts [goals](Incoming::Goal) from now on.
    pub fn accept_goals(&mut self) {
        self.state.methods.insert(GOALS.into(), String::new());
    }

    /// Accepts [beliefs](Incoming::Belief) from now on.
    pub fn accept_beliefs(&mut self) {
        self.state.methods.insert(BELIEFS.into(), String::new());
    }

    /// Waits for what others ask, and for the outcomes of calls that were [started](Self::start).
    /// A request whose caller has timed out is dropped and counted.
    #[inline]
    pub fn next(&mut self, timeout: Duration) -> Result<Incoming> {
        self.has_fresh_request = false;
        let incoming = self.until(timeout, |it| {
            if !std::mem::take(&mut it.has_fresh_request) {
                it.drop_expired();
            }
            Ok(it.state.incoming.pop_front())
        })?;
        if let Incoming::Request(request) | Incoming::Goal(request) | Incoming::Belief(request) =
            &incoming
        {
            self.capture(CapturedKind::Request, request, request.arguments());
        }
        Ok(incoming)
    }

    #[inline(always)]
    fn capture(&mut self, kind: CapturedKind, request: &Request, payload: &[u8]) {
        if let Some(capture) = &mut self.capture {
            capture.publish(kind, request.sender_name(), request.method(), payload);
        }
    }

    /// For a server that has kept a request waiting: drops and counts it if its time has run out since.
    pub fn unless_expired(&mut self, request: Request) -> Option<Request> {
        if !request.has_expired(uptime_ns) {
            return Some(request);
        }
        self.inbox.member().count(Counter::Expired, 1);
        None
    }

    /// Answers a request. If the caller has left, given up or stopped reading, that is no error:
    /// the reply is counted in [`NodeInfo::replies_lost`](crate::survey::NodeInfo::replies_lost).
    #[inline]
    pub fn reply(&mut self, request: Request, payload: &[u8]) -> Result<()> {
        self.capture(CapturedKind::Reply, &request, payload);
        let outcome = self.state.reply(request, Ok(payload), uptime_ns, &mut self.remotes);
        self.report_losses();
        outcome
    }

    /// Answers a request with an error.
    pub fn fail(&mut self, request: Request, fault: &Fault) -> Result<()> {
        if self.capture.is_some() {
            self.capture(CapturedKind::Fault, &request, fault.to_string().as_bytes());
        }
        let outcome = self.state.reply(request, Err(fault), uptime_ns, &mut self.remotes);
        self.report_losses();
        outcome
    }

    #[inline(always)]
    fn drop_expired(&mut self) {
        self.state.drop_expired(uptime_ns);
        self.report_losses();
    }

    /// Moves the state machine's counts to where `ls` sees them.
    #[inline(always)]
    fn report_losses(&mut self) {
        let RpcState { dropped, expired, lost_replies, .. } = &mut self.state;
        let counts = [
            (Counter::Screened, dropped),
            (Counter::Expired, expired),
            (Counter::LostReplies, lost_replies),
        ];
        for (counter, count) in counts {
            if *count != 0 {
                self.inbox.member().count(counter, std::mem::take(count));
            }
        }
    }

    #[inline]
    fn begin(
        &mut self,
        message_type: MessageType,
        call: Call<'_>,
        timeout: Duration,
    ) -> Result<CallId> {
        let to = self.remotes.reach(call.to)?;
        self.state.call(
            to,
            message_type,
            call,
            Wait::starting_at(uptime_ns(), timeout),
            &mut self.remotes,
        )
    }

    /// Makes a call without waiting. [`Exchange::next`] gives its outcome, as [`Exchange::call`] would.
    pub fn start(&mut self, call: Call<'_>, timeout: Duration) -> Result<CallId> {
        self.begin(MessageType::Send, call, timeout)
    }

    /// Makes a call and waits for its reply. It fails with [`Error::Fault`], with
    /// [`Error::TimedOut`], or with [`Error::Offline`] as soon as the other node is gone.
    #[inline]
    pub fn call(&mut self, call: Call<'_>, timeout: Duration) -> Result<&[u8]> {
        let id = when_linked(timeout, |left| self.begin(MessageType::Send, call, left))?;
        self.await_reply(id)
    }

    #[inline]
    fn await_reply(&mut self, id: CallId) -> Result<&[u8]> {
        self.state.awaited = Some(id);
        let lent = std::mem::take(&mut self.reply);
        self.state.recycle(lent);
        let outcome = self.until(Duration::MAX, |it| it.state.outcome.take().transpose());
        self.state.awaited = None;
        self.reply = outcome.inspect_err(|_| self.state.forget(id))?;
        Ok(&self.reply)
    }

    /// Makes a request that gets no reply, not even a fault.
    pub fn tell(&mut self, call: Call<'_>) -> Result<()> {
        self.send_one_way(MessageType::Send, call)
    }

    fn send_one_way(&mut self, message_type: MessageType, call: Call<'_>) -> Result<()> {
        let to = self.remotes.reach(call.to)?;
        self.state.invoke(
            &to,
            call,
            GeneralFrame::new(message_type, &[][..]),
            Wait::default(),
            &mut self.remotes,
        )
    }

    /// The methods that a node offers, and their descriptions.
    pub fn methods_of<'a>(
        &mut self,
        node: impl Into<Address<'a>>,
        timeout: Duration,
    ) -> Result<BTreeMap<String, String>> {
        let call = Call::new(node, "", &[]);
        let id = when_linked(timeout, |left| self.begin(MessageType::Discover, call, left))?;
        Ok(stf::from_bytes(self.await_reply(id)?)?)
    }

    /// As [`Exchange::methods_of`], without waiting. [`Exchange::next`] gives the reply, which is that
    /// map in [STF](crate::stf).
    pub fn start_methods_of<'a>(
        &mut self,
        node: impl Into<Address<'a>>,
        timeout: Duration,
    ) -> Result<CallId> {
        self.begin(MessageType::Discover, Call::new(node, "", &[]), timeout)
    }

    fn begin_with_any(
        &mut self,
        capability: &str,
        message_type: MessageType,
        method: &str,
        arguments: &[u8],
        timeout: Duration,
    ) -> Result<CallId> {
        let Self { presence, remotes, state, .. } = self;
        let begun = presence.with_any(capability, true, |_, member| {
            let call = Call::new(Address::Name(&member.name), method, arguments);
            state.call(
                remotes.reach(call.to)?,
                message_type,
                call,
                Wait::starting_at(uptime_ns(), timeout),
                remotes,
            )
        });
        Ok(begun?.1)
    }

    /// Calls one node that has a capability. Those of this hive are preferred, and take turns.
    pub fn call_any(
        &mut self,
        capability: &str,
        method: &str,
        arguments: &[u8],
        timeout: Duration,
    ) -> Result<&[u8]> {
        let id = self.begin_with_any(capability, MessageType::Send, method, arguments, timeout)?;
        self.await_reply(id)
    }

    /// Gives a goal to one node that has a capability, without waiting. [`Exchange::next`] gives the
    /// outcome.
    pub fn delegate(
        &mut self,
        capability: &str,
        goal: &Goal<'_>,
        timeout: Duration,
    ) -> Result<CallId> {
        let term = Term::Goal(goal.clone().into()).to_bytes()?;
        self.begin_with_any(capability, MessageType::Goal, GOALS, &term, timeout)
    }

    /// Sends a belief to every other node that takes requests. Those that take no beliefs ignore it.
    pub fn broadcast_belief(&mut self, belief: &Belief<'_>) -> Result<Broadcast> {
        let term = Term::Belief(belief.clone().into()).to_bytes()?;
        let mut broadcast = Broadcast::default();
        for member in self.presence.find_where(|member| member.takes_requests)? {
            let call = Call::new(Address::Name(&member.name), BELIEFS, &term);
            broadcast.count(self.send_one_way(MessageType::Belief, call))?;
        }
        Ok(broadcast)
    }

    /// Waits until nothing is queued here for want of room in a lane. Call it before leaving.
    pub fn flush(&mut self, timeout: Duration) -> Result<()> {
        self.until(timeout, |it| Ok((!it.remotes.has_queued).then_some(())))
    }

    /// Whether it has an open lane to a node.
    pub(crate) fn is_connected(&self, node: &str) -> bool {
        self.remotes.known(node.into()).is_some()
    }

    /// The key of a node that it has an open lane to.
    #[cfg(feature = "store")]
    pub(crate) fn key_of(&self, node: &str) -> Option<crate::Key> {
        self.remotes.known(node.into()).map(|remote| remote.key)
    }

    /// Opens a lane to a node unless one is open, and returns that node's key.
    pub(crate) fn reach(&mut self, node: &str) -> Result<crate::Key> {
        Ok(self.remotes.reach(node.into())?.key)
    }

    /// Whether a frame waits for room in a lane, of which no waiter is told.
    #[cfg(feature = "store")]
    pub(crate) fn has_queued(&self) -> bool {
        self.remotes.has_queued
    }

    /// Handles one frame, and returns whether there was one.
    #[inline(always)]
    fn pump(&mut self, timeout: Duration) -> Result<bool> {
        let message = match self.inbox.recv(timeout) {
            Err(Error::TimedOut) => return Ok(false),
            message => message?,
        };
        let from = self.remotes.sender_of(message.sender_name(), message.sender());
        let record = MessageRecord { payload: &message, deadline: message.deadline };
        self.has_fresh_request = record.deadline.is_some() && self.state.incoming.is_empty();
        let streams = self.state.streams.len();
        self.state.receive(from, record, uptime_ns, &mut self.remotes);
        // A successor with the same name and key knows nothing of the stream, and would never end it.
        if self.state.streams.len() > streams && message.has_lane_ended() {
            let writer = self.remotes.add_departed(message.sender_name(), message.sender());
            self.state.streams.rebind_newest(writer);
        }
        Ok(true)
    }

    #[cold]
    fn run_periodic_checks(&mut self, now: u64) {
        self.periodic_at = now + saturating_ns(WATCH) / 2;
        if self.remotes.audit() {
            let is_empty = !self.inbox.is_ready(Phase::Audit);
            self.remotes.remove_departed(is_empty, |remote| self.state.on_peer_lost(remote));
        }
        // A reply may have come in time, and lain unread while the program did something else.
        for _ in 0..MAX_LAST_FRAMES {
            if !self.state.is_overdue(now) {
                break;
            }
            match self.pump(Duration::ZERO) {
                Ok(true) => {}
                outcome => {
                    self.error = outcome.err();
                    break;
                }
            }
        }
        self.has_fresh_request = false;
        self.state.expire(now);
        self.report_losses();
    }

    #[inline(always)]
    fn run_timers(&mut self, now: u64) {
        if self.remotes.has_queued {
            self.remotes.flush();
            self.state.streams.resume(&mut self.state.incoming, &mut self.remotes);
        }
        if now >= self.periodic_at {
            self.run_periodic_checks(now);
        }
    }

    /// Works until `done` gives something.
    #[inline(always)]
    pub(super) fn until<T>(
        &mut self,
        timeout: Duration,
        mut done: impl FnMut(&mut Self) -> Result<Option<T>>,
    ) -> Result<T> {
        self.error.take().map_or(Ok(()), Err)?;
        let mut end = None;
        let mut is_last = false;
        loop {
            if let Some(found) = done(self)? {
                return Ok(found);
            }
            if is_last {
                return Err(Error::TimedOut);
            }
            let now = uptime_ns();
            let left = Duration::from_nanos(
                end.get_or_insert(now.saturating_add(saturating_ns(timeout))).saturating_sub(now),
            );
            if self.remotes.has_queued || now >= self.periodic_at {
                self.run_timers(now);
                if let Some(found) = done(self)? {
                    return Ok(found);
                }
            }
            let slice = match (self.remotes.has_queued, self.state.is_waiting()) {
                (true, _) => RETRY,
                (_, true) => WATCH,
                // Often enough to let go of the lanes of callers that have left.
                _ => Duration::from_secs(1),
            };
            is_last = left.is_zero();
            if self.pump(left.min(slice))? && is_last {
                for _ in 1..BATCH {
                    if let Some(found) = done(self)? {
                        return Ok(found);
                    }
                    if !self.pump(Duration::ZERO)? {
                        break;
                    }
                }
            }
        }
    }
}

impl Drop for Exchange {
    /// The node may outlive its exchange, so the callers that wait for it are told.
    fn drop(&mut self) {
        let closed = Fault::new(Fault::CANCELLED, "the other end has closed its exchange");
        self.state
            .streams
            .ids()
            .into_iter()
            .for_each(|id| self.state.streams.cancel(id, &closed, &mut self.remotes));
        while let Some(incoming) = self.state.incoming.pop_front() {
            if let Incoming::Request(request) | Incoming::Goal(request) = incoming {
                let _ = self.fail(request, &closed);
            }
        }
        if self.inbox.member().is_ours() {
            self.remotes.flush();
        }
    }
}

impl Source for Exchange {}

impl Sealed for Exchange {
    fn member(&self) -> &Member {
        self.inbox.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        self.inbox.wait_queue()
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.drop_expired();
        if self.error.is_none() && self.state.incoming.is_empty() {
            self.inbox.is_ready(phase);
            match self.until(Duration::ZERO, |it| Ok((!it.state.incoming.is_empty()).then_some(())))
            {
                // More frames may wait, so the caller must not fall asleep.
                Err(Error::TimedOut) if self.inbox.is_ready(Phase::Poll) => {
                    self.member().hive().notify(self.wait_queue());
                }
                Ok(()) | Err(Error::TimedOut) => {}
                Err(error) => self.error = Some(error),
            }
        }
        self.error.is_some() || !self.state.incoming.is_empty()
    }
}

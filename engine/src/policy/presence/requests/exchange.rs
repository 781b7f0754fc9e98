//! The handle for requests.

use std::collections::BTreeMap;
use std::time::Duration;

use hivesync_codec::general::{Frame, MessageType};
use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::{Channel, Counter, Door, Member, Phase};

use super::parties::{MAX_LAST_FRAMES, Parties};
use super::switchboard::{BELIEFS, GOALS, Switchboard, Wait};
use super::{Call, CallId, Incoming, MAX_ARGUMENT_BYTES, Request};
use crate::message::record::MessageRecord;
use crate::message::when_linked;
use crate::name::Named;
use crate::policy::presence::{Broadcast, Presence};
use crate::stf::{self, Belief, Goal, Term};
use crate::waiter::sealed::Sealed;
use crate::{Address, Error, Fault, Inbox, Node, Result, Source, uptime_ns};

/// How soon a deadline or a death is noticed, while anything waits.
const WATCH: Duration = Duration::from_millis(2);
/// How soon room in a lane is, which wakes nobody here.
const RETRY: Duration = Duration::from_micros(200);
/// How many frames one look of a waiter handles.
const BATCH: usize = 64;

/// A node's requests and streams, in both directions and any number at once. It works while its
/// thread is in one of its methods, or in a waiter that has it.
///
/// ```
/// # use std::time::Duration;
/// use hivesync::policy::presence::{Call, Incoming};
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
    pub(super) board: Switchboard,
    pub(super) parties: Parties,
    inbox: Inbox,
    presence: Presence,
    /// What the last `call` has lent out.
    reply: Vec<u8>,
    chores_at: u64,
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
        let inbox = Inbox::open(&node.core, Door::Side)?.ok_or(Error::Misuse(refusal))?;
        let (board, parties) = (
            Switchboard::new(uptime_ns() as u32, node.core.screen.clone()),
            Parties::new(&node.core),
        );
        Ok(Self {
            board,
            parties,
            inbox,
            presence: node.presence()?,
            reply: Vec::new(),
            chores_at: 0,
            error: None,
        })
    }

    /// Takes requests and streams for a method from now on. Any other gets [`Fault::UNKNOWN_METHOD`].
    pub fn offer(&mut self, method: &str, description: &str) -> Result<()> {
        Named::Method.check(method)?;
        let others = self.board.methods.iter().filter(|(name, _)| *name != method);
        let len: usize = others.map(|(name, text)| name.len() + text.len() + 8).sum();
        Error::check_size(
            "the list of methods",
            len + method.len() + description.len() + 16,
            MAX_ARGUMENT_BYTES,
        )?;
        self.board.methods.insert(method.into(), description.into());
        Ok(())
    }

    /// Accepts [goals](Incoming::Goal) from now on.
    pub fn accept_goals(&mut self) {
        self.board.methods.insert(GOALS.into(), String::new());
    }

    /// Accepts [beliefs](Incoming::Belief) from now on.
    pub fn accept_beliefs(&mut self) {
        self.board.methods.insert(BELIEFS.into(), String::new());
    }

    /// Waits for what others ask, and for the outcomes of calls that were [started](Self::start).
    /// A request whose caller has timed out is dropped and counted.
    #[inline]
    pub fn next(&mut self, timeout: Duration) -> Result<Incoming> {
        self.until(timeout, |it| {
            it.drop_expired();
            Ok(it.board.incoming.pop_front())
        })
    }

    /// For a server that has kept a request waiting: drops and counts it if its time has run out since.
    pub fn unless_expired(&mut self, request: Request) -> Option<Request> {
        if !request.has_expired() {
            return Some(request);
        }
        self.inbox.channel().0.count(Counter::Expired, 1);
        None
    }

    /// Answers a request. If the caller has left, given up or stopped reading, that is no error:
    /// the reply is counted in [`NodeInfo::replies_lost`](crate::survey::NodeInfo::replies_lost).
    #[inline]
    pub fn reply(&mut self, request: Request, payload: &[u8]) -> Result<()> {
        let outcome = self.board.reply(request, Ok(payload), &mut self.parties);
        self.report_losses();
        outcome
    }

    /// Answers a request with an error.
    pub fn fail(&mut self, request: Request, fault: &Fault) -> Result<()> {
        let outcome = self.board.reply(request, Err(fault), &mut self.parties);
        self.report_losses();
        outcome
    }

    #[inline(always)]
    fn drop_expired(&mut self) {
        self.board.drop_expired();
        self.report_losses();
    }

    /// Moves the switchboard's counts to where onlookers see them.
    #[inline(always)]
    fn report_losses(&mut self) {
        let Switchboard { dropped, expired, lost_replies, .. } = &mut self.board;
        let counts = [
            (Counter::Screened, dropped),
            (Counter::Expired, expired),
            (Counter::LostReplies, lost_replies),
        ];
        for (counter, count) in counts {
            if *count != 0 {
                self.inbox.channel().0.count(counter, std::mem::take(count));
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
        let to = self.parties.reach(call.to)?;
        self.board.call(
            to,
            (message_type, call),
            Wait::starting_at(uptime_ns(), timeout),
            &mut self.parties,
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
        self.board.awaited = Some(id);
        let lent = std::mem::take(&mut self.reply);
        self.board.recycle(lent);
        let outcome = self.until(Duration::MAX, |it| it.board.outcome.take().transpose());
        self.board.awaited = None;
        self.reply = outcome.inspect_err(|_| self.board.forget(id))?;
        Ok(&self.reply)
    }

    /// Makes a request that gets no reply, not even a fault.
    pub fn tell(&mut self, call: Call<'_>) -> Result<()> {
        self.send_one_way(MessageType::Send, call)
    }

    fn send_one_way(&mut self, message_type: MessageType, call: Call<'_>) -> Result<()> {
        let to = self.parties.reach(call.to)?;
        self.board.invoke(
            &to,
            call,
            Frame::new(message_type, &[][..]),
            Wait::default(),
            &mut self.parties,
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

    fn begin_with_any(
        &mut self,
        capability: &str,
        (message_type, method): (MessageType, &str),
        arguments: &[u8],
        timeout: Duration,
    ) -> Result<CallId> {
        let Self { presence, parties, board, .. } = self;
        let begun = presence.with_any(capability, true, |_, member| {
            let call = Call::new(Address::Name(&member.name), method, arguments);
            board.call(
                parties.reach(call.to)?,
                (message_type, call),
                Wait::starting_at(uptime_ns(), timeout),
                parties,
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
        let id =
            self.begin_with_any(capability, (MessageType::Send, method), arguments, timeout)?;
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
        self.begin_with_any(capability, (MessageType::Goal, GOALS), &term, timeout)
    }

    /// Sends a belief to every other node that takes requests. Those that take no beliefs ignore it.
    pub fn broadcast_belief(&mut self, belief: &Belief<'_>) -> Result<Broadcast> {
        let (term, mut broadcast) =
            (Term::Belief(belief.clone().into()).to_bytes()?, Broadcast::default());
        for member in self.presence.find_where(|member| member.takes_requests)? {
            let call = Call::new(Address::Name(&member.name), BELIEFS, &term);
            broadcast.count(self.send_one_way(MessageType::Belief, call))?;
        }
        Ok(broadcast)
    }

    /// Waits until nothing is queued here for want of room in a lane. Call it before leaving.
    pub fn flush(&mut self, timeout: Duration) -> Result<()> {
        self.until(timeout, |it| Ok((!it.parties.has_queued).then_some(())))
    }

    /// Whether it has an open lane to a node.
    pub(crate) fn is_connected(&self, node: &str) -> bool {
        self.parties.known(node.into()).is_some()
    }

    /// The key of a node that it has an open lane to.
    #[cfg(feature = "store")]
    pub(crate) fn key_of(&self, node: &str) -> Option<crate::Key> {
        self.parties.known(node.into()).map(|party| party.key)
    }

    /// Whether a frame waits for room in a lane, of which no waiter is told.
    #[cfg(feature = "store")]
    pub(crate) fn has_queued(&self) -> bool {
        self.parties.has_queued
    }

    /// Handles one frame, and returns whether there was one.
    #[inline(always)]
    fn pump(&mut self, timeout: Duration) -> Result<bool> {
        let message = match self.inbox.recv(timeout) {
            Err(Error::TimedOut) => return Ok(false),
            message => message?,
        };
        let from = self.parties.sender_of(message.sender_name(), message.sender());
        let record = MessageRecord { payload: &message, deadline: message.deadline };
        self.board.receive(from, record, &mut self.parties);
        Ok(true)
    }

    #[cold]
    fn do_chores(&mut self, now: u64) {
        self.chores_at = now + saturating_ns(WATCH) / 2;
        if self.parties.audit() {
            let is_empty = !self.inbox.is_ready(Phase::Audit);
            self.parties.bury(is_empty, |party| self.board.mourn(party));
        }
        // A reply may have come in time, and lain unread while the program did something else.
        for _ in 0..MAX_LAST_FRAMES {
            if !self.board.is_overdue(now) {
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
        self.board.expire(now);
        self.report_losses();
    }

    #[inline(always)]
    fn tend(&mut self, now: u64) {
        if self.parties.has_queued {
            self.parties.flush();
            self.board.streams.resume(&mut self.board.incoming, &mut self.parties);
        }
        if now >= self.chores_at {
            self.do_chores(now);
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
        let (mut end, mut is_last) = (None, false);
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
            if self.parties.has_queued || now >= self.chores_at {
                self.tend(now);
                if let Some(found) = done(self)? {
                    return Ok(found);
                }
            }
            let slice = match (self.parties.has_queued, self.board.is_waiting()) {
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
    /// The node may live on, so those who wait for it are told.
    fn drop(&mut self) {
        let closed = Fault::new(Fault::CANCELLED, "the other end has closed its exchange");
        self.board
            .streams
            .ids()
            .into_iter()
            .for_each(|id| self.board.streams.cancel(id, &closed, &mut self.parties));
        while let Some(incoming) = self.board.incoming.pop_front() {
            if let Incoming::Request(request) | Incoming::Goal(request) = incoming {
                let _ = self.fail(request, &closed);
            }
        }
        if self.inbox.channel().0.is_ours() {
            self.parties.flush();
        }
    }
}

impl Source for Exchange {}

impl Sealed for Exchange {
    fn channel(&self) -> (&Member, &Channel) {
        self.inbox.channel()
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.drop_expired();
        if self.error.is_none() && self.board.incoming.is_empty() {
            self.inbox.is_ready(phase);
            match self.until(Duration::ZERO, |it| Ok((!it.board.incoming.is_empty()).then_some(())))
            {
                // More frames may wait, so the caller must not fall asleep.
                Err(Error::TimedOut) if self.inbox.is_ready(Phase::Poll) => {
                    let (member, channel) = self.inbox.channel();
                    channel.notify(member.hive());
                }
                Ok(()) | Err(Error::TimedOut) => {}
                Err(error) => self.error = Some(error),
            }
        }
        self.error.is_some() || !self.board.incoming.is_empty()
    }
}

//! What goes into an exchange, and what comes out.

use std::sync::Arc;
use std::time::Duration;

use crate::message::record::time_until;
use crate::stf::{Belief, Goal, Term};
use crate::{Address, Error, Key, Result};

/// The node at the other end. A node that restarts is a new one.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct RemoteNode {
    pub id: u64,
    pub name: Arc<str>,
    pub key: Key,
    /// The label of this node's hive, for errors.
    pub hive: Arc<str>,
}

impl RemoteNode {
    pub fn offline(&self) -> Error {
        Error::Offline { node: self.name.clone(), hive: self.hive.clone(), unread: 0 }
    }
}

/// Names a call until its reply has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub(super) u32);

/// Names a stream within one exchange.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub(super) u32);

/// A request to be made.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Call<'a> {
    pub(super) to: Address<'a>,
    pub(super) method: &'a str,
    pub(super) arguments: &'a [u8],
    pub(super) urgent: bool,
    pub(super) compressed: bool,
}

impl<'a> Call<'a> {
    /// Asks a node, by name or key, for one of its methods.
    #[inline]
    pub fn new(to: impl Into<Address<'a>>, method: &'a str, arguments: &'a [u8]) -> Self {
        Self { to: to.into(), method, arguments, urgent: false, compressed: false }
    }

    /// Lets the call and its reply overtake all that is queued between the two nodes.
    pub fn urgent(self) -> Self {
        Self { urgent: true, ..self }
    }

    /// Compresses it and its reply with zstd, where that makes them smaller.
    pub fn compressed(self) -> Self {
        Self { compressed: true, ..self }
    }
}

/// What another node asks. [`Exchange::reply`](super::Exchange::reply) answers it, now or later.
#[derive(Debug)]
pub struct Request {
    pub(super) from: Arc<RemoteNode>,
    /// The method's name, and then the arguments.
    pub(super) bytes: Vec<u8>,
    pub(super) method_len: usize,
    pub(super) correlation: Option<u32>,
    pub(super) timeout_ms: u32,
    /// When the caller gives up, by `uptime_ns`.
    pub(super) deadline: Option<u64>,
    pub(super) urgent: bool,
    pub(super) compressed: bool,
}

impl Request {
    /// What is asked for. It is one that the exchange offers.
    #[inline]
    pub fn method(&self) -> &str {
        str::from_utf8(&self.bytes[..self.method_len]).unwrap_or_default()
    }

    /// The bytes that came with it.
    #[inline]
    pub fn arguments(&self) -> &[u8] {
        &self.bytes[self.method_len..]
    }

    /// The caller's key.
    pub fn sender(&self) -> Key {
        self.from.key
    }

    /// The caller's name.
    pub fn sender_name(&self) -> &str {
        &self.from.name
    }

    /// How long the caller was going to wait when it sent this; None if it waits for no reply.
    pub fn timeout(&self) -> Option<Duration> {
        let ms = Some(self.timeout_ms).filter(|&ms| ms != u32::MAX);
        self.correlation.map(|_| ms.map_or(Duration::MAX, |ms| Duration::from_millis(ms.into())))
    }

    /// How much longer the caller will wait; None if it waits for ever, or for no reply. A request
    /// is never handed over once this is zero, but it can run out while the server works.
    pub fn time_left(&self) -> Option<Duration> {
        self.deadline.map(time_until)
    }

    pub(crate) fn is_compressed(&self) -> bool {
        self.compressed
    }

    #[inline]
    pub(super) fn has_expired(&self, now: impl Fn() -> u64) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now())
    }

    /// The goal of an [`Incoming::Goal`].
    pub fn goal(&self) -> Result<Goal<'_>> {
        match Term::parse(self.arguments())? {
            Term::Goal(goal) => Ok(*goal),
            _ => Err(Error::Misuse("the request holds no goal")),
        }
    }

    /// The belief of an [`Incoming::Belief`].
    pub fn belief(&self) -> Result<Belief<'_>> {
        match Term::parse(self.arguments())? {
            Term::Belief(belief) => Ok(*belief),
            _ => Err(Error::Misuse("the request holds no belief")),
        }
    }
}

/// What [`Exchange::next`](super::Exchange::next) gives.
#[derive(Debug)]
#[non_exhaustive]
pub enum Incoming {
    /// A request for a method that is offered.
    Request(Request),
    /// A goal to pursue, and to reply to.
    Goal(Request),
    /// A belief that another node has broadcast.
    Belief(Request),
    /// The outcome of a call that was [started](super::Exchange::start).
    Reply(CallId, Result<Vec<u8>>),
    /// Another node has opened a stream for a method that is offered.
    Stream(StreamId, Request),
    /// A stream that had nothing to read or no room to write can be tried again, or has ended.
    Ready(StreamId),
}

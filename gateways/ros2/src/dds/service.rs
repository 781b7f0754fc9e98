//! The two ends of a ROS service, each a topic for requests and one for replies.
//!
//! ROS has two ways to say which request a reply answers. On Fast DDS and most others, that travels
//! beside the message. On Cyclone DDS it is 16 bytes in front of it: the client's id, and its number
//! for the request. Each end here uses the way of whoever it talks to.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustdds::rpc::SampleIdentity;
use rustdds::{GUID, SequenceNumber};

use super::endpoints::{HEADER_BYTES, MATCHING_TIME, Reader, Writer};
use super::graph::{Endpoint, Graph};
use super::participant::Participant;
use super::qos::Qos;
use crate::names::{reply_topic, request_topic};

/// A participant's id starts with its vendor's.
const CYCLONE_VENDOR: [u8; 2] = [0x01, 0x10];
const CYCLONE_HEADER_BYTES: usize = 16;
const DEPTH: i32 = 256;
const WINDOW: i32 = 8192;
/// How long a reply waits for its client's reader to be discovered.
const CLIENT_DISCOVERY_TIME: Duration = Duration::from_secs(2);

fn is_cyclone(guid: GUID) -> bool {
    guid.to_bytes().starts_with(&CYCLONE_VENDOR)
}

fn is_matched(endpoint: &Endpoint) -> bool {
    endpoint.seen_at.elapsed() > MATCHING_TIME
}

fn with_cyclone_header(message: &[u8], header: [u8; CYCLONE_HEADER_BYTES]) -> Vec<u8> {
    let (start, body) = message.split_at(HEADER_BYTES.min(message.len()));
    [start, &header, body].concat()
}

fn take_cyclone_header(message: &mut Vec<u8>) -> Option<[u8; CYCLONE_HEADER_BYTES]> {
    let place = HEADER_BYTES..HEADER_BYTES + CYCLONE_HEADER_BYTES;
    let header = message.get(place.clone())?.try_into().ok()?;
    message.drain(place);
    Some(header)
}

pub struct Client {
    name: String,
    requests: Writer,
    replies: Reader,
    opened_at: Instant,
    /// It equals the writer's sequence number, so it names a request in both ways.
    sent: i64,
}

impl Client {
    pub fn open(participant: &Arc<Participant>, name: &str, service_type: &str) -> Result<Self> {
        let (request, response) =
            (format!("{service_type}_Request"), format!("{service_type}_Response"));
        let qos = Qos::RELIABLE;
        Ok(Self {
            name: name.into(),
            replies: Reader::open(participant, &reply_topic(name), &response, qos, DEPTH)?,
            requests: Writer::open(
                participant,
                &request_topic(name),
                &request,
                qos,
                DEPTH,
                WINDOW,
            )?,
            opened_at: Instant::now(),
            sent: 0,
        })
    }

    /// Whether a server would get a request now.
    pub fn is_ready(&self, graph: &Graph) -> bool {
        self.opened_at.elapsed() > MATCHING_TIME
            && graph.readers(&request_topic(&self.name)).last().is_some_and(is_matched)
    }

    fn cyclone_id(&self) -> [u8; 8] {
        xxhash_rust::xxh3::xxh3_64(&self.requests.guid().to_bytes()).to_le_bytes()
    }

    /// Returns the number that the reply will have.
    pub fn send(&mut self, graph: &Graph, request: &[u8]) -> Result<i64> {
        let server =
            graph.readers(&request_topic(&self.name)).last().context("it has no server")?;
        let written = if is_cyclone(server.guid) {
            let mut header = [0; CYCLONE_HEADER_BYTES];
            header[..8].copy_from_slice(&self.cyclone_id());
            header[8..].copy_from_slice(&(self.sent + 1).to_le_bytes());
            self.requests.write_related(with_cyclone_header(request, header), None)?
        } else {
            // The server waits until it has discovered this reader, and puts its id into the reply.
            let writer_guid = self.replies.guid();
            let related = SampleIdentity { writer_guid, sequence_number: SequenceNumber::UNKNOWN };
            self.requests.write_related(request.into(), Some(related))?
        };
        self.sent = written.context("its server has acknowledged no request for a long time")?;
        Ok(self.sent)
    }

    pub fn wake_on_arrival(&self, waker: &Waker) {
        self.replies.wake_on_arrival(waker);
    }

    /// The next reply to this client, with the number of its request. All clients hear all replies.
    pub fn take_reply(&self) -> Option<(i64, Vec<u8>)> {
        while let Some(taken) = self.replies.take() {
            self.replies.drain_signals();
            let Ok(mut arrival) = taken else { continue };
            if is_cyclone(arrival.writer) {
                let header = take_cyclone_header(&mut arrival.message).unwrap_or_default();
                if let Some((id, number)) = header.split_last_chunk()
                    && id == self.cyclone_id()
                {
                    return Some((i64::from_le_bytes(*number), arrival.message));
                }
            } else if let Some(related) = arrival.related
                && [self.replies.guid(), self.requests.guid()].contains(&related.writer_guid)
            {
                return Some((related.sequence_number.into(), arrival.message));
            }
        }
        None
    }
}

/// Who has made a request, for the reply.
#[derive(Debug, Clone, Copy)]
pub struct Caller {
    /// The client's reader if it has named that, or else its writer.
    identity: SampleIdentity,
    cyclone_header: Option<[u8; CYCLONE_HEADER_BYTES]>,
}

impl Caller {
    fn would_hear(&self, readers: &[Endpoint]) -> bool {
        let named = self.identity.writer_guid;
        let is_its = |reader: &&Endpoint| match named.entity_id.entity_kind.is_reader() {
            true => reader.guid == named,
            false => reader.guid.prefix == named.prefix,
        };
        readers.iter().rfind(is_its).is_some_and(is_matched)
    }
}

struct WaitingReply {
    caller: Caller,
    message: Vec<u8>,
    since: Instant,
}

pub struct Server {
    name: String,
    requests: Reader,
    replies: Writer,
    waiting: VecDeque<WaitingReply>,
}

impl Server {
    pub fn open(participant: &Arc<Participant>, name: &str, service_type: &str) -> Result<Self> {
        let (request, response) =
            (format!("{service_type}_Request"), format!("{service_type}_Response"));
        let qos = Qos::RELIABLE;
        Ok(Self {
            name: name.into(),
            replies: Writer::open(participant, &reply_topic(name), &response, qos, DEPTH, WINDOW)?,
            requests: Reader::open(participant, &request_topic(name), &request, qos, DEPTH)?,
            waiting: VecDeque::new(),
        })
    }

    pub fn wake_on_arrival(&self, waker: &Waker) {
        self.requests.wake_on_arrival(waker);
    }

    pub fn take_request(&self) -> Option<Result<(Caller, Vec<u8>)>> {
        let mut arrivals = std::iter::from_fn(|| self.requests.take());
        let taken = arrivals.find(|it| !it.as_ref().is_ok_and(|arrival| arrival.is_left_over))?;
        self.requests.drain_signals();
        Some(taken.and_then(|mut arrival| {
            let named = arrival.related.map(|it| it.writer_guid);
            let identity = SampleIdentity {
                writer_guid: named.filter(|it| *it != GUID::GUID_UNKNOWN).unwrap_or(arrival.writer),
                sequence_number: SequenceNumber::new(arrival.sequence),
            };
            let cyclone_header = match is_cyclone(arrival.writer) {
                true => Some(take_cyclone_header(&mut arrival.message).context("it is too short")?),
                false => None,
            };
            Ok((Caller { identity, cyclone_header }, arrival.message))
        }))
    }

    /// Queues a reply for [`Server::flush`].
    pub fn reply(&mut self, caller: Caller, message: Vec<u8>) {
        if self.waiting.len() >= DEPTH as usize {
            self.waiting.pop_front();
        }
        self.waiting.push_back(WaitingReply { caller, message, since: Instant::now() });
    }

    /// Sends the replies whose clients would hear them. A request can come before its client's reader
    /// has been discovered.
    pub fn flush(&mut self, graph: &Graph) -> Result<()> {
        let is_due = |reply: &WaitingReply| {
            reply.caller.would_hear(graph.readers(&reply_topic(&self.name)))
                || reply.since.elapsed() > CLIENT_DISCOVERY_TIME
        };
        while let Some(index) = self.waiting.iter().position(is_due)
            && let Some(WaitingReply { caller, message, .. }) = self.waiting.remove(index)
        {
            let written = match caller.cyclone_header {
                Some(header) => {
                    self.replies.write_related(with_cyclone_header(&message, header), None)
                }
                None => self.replies.write_related(message, Some(caller.identity)),
            };
            if written?.is_none() {
                bail!("a client has acknowledged no reply for a long time");
            }
        }
        Ok(())
    }
}

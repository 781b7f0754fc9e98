//! The two ends of a ROS service, each a topic for requests and one for replies.
//!
//! ROS has two ways to say which request a reply answers. On Fast DDS and most others, that travels
//! beside the message. On Cyclone DDS it is 16 bytes in front of it: the client's id, and its number
//! for the request. Each end here uses the way of whoever it talks to.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use zerodds_rtps::inline_qos::SampleIdentityBytes as SampleIdentity;

use super::endpoints::{HEADER_BYTES, MATCHING_TIME, Reader, Writer};
use super::graph::{Endpoint, Graph, Topic};
use super::guid::Guid;
use super::participant::Participant;
use super::qos::Qos;
use crate::names::{reply_topic, request_topic};

const CYCLONE_HEADER_BYTES: usize = 16;
const UNKNOWN_SEQUENCE: u64 = (u32::MAX as u64) << 32;
const DEPTH: usize = 1024;
/// How long a reply waits for its client's reader to be discovered.
const CLIENT_DISCOVERY_TIME: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy)]
pub struct Service<'a> {
    pub name: &'a str,
    pub type_name: &'a str,
    /// Of its request and of its response.
    pub hashes: [Option<&'a str>; 2],
}

impl Service<'_> {
    /// A server reads requests and writes responses, and a client does the opposite.
    fn open(self, participant: &Arc<Participant>, is_server: bool) -> Result<(Reader, Writer)> {
        let names = [request_topic(self.name), reply_topic(self.name)];
        let types = ["Request", "Response"].map(|half| format!("{}_{half}", self.type_name));
        let topic = |half: usize| Topic {
            name: &names[half],
            type_name: &types[half],
            hash: self.hashes[half],
        };
        let reader = Reader::open(participant, topic(usize::from(!is_server)), Qos::RELIABLE)?;
        let writer =
            Writer::open(participant, topic(usize::from(is_server)), Qos::RELIABLE, DEPTH)?;
        Ok((reader, writer))
    }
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
    /// The server has the requests up to this number.
    delivered: i64,
}

impl Client {
    pub fn open(participant: &Arc<Participant>, service: Service<'_>) -> Result<Self> {
        let (replies, requests) = service.open(participant, false)?;
        Ok(Self {
            name: service.name.into(),
            requests,
            replies,
            opened_at: Instant::now(),
            sent: 0,
            delivered: 0,
        })
    }

    /// Whether a server would get a request now.
    pub fn is_ready(&self, graph: &Graph) -> bool {
        self.opened_at.elapsed() > MATCHING_TIME
            && graph.readers(&request_topic(&self.name)).last().is_some_and(is_matched)
    }

    fn cyclone_id(&self) -> [u8; 8] {
        xxhash_rust::xxh3::xxh3_64(&self.requests.guid().0).to_le_bytes()
    }

    /// Returns the number that the reply will have.
    pub fn send(&mut self, graph: &Graph, request: &[u8]) -> Result<i64> {
        let server =
            graph.readers(&request_topic(&self.name)).last().context("it has no server")?;
        if server.guid.is_cyclone() {
            let mut header = [0; CYCLONE_HEADER_BYTES];
            header[..8].copy_from_slice(&self.cyclone_id());
            header[8..].copy_from_slice(&(self.sent + 1).to_le_bytes());
            self.requests.write(&with_cyclone_header(request, header))?;
            self.sent += 1;
        } else {
            // The server waits until it has discovered this reader, and puts its id into the reply.
            let related = SampleIdentity::new(self.replies.guid().0, UNKNOWN_SEQUENCE);
            self.sent = self.requests.write_related(request, related)?;
        }
        Ok(self.sent)
    }

    pub fn wake_on_arrival(&self, waker: &Waker) {
        self.replies.wake_on_arrival(waker);
    }

    /// Whether the server is known to have this request. If not, DDS goes on sending it.
    pub fn has_delivered(&mut self, number: i64) -> bool {
        if self.delivered < number && self.requests.is_acknowledged() {
            self.delivered = self.sent;
        }
        self.delivered >= number
    }

    /// The next reply to this client, with the number of its request.
    pub fn take_reply(&mut self) -> Option<(i64, Vec<u8>)> {
        let (number, reply) = self.find_reply()?;
        self.delivered = self.delivered.max(number.min(self.sent));
        Some((number, reply))
    }

    /// All clients hear all replies.
    fn find_reply(&self) -> Option<(i64, Vec<u8>)> {
        while let Some(taken) = self.replies.take() {
            let Ok(mut arrival) = taken else { continue };
            if arrival.writer.is_cyclone() {
                let header = take_cyclone_header(&mut arrival.message).unwrap_or_default();
                if let Some((id, number)) = header.split_last_chunk()
                    && id == self.cyclone_id()
                {
                    return Some((i64::from_le_bytes(*number), arrival.message));
                }
            } else if let Some(related) = arrival.related
                && [self.replies.guid(), self.requests.guid()].contains(&Guid(related.writer_guid))
            {
                return Some((related.sequence_number as i64, arrival.message));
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
        let named = Guid(self.identity.writer_guid);
        let is_its = |reader: &&Endpoint| match named.is_reader() {
            true => reader.guid == named,
            false => reader.guid.participant() == named.participant(),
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
    pub fn open(participant: &Arc<Participant>, service: Service<'_>) -> Result<Self> {
        let (requests, replies) = service.open(participant, true)?;
        Ok(Self { name: service.name.into(), requests, replies, waiting: VecDeque::new() })
    }

    pub fn wake_on_arrival(&self, waker: &Waker) {
        self.requests.wake_on_arrival(waker);
    }

    pub fn take_request(&self) -> Option<Result<(Caller, Vec<u8>)>> {
        Some(self.requests.take()?.and_then(|mut arrival| {
            let named = arrival.related.map(|it| it.writer_guid).filter(|it| *it != [0; 16]);
            let identity =
                SampleIdentity::new(named.unwrap_or(arrival.writer.0), arrival.sequence as u64);
            let cyclone_header = match arrival.writer.is_cyclone() {
                true => Some(take_cyclone_header(&mut arrival.message).context("it is too short")?),
                false => None,
            };
            Ok((Caller { identity, cyclone_header }, arrival.message))
        }))
    }

    /// Queues a reply for [`Server::flush`].
    pub fn reply(&mut self, caller: Caller, message: Vec<u8>) {
        if self.waiting.len() >= DEPTH {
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
            match caller.cyclone_header {
                Some(header) => self.replies.write(&with_cyclone_header(&message, header))?,
                None => self.replies.write_related(&message, caller.identity).map(drop)?,
            }
        }
        Ok(())
    }
}

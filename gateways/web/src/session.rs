//! One client's session: it takes requests, and gives each stream its turns.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use hivesync::now_ns;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio::sync::OwnedSemaphorePermit;
use tokio_tungstenite::tungstenite::Message;

use crate::batch::Batch;
use crate::commands::Commands;
use crate::failure::{Code, Result};
use crate::flow::Flow;
use crate::json::without_nulls;
use crate::limits::{MAX_EVENT_SUBSCRIPTIONS, MAX_HANDLES, SILENCE_TIMEOUT};
use crate::login::Client;
use crate::member::Member;
use crate::outbox::{Outbox, goodbye, text_message};
use crate::queries::Queries;
use crate::request::{Outgoing, Period, Request};
use crate::schedule::{Schedule, next_multiple};
use crate::shared::{Shared, unique_name};
use crate::streams::{self, EventStream, OverviewStream, ParamStream, Stream, TableStream};
use crate::writers::{Write, Writer};

/// How often a client's node is looked at, while it expects something and while it does not.
const BUSY_MEMBER_PERIOD: Duration = Duration::from_millis(2);
const IDLE_MEMBER_PERIOD: Duration = Duration::from_millis(100);
/// The most requests for a client in one batch.
const MAX_REQUESTS_PER_TURN: usize = 64;

/// A client's message, or why its socket could not read one.
#[derive(Debug)]
pub struct Input {
    pub text: Result<String>,
    /// Dropping it lets the socket read another.
    pub _permit: OwnedSemaphorePermit,
}

pub struct Session {
    shared: Arc<Shared>,
    outbox: Outbox,
    flow: Flow,
    /// The ids of all its streams and writers.
    handles: HashSet<u32>,
    event_streams: HashSet<u32>,
    schedule: Schedule,
    writers: HashMap<u32, Writer>,
    /// A client that only watches needs no node.
    member: Option<Member>,
    node_name: String,
    /// These wait for their last request, so they are dropped after the writers and the node.
    commands: Commands,
    queries: Queries,
    /// Last, so that its place is free only when it has left the hive.
    client: Client,
}

/// The client's node, which joins the hive when it is first needed.
fn joined<'a>(
    member: &'a mut Option<Member>,
    shared: &Shared,
    name: &str,
) -> Result<&'a mut Member> {
    Ok(match member {
        Some(member) => member,
        None => member.insert(Member::join(&shared.config.hive, name)?),
    })
}

impl Session {
    pub fn run(shared: Arc<Shared>, client: Client, outbox: Outbox, input: &Receiver<Input>) {
        let mut session = Self {
            flow: Flow::default(),
            handles: HashSet::new(),
            event_streams: HashSet::new(),
            schedule: Schedule::default(),
            writers: HashMap::new(),
            queries: Queries::new(&shared, &client.rights, &outbox),
            commands: Commands::new(&shared, &client.rights, &outbox),
            member: None,
            node_name: client.name.clone().unwrap_or_else(|| unique_name("web-client")),
            shared,
            outbox,
            client,
        };
        if let Err(failure) = session.welcome().and_then(|()| session.serve(input)) {
            session.outbox.send(goodbye(&failure));
        }
        session.commands.end();
    }

    fn member(&mut self) -> Result<&mut Member> {
        joined(&mut self.member, &self.shared, &self.node_name)
    }

    fn welcome(&mut self) -> Result<()> {
        if self.client.name.is_some() {
            self.member()?;
        }
        let hive = self.shared.config.hive.path().file_name().unwrap_or_default().to_string_lossy();
        let grants = self.client.rights.grants.iter().map(ToString::to_string);
        self.outbox.send(text_message(&without_nulls(json!({
            "op": "welcome",
            "session": self.client.id,
            "version": env!("CARGO_PKG_VERSION"),
            "hive": hive.strip_prefix("hivesync-").unwrap_or(&hive),
            "node": self.node_name,
            "grants": grants.collect::<Json>(),
            "canRecord": self.shared.recording.is_possible(),
            "secret": self.client.redeemed,
            "now": now_ns() as f64 / 1e6,
        }))));
        Ok(())
    }

    fn check_health(&self) -> Result<()> {
        let problem: String = if self.client.rights.have_expired() {
            return Err(Code::Unauthorized.because("the client's token has expired; get a new one"));
        } else if self.client.rights.are_revoked() {
            return Err(
                Code::Unauthorized.because("the client's token has been revoked; get a new one")
            );
        } else if self.client.is_replaced() {
            "a new connection has taken this one's place".into()
        } else if self.flow.is_client_silent(now_ns()) {
            format!("the client has acknowledged nothing for {SILENCE_TIMEOUT:?}")
        } else if self.outbox.is_overfull() {
            "the client does not read what it has asked for".into()
        } else {
            return Ok(());
        };
        Err(Code::Failed.because(problem))
    }

    fn serve(&mut self, input: &Receiver<Input>) -> Result<()> {
        let mut due_ns = 0_u64;
        loop {
            let received =
                input.recv_timeout(Duration::from_nanos(due_ns.saturating_sub(now_ns())));
            self.check_health()?;
            match received {
                Ok(input) => self.take(&input.text?)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            if now_ns() >= due_ns {
                self.turn();
                due_ns = u64::MAX;
            }
            due_ns = due_ns.min(self.next_turn_ns());
        }
    }

    fn next_turn_ns(&self) -> u64 {
        let member_ns = self.member.as_ref().map_or(u64::MAX, |member| {
            let period =
                if member.is_expecting() { BUSY_MEMBER_PERIOD } else { IDLE_MEMBER_PERIOD };
            next_multiple(now_ns(), period)
        });
        self.schedule.due_ns().min(self.flow.heartbeat_due_ns()).min(member_ns)
    }

    fn turn(&mut self) {
        let now_ns = now_ns();
        let mut batch = Batch::new(self.flow.next_number(), now_ns);
        let may_send = |stream| self.flow.may_send(stream, now_ns);
        let mut sizes = Vec::new();
        if let Some(member) = &mut self.member {
            let requests = std::iter::from_fn(|| member.next_request(&self.outbox, may_send));
            for (stream, note, payload) in requests.take(MAX_REQUESTS_PER_TURN) {
                let mut out = batch.records_of(stream);
                out.note_with(&note, &payload);
                sizes.push((stream, out.len()));
            }
            if let Some(stream) = member.inbox_stream().filter(|&stream| may_send(stream)) {
                let mut out = batch.records_of(stream);
                member.read_inbox(&mut out);
                sizes.push((stream, out.len()));
            }
        }
        self.schedule.turn(now_ns, may_send, |id, stream| {
            let mut out = batch.records_of(id);
            stream.update(&mut out);
            sizes.push((id, out.len()));
            batch.has_room()
        });
        sizes.retain(|&(_, bytes)| bytes > 0);
        if !sizes.is_empty() || now_ns >= self.flow.heartbeat_due_ns() {
            self.flow.sent(sizes, hivesync::now_ns());
            self.outbox.send(Message::binary(batch.into_bytes()));
        }
    }

    fn take(&mut self, text: &str) -> Result<()> {
        let request: Request<'_> = serde_json::from_str(text)
            .map_err(|error| Code::BadRequest.because(format!("that is no request: {error}")))?;
        if let Some(outcome) = self.handle(&request).transpose() {
            self.outbox.reply(request.id, outcome);
        }
        Ok(())
    }

    /// Returns the reply, unless there is none or it comes later.
    fn handle(&mut self, request: &Request<'_>) -> Result<Option<Json>> {
        match request.op {
            "ack" => self.flow.acknowledged(request.id, now_ns()),
            "close" => self.close(request.id),
            "slowDown" => return self.slow_down(request).map(Some),
            "write" => return self.write(request).map(Some),
            "answer" => return self.member()?.answer(request).map(Some),
            "acknowledgeMessage" => return self.member()?.acknowledge_message(request).map(Some),
            "send" | "call" => {
                let outgoing: Outgoing = request.args()?;
                self.client.rights.check_node(&outgoing.node, "send")?;
                if request.op == "send" {
                    return self.member()?.send(request, &outgoing).map(Some);
                }
                self.member()?.call(request, &outgoing)?;
            }
            "methods" => joined(&mut self.member, &self.shared, &self.node_name)?
                .list_methods(request, &self.client.rights)?,
            "describe" => self.queries.describe(request)?,
            "search" => self.queries.search(request)?,
            "queryEvents" => self.queries.query_events(request)?,
            "setParams" => self.commands.set_params(request)?,
            "resetParams" => self.commands.reset_params(request)?,
            "publishEvent" => self.commands.publish_event(request)?,
            "startRecording" => self.commands.start_recording(request)?,
            "stopRecording" => self.commands.stop_recording(request)?,
            _ => return self.open(request).map(|()| Some(Json::Null)),
        }
        Ok(None)
    }

    /// Opens a stream or a writer, which has the request's id from then on.
    fn open(&mut self, request: &Request<'_>) -> Result<()> {
        let id = request.id;
        if self.handles.contains(&id) {
            return Err(Code::BadRequest.because(format!("the id {id} is in use")));
        }
        if self.handles.len() >= MAX_HANDLES {
            let problem = format!("the client has its limit of {MAX_HANDLES} streams and writers");
            return Err(Code::Busy.because(problem));
        }
        let Self { shared, client, member, node_name, .. } = self;
        match request.op {
            "writeTable" | "publishTopic" => {
                let node = || Ok(joined(member, shared, node_name)?.node().clone());
                let writer = match request.op {
                    "writeTable" => Writer::open_table(request, &client.rights, node)?,
                    _ => Writer::open_topic(request, &client.rights, node)?,
                };
                self.writers.insert(id, writer);
            }
            "inbox" | "offer" => {
                client.rights.check("node", node_name, "join")?;
                let member = joined(member, shared, node_name)?;
                if request.op == "inbox" {
                    member.open_inbox(id)?
                } else {
                    member.offer(request)?
                }
            }
            _ => {
                let stream = self.open_stream(request)?;
                self.schedule.add(id, stream);
            }
        }
        self.handles.insert(id);
        Ok(())
    }

    fn open_stream(&mut self, request: &Request<'_>) -> Result<Box<dyn Stream>> {
        let shared = &*self.shared;
        let rights = &self.client.rights;
        Ok(match request.op {
            "overview" => Box::new(OverviewStream::open(shared, rights)),
            "watch" => Box::new(TableStream::open(request, shared, rights)?),
            "subscribe" => streams::open_topic(request, shared, rights)?,
            "images" => streams::open_images(request, shared, rights)?,
            "params" => Box::new(ParamStream::open(request, shared, rights)?),
            "events" if self.event_streams.len() >= MAX_EVENT_SUBSCRIPTIONS => {
                return Err(Code::Busy.because(format!(
                    "the client has its limit of {MAX_EVENT_SUBSCRIPTIONS} subscriptions to events; \
                     give one of them several filters"
                )));
            }
            "events" => {
                let stream = EventStream::open(request, shared, rights)?;
                self.event_streams.insert(request.id);
                Box::new(stream)
            }
            unknown => {
                let problem = format!("this gateway knows no request {unknown:.40?}; upgrade it");
                return Err(Code::BadRequest.because(problem));
            }
        })
    }

    fn close(&mut self, id: u32) {
        self.handles.remove(&id);
        self.event_streams.remove(&id);
        self.schedule.remove(id);
        self.writers.remove(&id);
        if let Some(member) = &mut self.member {
            member.close(id);
        }
    }

    fn slow_down(&mut self, request: &Request<'_>) -> Result<Json> {
        #[derive(Deserialize)]
        struct Arguments {
            hz: Option<Period>,
        }
        let Arguments { hz } = request.args()?;
        self.schedule.slow_down(hz.map(|period| period.0));
        Ok(Json::Null)
    }

    fn write(&mut self, request: &Request<'_>) -> Result<Json> {
        let write: Write = request.args()?;
        let writer = self.writers.get_mut(&write.writer);
        let writer = writer.ok_or_else(|| Code::Absent.because("that writer is not open"))?;
        request.deadline().time_left()?;
        writer.write(&write)
    }
}

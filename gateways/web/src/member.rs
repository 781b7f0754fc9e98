//! A client's own node, through which it sends, calls, receives and answers.

use std::collections::{BTreeMap, HashMap};

use hivesync::dynamic::{Entry, EntryKind};
use hivesync::policy::requests::{self, Call, CallId, Exchange, Incoming};
use hivesync::{Error, Fault, Hive, Node, SendOptions, stf};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::batch::Records;
use crate::failure::{Code, Failure, Result};
use crate::inbox::ClientInbox;
use crate::json::{Base64, base64, without_nulls};
use crate::limits::MAX_PENDING;
use crate::outbox::Outbox;
use crate::request::{Outgoing, Request};
use crate::rights::Rights;

#[derive(Debug)]
struct PendingCall {
    /// The client's request.
    id: u32,
    lists_methods: bool,
}

#[derive(Debug)]
pub struct Member {
    node: Node,
    exchange: Exchange,
    calls: HashMap<CallId, PendingCall>,
    inbox: Option<ClientInbox>,
    /// The stream that gets the requests for each method.
    methods: HashMap<String, u32>,
    /// The requests that the client has yet to answer, the oldest first.
    requests: BTreeMap<u64, requests::Request>,
    next_request: u64,
}

fn methods_json(reply: &[u8]) -> Result<Json> {
    Ok(json!(stf::from_bytes::<BTreeMap<String, String>>(reply)?))
}

impl Member {
    pub fn join(hive: &Hive, name: &str) -> Result<Self> {
        let node = Node::builder(name).hive(hive).requests().join()?;
        Ok(Self {
            exchange: node.exchange()?,
            node,
            calls: HashMap::new(),
            inbox: None,
            methods: HashMap::new(),
            requests: BTreeMap::new(),
            next_request: 0,
        })
    }

    pub fn node(&self) -> &Node {
        &self.node
    }

    /// Whether something may come that the client waits for.
    pub fn is_expecting(&self) -> bool {
        !self.calls.is_empty() || !self.methods.is_empty() || self.inbox.is_some()
    }

    pub fn send(&mut self, request: &Request<'_>, message: &Outgoing) -> Result<Json> {
        let time_left = request.deadline().time_left()?;
        let mut options = SendOptions::default();
        options.urgent = message.urgent;
        options.time_to_live = message.expires.then_some(time_left);
        self.node.send_with(&*message.node, &message.payload.0, options)?;
        Ok(Json::Null)
    }

    fn check_room(&self) -> Result<()> {
        match self.calls.len() {
            ..MAX_PENDING => Ok(()),
            _ => Err(Code::Busy.because(format!("{MAX_PENDING} calls are waiting for replies"))),
        }
    }

    pub fn call(&mut self, request: &Request<'_>, outgoing: &Outgoing) -> Result<()> {
        self.check_room()?;
        let call = Call::new(&*outgoing.node, &outgoing.method, &outgoing.payload.0);
        let call = if outgoing.urgent { call.urgent() } else { call };
        let call = self.exchange.start(call, request.deadline().time_left()?)?;
        self.calls.insert(call, PendingCall { id: request.id, lists_methods: false });
        Ok(())
    }

    pub fn list_methods(&mut self, request: &Request<'_>, rights: &Rights) -> Result<()> {
        let Outgoing { node, .. } = request.args()?;
        rights.check_read(&Entry::new(EntryKind::Node, &node))?;
        self.check_room()?;
        let call = self.exchange.start_methods_of(&*node, request.deadline().time_left()?)?;
        self.calls.insert(call, PendingCall { id: request.id, lists_methods: true });
        Ok(())
    }

    pub fn open_inbox(&mut self, stream: u32) -> Result<()> {
        self.inbox = Some(ClientInbox::new(stream, self.node.inbox()?));
        Ok(())
    }

    pub fn offer(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            method: String,
            #[serde(default)]
            description: String,
        }
        let Arguments { method, description } = request.args()?;
        if self.methods.contains_key(&method) {
            return Err(Code::BadRequest.because(format!("{method:?} is offered already")));
        }
        self.exchange.offer(&method, &description)?;
        self.methods.insert(method, request.id);
        Ok(())
    }

    pub fn close(&mut self, stream: u32) {
        self.inbox.take_if(|inbox| inbox.stream == stream);
        self.methods.retain(|_, id| *id != stream);
    }

    pub fn answer(&mut self, request: &Request<'_>) -> Result<Json> {
        #[derive(Deserialize)]
        struct Arguments {
            request: u64,
            #[serde(default)]
            payload: Base64,
            fault: Option<u16>,
            #[serde(default)]
            message: String,
        }
        let Arguments { request, payload, fault, message } = request.args()?;
        let request = self.requests.remove(&request);
        let request =
            request.ok_or_else(|| Code::Absent.because("nobody waits for that answer"))?;
        let oversize = (payload.0.len() > requests::MAX_ARGUMENT_BYTES)
            .then(|| Fault::new(Fault::FAILED, "the reply is too long"));
        match fault.map(|code| Fault::new(code, message)).or(oversize) {
            Some(fault) => self.exchange.fail(request, &fault)?,
            None => self.exchange.reply(request, &payload.0)?,
        }
        Ok(Json::Null)
    }

    /// Returns the stream and the note that hand a request to the client, unless it is refused here.
    fn accept(
        &mut self,
        request: requests::Request,
        may_send: bool,
    ) -> Option<(u32, Json, Vec<u8>)> {
        self.requests.retain(|_, it| it.time_left().is_none_or(|left| !left.is_zero()));
        let stream = self.methods.get(request.method()).copied();
        let Some(stream) = stream.filter(|_| may_send && self.requests.len() < MAX_PENDING) else {
            let fault = match stream {
                Some(_) => Fault::new(Fault::BUSY, "the web client is behind"),
                None => Fault::new(Fault::UNKNOWN_METHOD, "the web client no longer offers that"),
            };
            let _ = self.exchange.fail(request, &fault);
            return None;
        };
        self.next_request += 1;
        let note = without_nulls(json!({
            "request": self.next_request,
            "sender": request.sender_name(),
            "timeLeft": request.time_left().map(|left| left.as_secs_f64() * 1e3),
        }));
        let arguments = request.arguments().to_vec();
        self.requests.insert(self.next_request, request);
        Some((stream, note, arguments))
    }

    /// Passes on the replies that have come. It stops at a request, and returns that as its stream,
    /// its note and its payload.
    pub fn next_request(
        &mut self,
        outbox: &Outbox,
        may_send: impl Fn(u32) -> bool,
    ) -> Option<(u32, Json, Vec<u8>)> {
        loop {
            match self.exchange.next(std::time::Duration::ZERO) {
                Ok(Incoming::Reply(call, outcome)) => {
                    let Some(call) = self.calls.remove(&call) else { continue };
                    let reply = outcome.map_err(Failure::from).and_then(|reply| {
                        if call.lists_methods { methods_json(&reply) } else { Ok(base64(&reply)) }
                    });
                    outbox.reply(call.id, reply);
                }
                Ok(Incoming::Request(request)) => {
                    let may_send =
                        self.methods.get(request.method()).is_some_and(|&it| may_send(it));
                    return self.accept(request, may_send);
                }
                Ok(Incoming::Stream(stream, _)) => {
                    let fault = Fault::new(Fault::BAD_REQUEST, "a web client takes no streams");
                    self.exchange.cancel(stream, &fault);
                }
                Ok(_) => {}
                Err(Error::TimedOut) => return None,
                Err(error) => {
                    tracing::debug!("cannot read a web client's requests: {error}");
                    return None;
                }
            }
        }
    }

    pub fn inbox_stream(&self) -> Option<u32> {
        self.inbox.as_ref().map(|inbox| inbox.stream)
    }

    pub fn read_inbox(&mut self, out: &mut Records<'_>) {
        self.inbox.iter_mut().for_each(|inbox| inbox.read(out));
    }

    pub fn acknowledge_message(&mut self, request: &Request<'_>) -> Result<Json> {
        #[derive(Deserialize)]
        struct Arguments {
            id: String,
        }
        let Arguments { id } = request.args()?;
        self.inbox.iter_mut().for_each(|inbox| inbox.acknowledge(&id));
        Ok(Json::Null)
    }
}

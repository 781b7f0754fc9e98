//! Offers each node's methods as services, under the name `NODE/METHOD`.
//!
//! A method takes and gives bytes, and a viewer deals in JSON objects. So `{"text": "…"}` stands for
//! that text, `{}` for nothing, and any other object for itself.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use foxglove::websocket::service::{Handler, Request, Responder, Service, ServiceSchema};
use foxglove::{Schema, WebSocketServerHandle};
use hivesync::policy::requests::{Call, CallId, Exchange, Incoming};
use hivesync::{Node, stf};
use serde_json::{Map, Value as Json, json};

use crate::discovery::Change;

const TIMEOUT: Duration = Duration::from_secs(30);
/// How often a node is asked for its methods, since it may offer more at any time.
const LISTING_PERIOD: Duration = Duration::from_secs(10);
const MAX_WAITING_CALLS: usize = 64;
const TEXT_SCHEMA: &[u8] = br#"{"type":"object","properties":{"text":{"type":"string"}}}"#;

struct ViewerCall {
    node: String,
    method: String,
    arguments: Vec<u8>,
    responder: Responder,
}

/// A call that finds no room is dropped, and the SDK then tells the viewer that it has failed.
struct Method {
    node: String,
    name: String,
    calls: mpsc::SyncSender<ViewerCall>,
}

fn to_arguments(request: &[u8]) -> Vec<u8> {
    match serde_json::from_slice::<Map<String, Json>>(request) {
        Ok(members) if members.is_empty() => Vec::new(),
        Ok(members) if members.len() == 1 => {
            members.get("text").and_then(Json::as_str).map_or(request, str::as_bytes).to_vec()
        }
        _ => request.to_vec(),
    }
}

fn to_response(reply: Vec<u8>) -> Vec<u8> {
    match serde_json::from_slice::<Map<String, Json>>(&reply) {
        Ok(_) => reply,
        Err(_) => json!({ "text": String::from_utf8_lossy(&reply) }).to_string().into(),
    }
}

impl Handler for Method {
    fn call(&self, request: Request, responder: Responder) {
        let _ = self.calls.try_send(ViewerCall {
            node: self.node.clone(),
            method: self.name.clone(),
            arguments: to_arguments(request.payload()),
            responder,
        });
    }
}

enum Pending {
    Listing { node: String },
    Call(Responder),
}

#[derive(Default)]
struct Offered {
    methods: Vec<String>,
    listed: Option<Instant>,
}

pub struct Services {
    exchange: Exchange,
    nodes: HashMap<String, Offered>,
    pending: HashMap<CallId, Pending>,
    sender: mpsc::SyncSender<ViewerCall>,
    calls: mpsc::Receiver<ViewerCall>,
}

impl Services {
    pub fn new(node: &Node) -> hivesync::Result<Self> {
        let (sender, calls) = mpsc::sync_channel(MAX_WAITING_CALLS);
        let exchange = node.exchange()?;
        Ok(Self { exchange, nodes: HashMap::new(), pending: HashMap::new(), sender, calls })
    }

    pub fn apply(&mut self, change: Change, server: &WebSocketServerHandle) {
        match change {
            Change::Added(node, _) => drop(self.nodes.insert(node.name, Offered::default())),
            Change::Removed(node) => {
                let methods = self.nodes.remove(&node.name).unwrap_or_default().methods;
                server.remove_services(methods.iter().map(|it| format!("{}/{it}", node.name)));
            }
        }
    }

    fn offer(&mut self, node: &str, listing: &[u8], server: &WebSocketServerHandle) {
        let Some(offered) = self.nodes.get_mut(node) else { return };
        let methods: BTreeMap<String, String> = stf::from_bytes(listing).unwrap_or_default();
        for method in methods.into_keys() {
            if offered.methods.contains(&method) {
                continue;
            }
            let text = || Schema::new("hivesync.Text", "jsonschema", TEXT_SCHEMA);
            let schema = ServiceSchema::new("hivesync.Method")
                .with_request("json", text())
                .with_response("json", text());
            let handler =
                Method { node: node.into(), name: method.clone(), calls: self.sender.clone() };
            let service = Service::builder(format!("{node}/{method}"), schema).handler(handler);
            if server.add_services([service]).is_ok() {
                offered.methods.push(method);
            }
        }
    }

    fn start_calls(&mut self, has_left: &AtomicBool) {
        for (node, offered) in &mut self.nodes {
            if offered.listed.is_none_or(|at| at.elapsed() > LISTING_PERIOD) {
                offered.listed = Some(Instant::now());
                // It fails for a node that takes no requests.
                if let Ok(id) = self.exchange.start_methods_of(&**node, LISTING_PERIOD) {
                    self.pending.insert(id, Pending::Listing { node: node.clone() });
                }
            }
        }
        for ViewerCall { node, method, arguments, responder } in
            self.calls.try_iter().filter(|_| !has_left.load(Relaxed))
        {
            match self.exchange.start(Call::new(&*node, &method, &arguments), TIMEOUT) {
                Ok(id) => drop(self.pending.insert(id, Pending::Call(responder))),
                Err(error) => responder.respond_err(error.to_string()),
            }
        }
    }

    pub fn pump(&mut self, server: &WebSocketServerHandle, has_left: &AtomicBool) {
        self.start_calls(has_left);
        while let Ok(incoming) = self.exchange.next(Duration::ZERO) {
            let Incoming::Reply(id, reply) = incoming else { continue };
            match (self.pending.remove(&id), reply) {
                (Some(Pending::Call(responder)), reply) => {
                    responder.respond(reply.map(to_response))
                }
                (Some(Pending::Listing { node }), Ok(reply)) => self.offer(&node, &reply, server),
                _ => {}
            }
        }
    }
}

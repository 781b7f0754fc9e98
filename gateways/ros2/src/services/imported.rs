//! Offers ROS services as methods of the gateway's node.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hivesync::policy::requests::{Exchange, MAX_ARGUMENT_BYTES, MAX_WAITING, Request};
use hivesync::{Fault, Node};

use super::payloads::{ServiceType, is_cdr};
use crate::MAX_ROUTES;
use crate::dds::{self, Client, Endpoint, Graph};
use crate::names::{reply_topic, request_topic, service_type};
use crate::shared::Shared;
use crate::status::{Problem, RouteStatus, Way};
use crate::types::Lookup;

/// A server gets at least this long to acknowledge a request, so that one impatient caller cannot end
/// the others' calls.
const ACKNOWLEDGING_TIME: Duration = Duration::from_millis(500);

struct Call {
    request: Request,
    deadline: Instant,
    /// Set once a caller that speaks JSON has been sent on.
    json_type: Option<ServiceType>,
}

struct Service {
    type_name: String,
    client: Client,
    status: Arc<RouteStatus>,
    unsent: VecDeque<Call>,
    /// By the number that the reply will have.
    sent: BTreeMap<i64, Call>,
    /// The requests that the server may not have, each with the time after which it must not get it.
    undelivered: VecDeque<(i64, Instant)>,
}

#[derive(Default)]
pub struct Imported(BTreeMap<String, Service>);

/// Where the newest server takes requests, and where it responds.
fn server_ends<'a>(graph: &'a Graph, name: &str) -> [Option<&'a Endpoint>; 2] {
    [graph.readers(&request_topic(name)).last(), graph.writers(&reply_topic(name)).last()]
}

fn open_client(shared: &Shared, graph: &Graph, name: &str, type_name: &str) -> Result<Client> {
    let hashes = server_ends(graph, name).map(|end| end?.hash.as_deref());
    Client::open(&shared.participant, dds::Service { name, type_name, hashes })
}

/// The service's two types. None while its node is being asked.
fn learn_type(shared: &Shared, graph: &Graph, name: &str) -> Result<Option<ServiceType>> {
    match server_ends(graph, name).map(|endpoint| endpoint.map(|it| shared.type_of(it))) {
        [Some(Lookup::Known(request)), Some(Lookup::Known(response))] => {
            Ok(Some(ServiceType { request, response }))
        }
        [Some(Lookup::Unknown(cause)), _] | [_, Some(Lookup::Unknown(cause))] => {
            Err(anyhow::anyhow!(cause))
        }
        _ => Ok(None),
    }
}

impl Service {
    fn fail(&self, call: Call, code: u16, cause: &anyhow::Error, exchange: &mut Exchange) {
        self.status.report(Problem::Message, format_args!("a call has failed: {cause:#}"));
        let _ = exchange.fail(call.request, &Fault::new(code, format_args!("{cause:#}")));
    }

    fn send(
        &mut self,
        mut call: Call,
        types: Option<ServiceType>,
        graph: &Graph,
        exchange: &mut Exchange,
    ) {
        let arguments = call.request.arguments();
        let request = match &types {
            Some(types) => types.request.encode_json(arguments).with_context(|| {
                format!(
                    "the arguments must be JSON of the type {}",
                    hivesync::data::DataType::from(types.request.members.clone())
                )
            }),
            None => Ok(arguments.to_vec()),
        };
        call.json_type = types;
        match request.map(|request| self.client.send(graph, &request)) {
            Ok(Ok(number)) => {
                let limit = call.deadline.max(Instant::now() + ACKNOWLEDGING_TIME);
                self.undelivered.push_back((number, limit));
                self.sent.insert(number, call);
            }
            Ok(Err(cause)) => self.fail(call, Fault::FAILED, &cause, exchange),
            Err(cause) => self.fail(call, Fault::BAD_REQUEST, &cause, exchange),
        }
    }

    /// Sends the calls in order, as far as the server and the type are known.
    fn send_unsent(&mut self, shared: &Shared, name: &str, graph: &Graph, exchange: &mut Exchange) {
        while self.client.is_ready(graph)
            && let Some(call) = self.unsent.pop_front()
        {
            if is_cdr(call.request.arguments()) {
                self.send(call, None, graph, exchange);
                continue;
            }
            match learn_type(shared, graph, name) {
                Ok(Some(types)) => self.send(call, Some(types), graph, exchange),
                Ok(None) => return self.unsent.push_front(call),
                Err(cause) => self.fail(call, Fault::FAILED, &cause, exchange),
            }
        }
    }

    fn answer(&mut self, call: Call, response: Vec<u8>, exchange: &mut Exchange) {
        let reply = match &call.json_type {
            Some(types) => {
                types.response.decode_to_json(&response).context("its response is malformed")
            }
            None => Ok(response),
        };
        let reply = reply.and_then(|reply| {
            let len = reply.len();
            anyhow::ensure!(
                len <= MAX_ARGUMENT_BYTES,
                "its response has {len} bytes, past the limit of {MAX_ARGUMENT_BYTES}"
            );
            Ok(reply)
        });
        match reply {
            Ok(reply) => {
                self.status.count_message();
                let _ = exchange.reply(call.request, &reply);
            }
            Err(cause) => self.fail(call, Fault::FAILED, &cause, exchange),
        }
    }

    /// Whether DDS is still sending a request whose caller has given up.
    fn is_overdue(&mut self, now: Instant) -> bool {
        while self.undelivered.front().is_some_and(|it| self.client.has_delivered(it.0)) {
            self.undelivered.pop_front();
        }
        self.undelivered.iter().any(|(_, limit)| *limit <= now)
    }

    /// DDS cannot take one request back, so this drops the client with all that it has sent.
    fn replace_client(&mut self, client: Client, exchange: &mut Exchange) {
        self.client = client;
        self.undelivered.clear();
        for call in std::mem::take(&mut self.sent).into_values() {
            self.status.count_dropped(1);
            let fault = Fault::new(Fault::FAILED, "the ROS service cannot be reached");
            let _ = exchange.fail(call.request, &fault);
        }
    }

    /// Ends the calls that `is_over` chooses, with this cause.
    fn give_up(&mut self, is_over: impl Fn(&Call) -> bool, cause: &str, exchange: &mut Exchange) {
        let numbers: Vec<_> = self.sent.iter().filter(|it| is_over(it.1)).map(|it| *it.0).collect();
        let mut over: Vec<_> =
            numbers.iter().filter_map(|number| self.sent.remove(number)).collect();
        while let Some(index) = self.unsent.iter().position(&is_over) {
            over.extend(self.unsent.remove(index));
        }
        for call in over {
            self.status.count_dropped(1);
            let _ = exchange.fail(call.request, &Fault::new(Fault::FAILED, cause));
        }
    }
}

impl Imported {
    /// Offers the services that have appeared, and withdraws those that have gone.
    pub fn update(&mut self, shared: &Shared, node: &Node, graph: &Graph, exchange: &mut Exchange) {
        let chosen = graph.services().filter(|(name, _)| shared.config.imports_service(name));
        let chosen: BTreeMap<_, _> =
            chosen.map(|(name, it)| (name, service_type(&it.type_name))).collect();
        self.0.retain(|name, service| {
            let stays = chosen.get(&**name) == Some(&&*service.type_name);
            if !stays {
                service.give_up(|_| true, "the ROS service has gone", exchange);
                exchange.withdraw(name);
            }
            stays
        });
        for (name, type_name) in chosen {
            if self.0.contains_key(name) {
                continue;
            }
            let status = shared.statuses.of(Way::Import, name, &format!("{}/{name}", node.name()));
            let mut open = || {
                anyhow::ensure!(
                    self.0.len() < MAX_ROUTES,
                    "the gateway has its limit of {MAX_ROUTES} services"
                );
                // The description is the type's name, for a gateway that exports the method.
                exchange.offer(name, type_name)?;
                open_client(shared, graph, name, type_name)
            };
            match open() {
                Ok(client) => {
                    status.start(type_name);
                    status.set_state("active");
                    let (unsent, sent, undelivered) = Default::default();
                    self.0.insert(
                        name.into(),
                        Service {
                            type_name: type_name.into(),
                            client,
                            status,
                            unsent,
                            sent,
                            undelivered,
                        },
                    );
                }
                Err(error) => status.report(Problem::Setup, error),
            }
        }
    }

    pub fn queue(&mut self, shared: &Shared, request: Request, exchange: &mut Exchange) {
        let Some(service) = self.0.get_mut(request.method()) else {
            let _ = exchange
                .fail(request, &Fault::new(Fault::UNKNOWN_METHOD, "the ROS service has gone"));
            return;
        };
        if service.unsent.len() + service.sent.len() >= MAX_WAITING {
            service.status.count_dropped(1);
            let _ = exchange
                .fail(request, &Fault::new(Fault::BUSY, "the ROS service has too many calls"));
            return;
        }
        let deadline = Instant::now() + request.time_left().unwrap_or(shared.config.timeout);
        service.unsent.push_back(Call { request, deadline, json_type: None });
    }

    /// Passes requests and responses on, and ends the calls whose time is up.
    pub fn pump(&mut self, shared: &Shared, graph: &Graph, exchange: &mut Exchange, waker: &Waker) {
        let now = Instant::now();
        for (name, service) in &mut self.0 {
            service.give_up(
                |call| call.deadline <= now,
                "the ROS service has not answered in time",
                exchange,
            );
            service.client.wake_on_arrival(waker);
            service.send_unsent(shared, name, graph, exchange);
            while let Some((number, response)) = service.client.take_reply() {
                if let Some(call) = service.sent.remove(&number) {
                    service.answer(call, response, exchange);
                }
            }
            if service.is_overdue(now) {
                match open_client(shared, graph, name, &service.type_name) {
                    Ok(client) => service.replace_client(client, exchange),
                    Err(error) => service.status.report(Problem::Setup, error),
                }
            }
        }
    }
}

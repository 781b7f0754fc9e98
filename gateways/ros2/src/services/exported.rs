//! Serves the methods of the hive's nodes as ROS services.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hivesync::policy::presence::{Member, Presence};
use hivesync::policy::requests::{Call, CallId, Exchange};
use hivesync::{Key, Node, stf};

use super::payloads::{ServiceType, is_cdr};
use crate::config::ServiceRule;
use crate::dds::{Caller, Graph, Server, Service};
use crate::names::{split_type, without_peer};
use crate::shared::Shared;
use crate::status::{Problem, RouteStatus, Way};
use crate::{CAPABILITY, MAX_ROUTES};

/// For a method that names no type. It has no arguments, and its reply is text.
const DEFAULT_TYPE: &str = "std_srvs/srv/Trigger";
/// How often a node is asked for its methods, since it may offer more at any time.
const LISTING_PERIOD: Duration = Duration::from_secs(2);
const LISTING_TIME: Duration = Duration::from_secs(10);

/// A node and one of its methods.
type MethodKey = (String, String);

struct Method {
    description: String,
    server: Server,
    /// None if the method takes CDR of a type that this host does not know.
    types: Option<ServiceType>,
    is_cdr: bool,
    timeout: Duration,
    status: Arc<RouteStatus>,
}

struct Listed {
    member: Member,
    /// None while it is being asked.
    next_listing: Option<Instant>,
    methods: BTreeMap<String, String>,
}

enum Pending {
    Listing(Key),
    Call(MethodKey, Caller),
}

pub struct Exported {
    own_key: Key,
    presence: Presence,
    nodes: HashMap<Key, Listed>,
    methods: BTreeMap<MethodKey, Method>,
    pending: HashMap<CallId, Pending>,
}

fn ros_name_of(shared: &Shared, member: &Member, method: &str, rule: &ServiceRule) -> String {
    // A gateway's methods have the names that they had in ROS.
    let peer = member.name.strip_suffix(without_peer(&member.name)).unwrap_or_default();
    let hive_name = match member.can(CAPABILITY) {
        true => format!("{peer}{method}"),
        false => format!("{}/{method}", member.name),
    };
    rule.name.clone().unwrap_or_else(|| shared.config.ros_name_of(&hive_name))
}

impl Method {
    fn open(
        shared: &Shared,
        ros_name: &str,
        description: &str,
        rule: &ServiceRule,
        status: Arc<RouteStatus>,
    ) -> Result<Self> {
        let is_service = |word: &&str| split_type(word).is_some_and(|parts| parts.kind == "srv");
        let described = description.split([' ', ':']).next().filter(is_service);
        let type_name = rule.type_name.as_deref().or(described).unwrap_or(DEFAULT_TYPE);
        let half = |suffix: &str| shared.types.local(&format!("{type_name}_{suffix}"));
        let types = half("Request")
            .and_then(|request| Ok(ServiceType { request, response: half("Response")? }));
        let types = match types {
            Err(_) if rule.is_cdr => None,
            types => Some(types.with_context(|| {
                format!(
                    "the type {type_name} is unknown; give the folder of its package with --types"
                )
            })?),
        };
        let hashes = types
            .as_ref()
            .map_or([None; 2], |it| [&it.request, &it.response].map(|half| Some(&*half.hash)));
        let server =
            Server::open(&shared.participant, Service { name: ros_name, type_name, hashes })?;
        status.start(type_name);
        status.set_state("active");
        let timeout = rule.timeout.unwrap_or(shared.config.timeout);
        Ok(Self {
            description: description.into(),
            server,
            types,
            is_cdr: rule.is_cdr,
            timeout,
            status,
        })
    }

    fn arguments(&self, request: Vec<u8>) -> Result<Vec<u8>> {
        let arguments = match &self.types {
            Some(types) if !self.is_cdr => types.request_to_json(&request),
            _ => Ok(request),
        };
        arguments.context("its request is malformed")
    }

    fn response(&self, reply: Vec<u8>) -> Result<Vec<u8>> {
        match &self.types {
            Some(types) if !self.is_cdr => types.response_from_json(&reply),
            _ if is_cdr(&reply) => Ok(reply),
            _ => anyhow::bail!("its reply is not CDR"),
        }
    }

    /// ROS has no way to fail a call, so the client hears of it only if the response can say so.
    fn finish(&mut self, caller: Caller, response: Result<Vec<u8>>) {
        let response = match response {
            Ok(response) => {
                self.status.count_message();
                Some(response)
            }
            Err(error) => {
                self.status.report(Problem::Message, format_args!("a call has failed: {error:#}"));
                self.types.as_ref().and_then(|types| types.outcome(false, &format!("{error:#}")))
            }
        };
        if let Some(response) = response {
            self.server.reply(caller, response);
        }
    }
}

impl Exported {
    pub fn new(node: &Node) -> Result<Self> {
        let (nodes, methods, pending) = Default::default();
        Ok(Self { own_key: node.key(), presence: node.presence()?, nodes, methods, pending })
    }

    fn list_methods(&mut self, shared: &Shared, exchange: &mut Exchange) -> Result<()> {
        let mut members = self.presence.members()?;
        members.retain(|it| {
            it.takes_requests && it.key != self.own_key && shared.config.may_export_from(&it.name)
        });
        self.nodes.retain(|key, _| members.iter().any(|member| member.key == *key));
        for member in members {
            let (next_listing, methods) = (Some(Instant::now()), BTreeMap::new());
            let listed =
                self.nodes.entry(member.key).or_insert(Listed { member, next_listing, methods });
            if listed.next_listing.is_some_and(|at| at <= Instant::now()) {
                listed.next_listing = Some(Instant::now() + LISTING_PERIOD);
                if let Ok(id) = exchange.start_methods_of(&*listed.member.name, LISTING_TIME) {
                    listed.next_listing = None;
                    self.pending.insert(id, Pending::Listing(listed.member.key));
                }
            }
        }
        Ok(())
    }

    /// Serves the methods that have appeared, and closes the services of those that have gone.
    pub fn update(
        &mut self,
        shared: &Shared,
        graph: &Graph,
        exchange: &mut Exchange,
    ) -> Result<()> {
        if !shared.config.exports_services() {
            return Ok(());
        }
        self.list_methods(shared, exchange)?;
        let mut before = std::mem::take(&mut self.methods);
        for Listed { member, methods, .. } in self.nodes.values() {
            // Its methods are this ROS system's own services.
            let is_echo = member
                .capabilities
                .iter()
                .any(|it| graph.has_gateway(it.trim_start_matches("ros2/")));
            for (method, description) in methods.iter().filter(|_| !is_echo) {
                let key = (member.name.clone(), method.clone());
                let path = format!("{}/{method}", member.name);
                if let Some(open) = before.remove(&key).filter(|it| it.description == *description)
                {
                    self.methods.insert(key, open);
                } else if !method.starts_with('!') && shared.config.exports_method(&path) {
                    let mut rule =
                        shared.config.service_rules.get(&path).cloned().unwrap_or_default();
                    rule.is_cdr |= member.can(CAPABILITY);
                    let ros_name = ros_name_of(shared, member, method, &rule);
                    let status = shared.statuses.of(Way::Export, &ros_name, &path);
                    let open = || {
                        let count = self.methods.len() + before.len();
                        ensure!(
                            count < MAX_ROUTES,
                            "the gateway has its limit of {MAX_ROUTES} services"
                        );
                        Method::open(shared, &ros_name, description, &rule, status.clone())
                    };
                    match open() {
                        Ok(open) => drop(self.methods.insert(key, open)),
                        Err(error) => status.report(Problem::Setup, error),
                    }
                }
            }
        }
        Ok(())
    }

    pub fn take_reply(&mut self, id: CallId, reply: hivesync::Result<Vec<u8>>) {
        match self.pending.remove(&id) {
            Some(Pending::Listing(key)) => {
                let Some(listed) = self.nodes.get_mut(&key) else { return };
                listed.next_listing = Some(Instant::now() + LISTING_PERIOD);
                if let Ok(Ok(methods)) = reply.as_deref().map(stf::from_bytes) {
                    listed.methods = methods;
                }
            }
            Some(Pending::Call(key, caller)) => {
                if let Some(method) = self.methods.get_mut(&key) {
                    let response = reply.map_err(Into::into).and_then(|it| method.response(it));
                    method.finish(caller, response);
                }
            }
            None => {}
        }
    }

    /// Starts a call for each request that has come, and sends the responses that are ready.
    pub fn pump(&mut self, graph: &Graph, exchange: &mut Exchange, waker: &Waker) {
        for (key, method) in &mut self.methods {
            method.server.wake_on_arrival(waker);
            while let Some(request) = method.server.take_request() {
                let Ok((caller, request)) = request else {
                    method.status.report(Problem::Message, "dropping a request that is not CDR");
                    continue;
                };
                let started = method.arguments(request).and_then(|arguments| {
                    Ok(exchange.start(Call::new(&*key.0, &key.1, &arguments), method.timeout)?)
                });
                match started {
                    Ok(id) => drop(self.pending.insert(id, Pending::Call(key.clone(), caller))),
                    Err(error) => method.finish(caller, Err(error)),
                }
            }
            if let Err(error) = method.server.flush(graph) {
                method.status.report(Problem::Message, error.context("dropping a response"));
            }
        }
    }
}

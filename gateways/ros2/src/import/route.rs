//! The thread of one imported topic.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use hivesync::Node;

use super::outlet::Outlet;
use super::subscription::Subscription;
use crate::dds::{Arrival, Endpoint, Guid, Qos};
use crate::names;
use crate::origin::Origin;
use crate::shared::Shared;
use crate::status::{Problem, RouteStatus};
use crate::types::{Lookup, MessageType};
use crate::workers::{Signals, thread_waker};

/// How often the hive's readers are counted.
const CHECK_PERIOD: Duration = Duration::from_millis(50);
/// How long the subscription outlives the last reader, so that one which restarts misses little.
const UNREAD_TIME: Duration = Duration::from_secs(1);
/// A killed publisher stays in the graph for a long time. So one of another type takes over once the
/// older ones have been silent for this long.
const SILENCE_BEFORE_CHANGE: Duration = Duration::from_secs(1);

/// The last message of a latched publisher.
struct Held {
    sequence: i64,
    message: Vec<u8>,
    time_ns: i64,
}

/// A topic while it has one type.
struct Route<'a> {
    shared: &'a Shared,
    node: &'a Node,
    status: &'a RouteStatus,
    name: &'a str,
    dds_topic: String,
    /// A publisher that has that type.
    example: Endpoint,
    message_type: Arc<MessageType>,
    is_latched: bool,
    outlet: Outlet,
    subscription: Option<Subscription>,
    held: BTreeMap<Guid, Held>,
    read_at: Instant,
    heard_at: Instant,
}

/// A command is never fetched from its publisher's history, where it may have lain for any time.
fn qos_for(name: &str, writers: &[Endpoint], example: &Endpoint) -> Qos {
    let qos = Qos::to_hear(writers.iter().filter(|it| it.has_type_of(example)).map(|it| it.qos));
    qos.latched(qos.is_latched && !names::is_command(name))
}

impl Route<'_> {
    fn deliver(&mut self, arrival: Arrival) -> Result<()> {
        let Arrival { message, writer, sequence, .. } = arrival;
        if self.held.get(&writer).is_some_and(|held| held.sequence >= sequence) {
            return Ok(());
        }
        let malformed = || format!("dropping a message that is no {}", self.message_type.name());
        let stamp = self.message_type.check(&message).with_context(malformed)?;
        let time_ns = stamp.unwrap_or_else(|| self.node.now());
        self.outlet.write(&message, time_ns).context("dropping a message")?;
        self.status.count_message();
        if self.is_latched {
            self.held.insert(writer, Held { sequence, message, time_ns });
        }
        Ok(())
    }

    /// Delivers messages as they come, until it is time for the next check.
    fn carry(&mut self) {
        let until = Instant::now() + CHECK_PERIOD;
        let waker = thread_waker();
        while let Some(left) = until.checked_duration_since(Instant::now()) {
            let Some(subscription) = &mut self.subscription else {
                return thread::park_timeout(left);
            };
            subscription.wake_on_arrival(&waker);
            let Some(arrival) = subscription.take(self.status) else {
                thread::park_timeout(left);
                continue;
            };
            self.heard_at = Instant::now();
            if let Err(error) = self.deliver(arrival) {
                self.status.report(Problem::Message, error);
            }
        }
    }

    /// A hive's topic keeps nothing for late subscribers, so each one is a reason to publish again.
    fn repeat_latched(&mut self, writers: &[Endpoint], is_asked: bool) -> Result<()> {
        self.held.retain(|guid, _| writers.iter().any(|writer| writer.guid == *guid));
        if is_asked && !self.outlet.is_table() {
            for held in self.held.values() {
                self.outlet.write(&held.message, held.time_ns)?;
            }
        }
        Ok(())
    }

    fn subscribe_while_read(&mut self, qos: Qos) -> Result<()> {
        let is_read = self.outlet.wants_messages();
        if is_read {
            self.read_at = Instant::now();
        }
        self.subscription.take_if(|_| self.read_at.elapsed() > UNREAD_TIME);
        match &mut self.subscription {
            Some(subscription) => {
                subscription.ask_for(qos)?;
                subscription.note_publishers();
            }
            None if is_read => {
                let participant = &self.shared.participant;
                self.subscription =
                    Some(Subscription::open(participant, &self.dds_topic, &self.example, qos)?);
                self.heard_at = Instant::now();
            }
            None => {}
        }
        self.status.set_state(if self.subscription.is_some() { "active" } else { "no reader" });
        Ok(())
    }

    /// Follows the publishers and the readers. Returns false if the route must start anew.
    fn check(&mut self, signals: &Signals) -> Result<bool> {
        let graph = self.shared.participant.graph();
        let writers = graph.writers(&self.dds_topic);
        let Some(newest) = writers.last() else {
            self.status.set_state("no publisher");
            return Ok(true);
        };
        let is_silent = self.heard_at.elapsed() > SILENCE_BEFORE_CHANGE;
        let has_left = !writers.iter().any(|writer| writer.has_type_of(&self.example));
        // A publisher that nobody can decode must not end a topic that works.
        let is_usable = || matches!(self.shared.type_of(newest), Lookup::Known(_));
        if has_left || (is_silent && !newest.has_type_of(&self.example) && is_usable()) {
            return Ok(false);
        }
        match writers.iter().find(|writer| !writer.has_type_of(&self.example)) {
            Some(other) => {
                let cause = format!("leaving out a publisher of another type, {}", other.type_name);
                self.status.report(Problem::Mismatch, cause);
            }
            None => self.status.clear(Problem::Mismatch),
        }
        let qos = qos_for(self.name, writers, &self.example);
        let has_new_reader = self.outlet.has_new_reader();
        // When the last volatile publisher leaves, the others' history is older than what the present
        // readers have. So it is fetched only for a new one.
        let may_change = self.is_latched || has_new_reader || self.subscription.is_none();
        if qos.is_latched != self.is_latched && may_change {
            return Ok(false);
        }
        self.repeat_latched(writers, signals.take_repeat() || has_new_reader)?;
        self.subscribe_while_read(qos.latched(self.is_latched))?;
        Ok(true)
    }
}

/// The newest publisher whose type is known. None while that is being found out.
fn choose_publisher<'a>(
    shared: &Shared,
    writers: &'a [Endpoint],
) -> Result<Option<(&'a Endpoint, Arc<MessageType>)>> {
    let mut problem = None;
    for writer in writers.iter().rev() {
        match shared.type_of(writer) {
            Lookup::Known(message_type) => return Ok(Some((writer, message_type))),
            Lookup::Pending => return Ok(None),
            Lookup::Unknown(cause) => problem = problem.or(Some(cause)),
        }
    }
    problem.map_or(Ok(None), |cause| Err(anyhow!(cause)))
}

/// Imports the topic until its type changes, or the thread is stopped.
pub fn run(
    shared: &Shared,
    node: &Node,
    name: &str,
    signals: &Signals,
    status: &RouteStatus,
) -> Result<()> {
    let dds_topic = names::dds_topic(name);
    let graph = shared.participant.graph();
    let writers = graph.writers(&dds_topic);
    let Some((example, message_type)) = choose_publisher(shared, writers)? else {
        status.set_state(if writers.is_empty() { "no publisher" } else { "learning its type" });
        thread::park_timeout(Duration::from_millis(10));
        return Ok(());
    };
    let is_latched = qos_for(name, writers, example).is_latched;
    let origin = Origin {
        type_name: message_type.name().into(),
        hash: message_type.hash.clone(),
        node: node.name().into(),
        gateway: shared.participant.id.clone(),
        is_latched,
    };
    let kind = shared.config.kind_of(name, message_type.name());
    let resolution = shared.config.resolution_of(name);
    let mut route = Route {
        outlet: Outlet::open(node, name, kind, &message_type, &origin, resolution)?,
        shared,
        node,
        status,
        name,
        dds_topic,
        example: example.clone(),
        message_type,
        is_latched,
        subscription: None,
        held: BTreeMap::new(),
        read_at: Instant::now(),
        heard_at: Instant::now(),
    };
    status.start(&origin.type_name);
    while !signals.is_stopped() && route.check(signals)? {
        route.carry();
    }
    Ok(())
}

//! The thread of one exported table or topic.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use hivesync::dynamic::{Entry, EntryKind};
use hivesync::{Error, Node};

use super::inlet::{Inlet, Item};
use super::publication::Publication;
use super::source::Source;
use super::target::Target;
use crate::config::TopicRule;
use crate::dds::{Endpoint, Graph, Guid, MATCHING_TIME, Qos};
use crate::names;
use crate::origin::REPEAT;
use crate::shared::Shared;
use crate::status::{Problem, RouteStatus};
use crate::workers::Signals;

const CHECK_PERIOD: Duration = Duration::from_millis(20);
/// How often a route that nobody reads looks at its source's type. A new subscriber wakes it at once.
const IDLE_PERIOD: Duration = Duration::from_secs(2);
/// How often a latched topic's gateway is asked for its last message, until that has come.
const REPEAT_PERIOD: Duration = Duration::from_secs(1);
const MAX_REPEATS: u32 = 5;
/// Of two publishers with different types, the second takes over once the first is silent for this long.
const SILENCE_BEFORE_CHANGE: Duration = Duration::from_secs(1);
/// ROS nodes expect these to be latched.
const LATCHED_NAMES: [&str; 2] = ["tf_static", "robot_description"];

/// The reading side, which is open while ROS has a subscriber.
struct Reading {
    inlet: Inlet,
    repeats: u32,
    repeated_at: Instant,
    /// When nothing was waiting. A sample does not say when it was published, so this bounds its age.
    caught_up_at: Instant,
}

impl Reading {
    fn new(inlet: Inlet) -> Self {
        Self { inlet, repeats: 0, repeated_at: Instant::now(), caught_up_at: Instant::now() }
    }

    fn next(&mut self, timeout: Duration, needs_age: bool) -> Result<Option<Item>> {
        if needs_age {
            let now = Instant::now();
            match self.inlet.next(Duration::ZERO)? {
                Some(item) => return Ok(Some(item)),
                None => self.caught_up_at = now,
            }
        }
        self.inlet.next(timeout)
    }
}

struct Route<'a> {
    shared: &'a Shared,
    node: &'a Node,
    status: &'a RouteStatus,
    entry: &'a Entry,
    ros_name: &'a str,
    dds_topic: String,
    rule: TopicRule,
    max_age: Option<Duration>,
    source: Arc<Source>,
    /// With the subscribers for which it was chosen. None while one of them is being asked.
    target: Option<(Target, Vec<Guid>)>,
    publication: Option<Publication>,
    reading: Option<Reading>,
    /// When the oldest of the present subscribers came.
    read_since: Instant,
    published_at: Instant,
    checked_at: Instant,
}

impl Route<'_> {
    /// What it offers so that every subscriber matches.
    fn qos_for(&self, subscribers: &[&Endpoint]) -> Qos {
        let last_part = self.ros_name.rsplit('/').next().unwrap_or_default();
        let is_latched = LATCHED_NAMES.contains(&last_part)
            || self.source.origin.as_ref().is_some_and(|origin| origin.is_latched);
        let before = self.publication.as_ref().filter(|_| !subscribers.is_empty());
        let least = before.map_or(Qos::RELIABLE, |it| it.qos);
        let qos = subscribers.iter().fold(least, |qos, subscriber| qos.raised_to(subscriber.qos));
        // Only the settings can have an old command repeated.
        let is_latched = (is_latched || qos.is_latched) && !names::is_command(self.ros_name);
        qos.latched(self.rule.is_latched.unwrap_or(is_latched))
    }

    fn report_left_out(&self, target: &Target, qos: Qos, subscribers: &[Endpoint]) {
        if let Some(other) = subscribers.iter().find(|subscriber| !target.suits(subscriber)) {
            let cause = format!(
                "a subscriber wants a {} that the fields do not fit; map them in the settings file, \
                 or build the type that --write-msgs writes",
                other.type_name
            );
            self.status.report(Problem::Mismatch, cause);
        } else if !qos.is_latched && subscribers.iter().any(|it| it.qos.is_latched) {
            let cause = "a subscriber wants it latched; allow that with `latched = true` in the settings file";
            self.status.report(Problem::Mismatch, cause);
        } else {
            self.status.clear(Problem::Mismatch);
        }
    }

    /// Gives the publisher the type and the QoS that the subscribers need, and reads while there are any.
    fn follow_subscribers(&mut self, graph: &Graph) -> Result<()> {
        let subscribers = graph.readers(&self.dds_topic);
        let ids: Vec<_> = subscribers.iter().map(|subscriber| subscriber.guid).collect();
        if self.target.as_ref().is_none_or(|(_, chosen_for)| *chosen_for != ids)
            && let Some(target) =
                Target::choose(self.shared, &self.source, &self.rule, subscribers)?
        {
            target.message_type.iter().for_each(|it| self.shared.types.publish(it.clone()));
            self.status.start(&target.type_name);
            self.target = Some((target, ids));
        }
        let Some((target, _)) = &self.target else {
            self.status.set_state("learning its type");
            return Ok(());
        };
        let suited: Vec<_> = subscribers.iter().filter(|it| target.suits(it)).collect();
        let qos = self.qos_for(&suited);
        self.report_left_out(target, qos, subscribers);
        // What a latched publisher holds would grow stale while nothing is read.
        let is_stale = |it: &Publication| qos.is_latched && it.has_published && suited.is_empty();
        let topic = target.topic(&self.dds_topic);
        self.publication.take_if(|it| !it.announces(topic, qos) || is_stale(it));
        if self.publication.is_none() {
            self.publication =
                Some(Publication::open(&self.shared.participant, topic, qos, self.entry.kind)?);
            self.reading.take_if(|_| qos.is_latched);
            thread::sleep(MATCHING_TIME);
        }
        self.reading.take_if(|_| suited.is_empty());
        if let Some(oldest) = suited.first() {
            self.read_since = oldest.seen_at;
            if self.reading.is_none() {
                let is_native = self.source.origin.is_none() && !self.entry.name.contains(':');
                let inlet = Inlet::open(self.node, self.entry, qos.is_latched && is_native)?;
                self.reading = Some(Reading::new(inlet));
            }
        }
        self.status.set_state(if self.reading.is_some() { "active" } else { "no subscriber" });
        Ok(())
    }

    /// A peer's gateway sees no new subscriber if someone here is reading the topic already.
    fn ask_for_latched(&mut self) {
        if let Some(reading) = &mut self.reading
            && self.publication.as_ref().is_some_and(|it| !it.has_published)
            && let Some(origin) = self.source.origin.as_ref().filter(|it| it.is_latched)
            && let Some((peer, topic)) = self.entry.name.split_once(':')
            && reading.repeats < MAX_REPEATS
            && reading.repeated_at.elapsed() > REPEAT_PERIOD
        {
            let sent = self
                .node
                .send(&*format!("{peer}:{}", origin.node), format!("{REPEAT}{topic}").as_bytes());
            reading.repeats += u32::from(sent.is_ok());
            reading.repeated_at = Instant::now();
        }
    }

    /// Takes on the item's type if it is a new one. Returns false if the item is not to be published.
    fn accept(&mut self, item: &Item, graph: &Graph) -> Result<bool> {
        // The run that wrote it has ended, so nobody can tell which ROS system it has come from.
        let is_left_over = item.is_orphaned && item.source.origin.is_some();
        if is_left_over || item.source.is_echo(graph) {
            return Ok(false);
        }
        if !Arc::ptr_eq(&item.source, &self.source) {
            let (old, new) = (&self.source, &item.source);
            let is_same_type = old.members == new.members && old.ros_type() == new.ros_type();
            if !(is_same_type
                || new.is_table
                || self.published_at.elapsed() > SILENCE_BEFORE_CHANGE)
            {
                bail!("another of its publishers has the type {}", old.schema.name());
            }
            self.source = item.source.clone();
            if !is_same_type {
                self.target = None;
                self.follow_subscribers(graph)?;
            }
        }
        Ok(true)
    }

    /// `waited` is the longest that the item can have been waiting in this hive.
    fn forward(&mut self, item: Item, waited: Duration, graph: &Graph) -> Result<()> {
        self.status.count_dropped(item.missed);
        if !self.accept(&item, graph)? {
            return Ok(());
        }
        let (Some((target, _)), Some(publication)) = (&self.target, &mut self.publication) else {
            self.status.count_dropped(1);
            return Ok(());
        };
        if !publication.qos.is_latched {
            if item.age.is_some_and(|age| age > self.read_since.elapsed()) {
                return Ok(());
            }
            if self.max_age.is_some_and(|max_age| item.age.unwrap_or(waited) > max_age) {
                self.status.count_dropped(1);
                return Ok(());
            }
        }
        let stamp = item.stamp(self.node);
        let message = target.convert(item.bytes, stamp)?;
        let (message_type, subscribers) =
            (target.message_type.as_deref(), graph.readers(&self.dds_topic));
        if publication.publish(message, item.time_ns, message_type, subscribers)? {
            self.status.count_message();
        }
        self.published_at = Instant::now();
        Ok(())
    }

    /// Publishes what comes, until it is time for the next check.
    fn carry(&mut self, graph: &Graph) {
        let until = Instant::now() + CHECK_PERIOD;
        while let Some(left) = until.checked_duration_since(Instant::now())
            && let Some(reading) = &mut self.reading
        {
            let item = reading.next(left, self.max_age.is_some());
            let waited = reading.caught_up_at.elapsed();
            let forwarded = match item {
                Ok(Some(item)) => self.forward(item, waited, graph),
                other => other.map(drop),
            };
            if let Err(error) = forwarded.context("dropping a message") {
                self.status.report(Problem::Message, error);
                // Some errors come back at once until their cause is gone.
                thread::sleep(Duration::from_millis(1));
            }
        }
    }

    /// Nothing is read, so only the description can tell that the type has changed.
    fn idle(&mut self, graph: &Graph) {
        thread::park_timeout(if self.target.is_some() { IDLE_PERIOD } else { CHECK_PERIOD });
        // A peer's description would cost bytes on the link.
        if self.checked_at.elapsed() >= IDLE_PERIOD && !self.entry.name.contains(':') {
            self.checked_at = Instant::now();
            if let Ok(source) = Source::describe(self.node, self.entry, graph)
                && source != *self.source
            {
                self.source = source.into();
                self.target = None;
            }
        }
    }
}

/// Exports a table or topic until the thread is stopped.
pub fn run(
    shared: &Shared,
    node: &Node,
    entry: &Entry,
    ros_name: &str,
    signals: &Signals,
    status: &RouteStatus,
) -> Result<()> {
    let source = match Source::describe(node, entry, &shared.participant.graph()) {
        Err(error)
            if matches!(error.downcast_ref(), Some(Error::NotFound { .. } | Error::TimedOut)) =>
        {
            status.set_state("no publisher");
            thread::park_timeout(Duration::from_millis(200));
            return Ok(());
        }
        source => source?,
    };
    let rule = shared.config.topic_rules.get(&entry.name).cloned().unwrap_or_default();
    // Each sample of an ordinary topic counts, however late it is.
    let has_max_age = source.is_table || names::is_command(ros_name);
    let mut route = Route {
        shared,
        node,
        status,
        entry,
        ros_name,
        dds_topic: names::dds_topic(ros_name),
        max_age: rule.max_age.or(has_max_age.then_some(shared.config.max_age)),
        rule,
        source: source.into(),
        target: None,
        publication: None,
        reading: None,
        read_since: Instant::now(),
        published_at: Instant::now() - SILENCE_BEFORE_CHANGE,
        checked_at: Instant::now(),
    };
    while !signals.is_stopped() {
        let graph = shared.participant.graph();
        if route.source.is_echo(&graph) {
            status.set_state("came from this ROS system");
            thread::park_timeout(if entry.kind == EntryKind::Table {
                IDLE_PERIOD
            } else {
                IDLE_PERIOD / 4
            });
            return Ok(());
        }
        route.follow_subscribers(&graph)?;
        route.ask_for_latched();
        if route.reading.is_some() { route.carry(&graph) } else { route.idle(&graph) }
    }
    Ok(())
}

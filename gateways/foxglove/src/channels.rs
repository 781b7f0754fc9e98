//! A channel for each table and typed topic. Each is read only while the viewer subscribes to it.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foxglove::websocket::Status;
use foxglove::{ChannelBuilder, Context, RawChannel, WebSocketServerHandle};
use hivesync::Node;
use hivesync::data::Schema;
use hivesync::dynamic::Entry;

use crate::backlog::Backlog;
use crate::discovery::Change;
use crate::reader::{Outlet, Reader};

/// How often it looks for new subscriptions.
const SUBSCRIPTION_PERIOD: Duration = Duration::from_millis(20);

#[derive(Debug)]
struct Channel {
    raw: Arc<RawChannel>,
    schema: Schema,
    /// What the viewer was last told is wrong with it.
    problem: Option<String>,
}

#[derive(Debug)]
pub struct Channels {
    node: Node,
    context: Arc<Context>,
    backlog: Arc<Backlog>,
    channels: BTreeMap<Entry, Channel>,
    topics: HashSet<String>,
    /// The subscribed ones. They take turns to be first, so that a camera starves no other.
    readers: Vec<(Entry, Reader)>,
    subscriptions_checked: Instant,
}

impl Channel {
    fn warn(&mut self, problem: &anyhow::Error, server: &WebSocketServerHandle) {
        let text = format!("{}: {problem:#}", self.raw.topic());
        if self.problem.as_ref() != Some(&text) {
            server.publish_status(Status::warning(&text).with_id(self.raw.topic()));
            self.problem = Some(text);
        }
    }
}

impl Channels {
    pub fn new(node: &Node, context: Arc<Context>, backlog: Arc<Backlog>) -> Self {
        Self {
            node: node.clone(),
            context,
            backlog,
            channels: BTreeMap::new(),
            topics: HashSet::new(),
            readers: Vec::new(),
            subscriptions_checked: Instant::now(),
        }
    }

    fn remove(&mut self, entry: &Entry) {
        self.readers.retain(|(subscribed, _)| subscribed != entry);
        if let Some(channel) = self.channels.remove(entry) {
            self.topics.remove(channel.raw.topic());
            channel.raw.close();
        }
    }

    fn add(&mut self, entry: Entry, schema: Schema) {
        // A table and a topic may have the same name. No name of a hive has a `#`.
        let topic = match self.topics.contains(&entry.name) {
            true => format!("{}#{}", entry.name, entry.kind.name()),
            false => entry.name.clone(),
        };
        let definition = schema.definition().to_vec();
        let built = ChannelBuilder::new(&topic)
            .context(&self.context)
            .message_encoding(schema.sample_encoding())
            .schema(foxglove::Schema::new(schema.name(), schema.encoding(), definition))
            .build_raw();
        match built {
            Ok(raw) => {
                self.topics.insert(topic);
                self.channels.insert(entry, Channel { raw, schema, problem: None });
            }
            Err(error) => tracing::debug!("cannot offer {topic:?} to a viewer: {error}"),
        }
    }

    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Added(entry, Some(schema)) => self.add(entry, schema),
            Change::Added(entry, None) | Change::Removed(entry) => self.remove(&entry),
        }
    }

    fn follow_subscriptions(&mut self, server: &WebSocketServerHandle) {
        self.readers.retain(|(entry, _)| self.channels[entry].raw.has_sinks());
        let open: HashSet<_> = self.readers.iter().map(|(entry, _)| entry.clone()).collect();
        for (entry, channel) in &mut self.channels {
            if channel.raw.has_sinks() && !open.contains(entry) {
                match Reader::open(&self.node, entry) {
                    Ok(reader) => self.readers.push((entry.clone(), reader)),
                    Err(error) => channel.warn(&error.into(), server),
                }
            }
        }
    }

    /// Passes on what is new.
    pub fn pump(&mut self, server: &WebSocketServerHandle) {
        if self.subscriptions_checked.elapsed() >= SUBSCRIPTION_PERIOD {
            self.subscriptions_checked = Instant::now();
            self.follow_subscriptions(server);
        }
        let mut changed = Vec::new();
        let mut served = 0;
        for (entry, reader) in &mut self.readers {
            if self.backlog.is_full() {
                break;
            }
            served += 1;
            let channel = self.channels.get_mut(entry).expect("a reader goes with its channel");
            let outlet =
                Outlet { channel: &channel.raw, schema: &channel.schema, backlog: &self.backlog };
            match reader.pump(&self.node, &outlet) {
                Ok(None) => {}
                Ok(Some(schema)) => changed.push((entry.clone(), schema)),
                Err(problem) => channel.warn(&problem, server),
            }
        }
        self.readers.rotate_left(served);
        // A viewer subscribes again by itself when a channel of the same topic appears.
        for (entry, schema) in changed {
            self.remove(&entry);
            self.add(entry, schema);
        }
    }
}

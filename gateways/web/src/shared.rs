//! What all of a gateway's sessions have in common.

use std::fmt;
use std::sync::Arc;

use hivesync::policy::events::Events;
use hivesync::{Node, TokenBucket, now_ns};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::access::{Access, random_text};
use crate::config::Config;
use crate::feed::Feeds;
use crate::limits::MAX_EVENT_SUBSCRIPTIONS_IN_ALL;
use crate::login::Sessions;
use crate::overview::Overview;
use crate::recording::Recording;
use crate::search::FieldIndex;
use crate::sources::{BulkSource, ParamSource, TableSource, TopicSource};

#[derive(Debug)]
pub struct Shared {
    pub config: Config,
    pub access: Access,
    pub sessions: Sessions,
    node: Mutex<Node>,
    /// Of tables whose every tick is wanted.
    pub ticks: Feeds<TableSource>,
    /// Of tables whose newest tick is wanted.
    pub snapshots: Feeds<TableSource>,
    pub topics: Feeds<TopicSource>,
    pub bulk_topics: Feeds<BulkSource>,
    pub params: Feeds<ParamSource>,
    /// Keeps clients from taking the places that the robot's own nodes need.
    pub event_subscriptions: Arc<Semaphore>,
    pub overview: Overview,
    pub field_index: FieldIndex,
    pub recording: Arc<Recording>,
    warnings: Mutex<TokenBucket>,
}

/// A name for a node that no other has.
pub fn unique_name(prefix: &str) -> String {
    format!("{prefix}-{}", &random_text()[..6])
}

impl Shared {
    pub fn new(config: Config) -> anyhow::Result<Self> {
        let node = Node::builder(&unique_name("web")).hive(&config.hive).join()?;
        let recording = Arc::new(Recording::new(&config.hive, config.recordings.clone()));
        Ok(Self {
            access: Access::new(&config),
            sessions: Sessions::default(),
            ticks: Feeds::default(),
            snapshots: Feeds::default(),
            topics: Feeds::default(),
            bulk_topics: Feeds::default(),
            params: Feeds::default(),
            event_subscriptions: Semaphore::new(MAX_EVENT_SUBSCRIPTIONS_IN_ALL).into(),
            overview: Overview::start(&node, &config.hive, recording.clone())?,
            field_index: FieldIndex::default(),
            recording,
            warnings: TokenBucket::new(1, 20).into(),
            node: node.into(),
            config,
        })
    }

    /// The node that does the reading for all clients.
    pub fn node(&self) -> Node {
        self.node.lock().clone()
    }

    /// A client of the hive's event stores.
    pub fn events(&self) -> hivesync::Result<Events> {
        match self.config.reader_token.clone() {
            Some((key, token)) => self.node().events().key(key).token(token),
            None => Ok(self.node().events()),
        }
    }

    /// Logs something that strangers can cause, but not so often that they could fill a disk.
    pub fn warn(&self, text: fmt::Arguments<'_>) {
        if self.warnings.lock().take_one(now_ns()) {
            tracing::warn!("the web gateway {text}");
        }
    }
}

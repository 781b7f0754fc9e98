//! The event store: a node with threads of its own, over SQLite.
//!
//! `request_server` answers calls and never waits for a disk write. It hands events to `ingest`,
//! whose threads verify them in parallel and commit them in groups, in their order of arrival.

mod archive;
mod catch_up;
mod event_key;
mod forwarder;
mod ingest;
mod neighbours;
mod pins;
mod readers;
mod request_server;
mod schema;
mod scrubber;
mod search;
mod snapshots;
mod space;
mod threads;
mod token_check;
mod uploads;
mod writer;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

pub use archive::Archive;

use self::request_server::RequestServer;
use self::threads::{SharedState, lock, spawn, wake_server};
use self::writer::Writer;
use super::{Head, Rules, STORE};
use crate::policy::tokens::Token;
use crate::{Error, Hive, Key, Node, NodeBuilder, Result, SecretKey, WaitMode};

/// How a store starts. [`Store::builder`] makes one.
#[derive(Debug, Clone)]
#[must_use]
pub struct StoreBuilder {
    directory: PathBuf,
    name: String,
    hive: Option<Hive>,
    key: Option<SecretKey>,
    rules: Rules,
    retention: Option<Duration>,
    token: Option<Token>,
    peers: Option<Vec<String>>,
}

impl StoreBuilder {
    /// Joins this hive, in place of [`Hive::from_env`].
    pub fn hive(self, hive: &Hive) -> Self {
        Self { hive: Some(hive.clone()), ..self }
    }

    /// Gives its node this name, in place of `events`.
    pub fn name(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Gives its node this key, in place of a new random one.
    pub fn key(self, key: SecretKey) -> Self {
        Self { key: Some(key), ..self }
    }

    /// What it asks of those who publish, read and sync.
    pub fn rules(self, rules: Rules) -> Self {
        Self { rules, ..self }
    }

    /// Removes immutable events once their time is this long past. By default they stay.
    pub fn retention(self, retention: Duration) -> Self {
        Self { retention: Some(retention), ..self }
    }

    /// Shows this token, which is for its key, to other stores.
    pub fn token(self, token: Token) -> Self {
        Self { token: Some(token), ..self }
    }

    /// Syncs only with the stores of these peers, and of its own hive. By default it syncs with all
    /// that it can reach, and so gives them every event.
    pub fn peers(self, peers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { peers: Some(peers.into_iter().map(Into::into).collect()), ..self }
    }

    /// Opens the directory, which it creates if need be, and begins to serve.
    pub fn start(self) -> Result<Store> {
        self.rules.check()?;
        let key = self.key.map_or_else(SecretKey::generate, Ok)?;
        if let Some(token) = &self.token {
            token.check_holder(key.public())?;
        }
        let writer = Writer::open(&self.directory, self.retention)?;
        let node = Node::builder(&self.name)
            .key(key)
            .wait_mode(WaitMode::Sleep)
            .capabilities([STORE])
            .requests();
        let node = self.hive.iter().fold(node, NodeBuilder::hive).join()?;
        let head = writer.summary.head();
        let peers = self.peers;
        let token = self.token;
        let shared = Arc::new(Mutex::new(SharedState {
            head,
            peers,
            token,
            is_changed: true,
            ..SharedState::default()
        }));
        let server = RequestServer::open(&node, writer, self.rules, shared.clone())?;
        Ok(Store { server: Some(spawn("server", move || server.run())?), node, shared })
    }
}

/// A running event store. Dropping it finishes what it has taken, and stops it.
#[derive(Debug)]
pub struct Store {
    node: Node,
    shared: Arc<Mutex<SharedState>>,
    server: Option<JoinHandle<Result<()>>>,
}

impl Store {
    /// Starts to describe the store in this directory.
    pub fn builder(directory: impl Into<PathBuf>) -> StoreBuilder {
        StoreBuilder {
            directory: directory.into(),
            name: STORE.into(),
            hive: Default::default(),
            key: Default::default(),
            rules: Default::default(),
            retention: Default::default(),
            token: Default::default(),
            peers: Default::default(),
        }
    }

    /// Its node's name.
    pub fn name(&self) -> &str {
        self.node.name()
    }

    /// Its node's key.
    pub fn key(&self) -> Key {
        self.node.key()
    }

    /// What it holds.
    pub fn head(&self) -> Head {
        lock(&self.shared).head
    }

    /// The oldest unread problem that the store has recovered from, such as a full disk. This
    /// fails, once, if the store has had to stop.
    pub fn next_problem(&mut self) -> Result<Option<String>> {
        if let Some(server) = self.server.take_if(|server| server.is_finished()) {
            server.join().unwrap_or(Err(Error::Misuse("the store has crashed; start it again")))?;
        }
        Ok(lock(&self.shared).problems.pop_front())
    }

    fn change(&self, change: impl FnOnce(&mut SharedState)) {
        let mut shared = lock(&self.shared);
        change(&mut shared);
        shared.is_changed = true;
        wake_server(&self.node);
    }

    /// Replaces the [peers](StoreBuilder::peers) that it syncs with.
    pub fn set_peers(&self, peers: impl IntoIterator<Item = impl Into<String>>) {
        self.change(|shared| shared.peers = Some(peers.into_iter().map(Into::into).collect()));
    }

    /// Replaces its [token](StoreBuilder::token).
    pub fn set_token(&self, token: Option<Token>) -> Result<()> {
        if let Some(token) = &token {
            token.check_holder(self.key())?;
        }
        self.change(|shared| shared.token = token);
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // A forked child has none of the threads.
        if !self.node.core.member.is_ours() {
            return std::mem::forget(self.server.take());
        }
        self.change(|shared| shared.is_stopping = true);
        self.server.take().map(JoinHandle::join);
    }
}

//! The event store: a node with threads of its own, over SQLite.
//!
//! `front` answers calls and never waits for the disk to write. It hands events to `ingest`, whose
//! threads verify them side by side and commit them in groups, in the order that they came.

mod archive;
mod catch_up;
mod forwarder;
mod front;
mod ingest;
mod mark;
mod neighbours;
mod passes;
mod pins;
mod readers;
mod schema;
mod search;
mod snapshots;
mod space;
mod uploads;
mod writer;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

pub use archive::Archive;

use self::front::Front;
use self::writer::Writer;
use super::{Head, Rules, STORE};
use crate::policy::tokens::Token;
use crate::{Error, Hive, Key, Node, NodeBuilder, Result, SecretKey, WaitMode};

const MAX_PROBLEMS: usize = 64;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<JoinHandle<T>> {
    let spawned = std::thread::Builder::new().name(format!("events-{name}")).spawn(work);
    spawned.map_err(|_| Error::Misuse("the store cannot start a thread; raise the limit on tasks"))
}

/// Wakes the front. If its lane is full, it is about to wake anyway.
fn ring(node: &Node) {
    let _ = node.send(node.key(), &[]);
}

/// What the handle and the front tell each other.
#[derive(Debug, Default)]
struct Board {
    head: Head,
    problems: VecDeque<String>,
    /// None for all.
    peers: Option<Vec<String>>,
    token: Option<Token>,
    is_changed: bool,
    is_stopping: bool,
}

impl Board {
    fn report(&mut self, problem: String) {
        if self.problems.len() < MAX_PROBLEMS && !self.problems.contains(&problem) {
            self.problems.push_back(problem);
        }
    }
}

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
        self.token.iter().try_for_each(|token| token.check_holder(key.public()))?;
        let writer = Writer::open(&self.directory, self.retention)?;
        let node = Node::builder(&self.name)
            .key(key)
            .wait_mode(WaitMode::Sleep)
            .capabilities([STORE])
            .requests();
        let node = self.hive.iter().fold(node, NodeBuilder::hive).join()?;
        let (head, peers, token) = (writer.tally.head(), self.peers, self.token);
        let board = Arc::new(Mutex::new(Board {
            head,
            peers,
            token,
            is_changed: true,
            ..Board::default()
        }));
        let front = Front::open(&node, writer, self.rules, board.clone())?;
        Ok(Store { front: Some(spawn("front", move || front.run())?), node, board })
    }
}

/// A running event store. Dropping it finishes what it has taken, and stops it.
#[derive(Debug)]
pub struct Store {
    node: Node,
    board: Arc<Mutex<Board>>,
    front: Option<JoinHandle<Result<()>>>,
}

impl Store {
    /// Starts to describe the store in this directory.
    pub fn builder(directory: impl Into<PathBuf>) -> StoreBuilder {
        let (hive, key, rules, retention, token, peers) = Default::default();
        StoreBuilder {
            directory: directory.into(),
            name: STORE.into(),
            hive,
            key,
            rules,
            retention,
            token,
            peers,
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
        lock(&self.board).head
    }

    /// The oldest unread thing that has gone wrong and been got over, such as a full disk. It fails, once,
    /// if the store has had to stop.
    pub fn next_problem(&mut self) -> Result<Option<String>> {
        if let Some(front) = self.front.take_if(|front| front.is_finished()) {
            front.join().unwrap_or(Err(Error::Misuse("the store has crashed; start it again")))?;
        }
        Ok(lock(&self.board).problems.pop_front())
    }

    fn change(&self, change: impl FnOnce(&mut Board)) {
        let mut board = lock(&self.board);
        change(&mut board);
        board.is_changed = true;
        ring(&self.node);
    }

    /// Replaces the [peers](StoreBuilder::peers) that it syncs with.
    pub fn set_peers(&self, peers: impl IntoIterator<Item = impl Into<String>>) {
        self.change(|board| board.peers = Some(peers.into_iter().map(Into::into).collect()));
    }

    /// Replaces its [token](StoreBuilder::token).
    pub fn set_token(&self, token: Option<Token>) -> Result<()> {
        token.iter().try_for_each(|token| token.check_holder(self.key()))?;
        self.change(|board| board.token = token);
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // A forked child has none of the threads.
        if !self.node.core.member.is_ours() {
            return std::mem::forget(self.front.take());
        }
        self.change(|board| board.is_stopping = true);
        self.front.take().map(JoinHandle::join);
    }
}

//! The handle that replicates tables over a node's exchange. The methods' arguments are STF tuples.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use super::announcer::Announcer;
use super::local_table::{LocalTable, Table};
use super::methods::{DATA, EPOCH, HEAD, PULL, SUBSCRIBE, UNSUBSCRIBE};
use super::replicated_table::{Origin, ReplicatedTable};
use super::transfer::{TransferState, Transfers};
use super::{Head, MAX_SUBSCRIBERS, PERIOD};
use crate::name::{NameKind, split_peer};
use crate::policy::requests::{Call, Incoming, Request};
use crate::{Error, HiveError, Node, Result, Source, Waiter, now_ns, stf};

/// How often it looks whether a source has come back.
const ROUND: Duration = Duration::from_millis(100);

/// A node that is told of a table's heads.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subscription {
    /// The table.
    pub table: String,
    /// The node.
    pub node: String,
    /// The least time between two hellos to it.
    pub delay: Duration,
}

/// Shares tables of this hive with other nodes, and keeps copies of theirs. It also passes its
/// copies on. It has no thread, and works only during [`TableReplicator::run`].
///
/// ```
/// # use std::time::Duration;
/// use hivesync::policy::hello::{DEFAULT_DELAY, TableReplicator};
/// # let hive = hivesync_testkit::TestHive::new();
/// # hive.join("mapper").table("map").fields(["x"]).create()?.commit()?;
/// let mut origin = TableReplicator::new(&hive.node("origin").requests().join()?)?;
/// origin.share("map")?;
///
/// let mut copier = TableReplicator::new(&hive.node("copier").requests().join()?)?;
/// copier.copy("map", "copy/map", ["origin"], DEFAULT_DELAY)?; // or "rover:origin"
/// while copier.head("map").is_none() {
///     origin.run(Duration::from_millis(1))?;
///     copier.run(Duration::from_millis(1))?;
/// }
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct TableReplicator {
    node: Node,
    waiter: Waiter,
    state: TransferState,
    round_at: Duration,
}

fn clock() -> Duration {
    Duration::from_nanos(now_ns())
}

impl TableReplicator {
    /// Takes the exchange of a node that has joined with `requests()`.
    pub fn new(node: &Node) -> Result<Self> {
        let mut exchange = node.exchange()?;
        exchange.offer(SUBSCRIBE, "(table, delay in ns, highest epoch): asks for hellos")?;
        exchange.offer(UNSUBSCRIBE, "(table)")?;
        exchange.offer(EPOCH, "(table, highest epoch): answers a hello of a lower one")?;
        exchange.offer(HEAD, "(table, (epoch, tick, checksum)): a hello")?;
        exchange
            .offer(PULL, "(table, (catalog, checksum) held): asks for a stream of hello/data")?;
        exchange.offer(DATA, "(table, head, source time, age in ns): a stream of table frames")?;
        Ok(Self {
            node: node.clone(),
            waiter: node.waiter()?,
            state: TransferState::new(exchange),
            round_at: Duration::ZERO,
        })
    }

    fn add(
        &mut self,
        table: &str,
        local: impl FnOnce() -> Result<LocalTable>,
        epoch: u64,
    ) -> Result<&mut ReplicatedTable> {
        NameKind::Table.check(table)?;
        if self.state.tables.contains_key(table) {
            return Err(Error::Misuse("this replicator has that table already"));
        }
        self.round_at = Duration::ZERO;
        Ok(self.state.tables.entry(table.into()).or_insert(ReplicatedTable {
            local: local()?,
            announcer: Default::default(),
            puller: Default::default(),
            sources: Default::default(),
            delay: Default::default(),
            epoch,
        }))
    }

    /// Makes this replicator the origin of a table that another node of this hive writes. The table
    /// need not exist yet.
    pub fn share(&mut self, table: &str) -> Result<()> {
        // Only a first guess: hosts' clocks differ, so subscribers say which epoch to go past.
        let epoch = SystemTime::UNIX_EPOCH.elapsed().map_or(1, |since| since.as_millis() as u64);
        let core = self.node.core.clone();
        self.add(table, || LocalTable::shared(&core, table, epoch), epoch).map(drop)
    }

    /// Keeps the table `into` of this hive a copy of `table`. It subscribes to each of `sources`,
    /// with `delay` as the least time between two hellos. With no source, it accepts the hellos of
    /// any node that is configured to send them.
    pub fn copy(
        &mut self,
        table: &str,
        into: &str,
        sources: impl IntoIterator<Item = impl Into<String>>,
        delay: Duration,
    ) -> Result<()> {
        let sources: BTreeMap<String, _> =
            sources.into_iter().map(|it| (it.into(), Origin::default())).collect();
        sources.keys().try_for_each(|node| NameKind::Node.check_anywhere(node).map(drop))?;
        let node = self.node.clone();
        let replicated = self.add(table, || LocalTable::copied(&node, table, into), 0)?;
        replicated.epoch = replicated.local.head.map_or(0, |head| head.epoch);
        replicated.sources = sources;
        replicated.delay = delay;
        Ok(())
    }

    /// Stops sharing or copying a table, and unsubscribes from its sources. A copy's values stay.
    pub fn remove(&mut self, table: &str) -> Result<()> {
        let arguments = stf::to_bytes(&(table,))?;
        for node in
            self.state.tables.remove(table).iter().flat_map(|replicated| replicated.sources.keys())
        {
            let _ = self.state.exchange.tell(Call::new(node, UNSUBSCRIBE, &arguments));
        }
        Ok(())
    }

    fn announcer(&mut self, table: &str) -> Result<&mut Announcer<Head>> {
        let unknown = Error::Misuse("this replicator neither shares nor copies that table");
        self.state.tables.get_mut(table).map(|replicated| &mut replicated.announcer).ok_or(unknown)
    }

    /// Sends hellos to a node that has not asked for them, in place of any subscription that it has.
    pub fn notify(&mut self, table: &str, node: &str, delay: Duration) -> Result<()> {
        NameKind::Node.check_anywhere(node)?;
        let added = self.announcer(table)?.subscribe(node, delay, true);
        added
            .then_some(())
            .ok_or(HiveError::limit("subscribers of one table", MAX_SUBSCRIBERS).into())
    }

    /// Ends a node's subscription, however it was made.
    pub fn stop_notifying(&mut self, table: &str, node: &str) -> Result<()> {
        self.announcer(table).map(|announcer| _ = announcer.subscribers.remove(node))
    }

    /// Who is told of what.
    pub fn subscriptions(&self) -> Vec<Subscription> {
        let all = self.state.tables.iter().flat_map(|(table, replicated)| {
            replicated.announcer.subscribers.iter().map(move |it| (table, it))
        });
        all.map(|(table, (node, it))| Subscription {
            table: table.clone(),
            node: node.clone(),
            delay: it.delay,
        })
        .collect()
    }

    /// The head of its copy of a table. For a table that it shares, the head that it last read.
    pub fn head(&self, table: &str) -> Option<Head> {
        self.state.tables.get(table)?.local.head
    }

    /// What it has sent and received.
    pub fn transfers(&self) -> Transfers {
        self.state.transfers
    }

    /// Takes the last error of a single table or pull. The replicator retries by itself.
    pub fn next_problem(&mut self) -> Option<Error> {
        self.state.problem.take()
    }

    /// Works for this long.
    pub fn run(&mut self, duration: Duration) -> Result<()> {
        let end = clock().saturating_add(duration);
        loop {
            for _ in 0..256 {
                match self.state.exchange.next(Duration::ZERO) {
                    Ok(Incoming::Request(request)) => {
                        self.state.problem =
                            self.handle(&request).err().or(self.state.problem.take())
                    }
                    Ok(Incoming::Stream(stream, request)) => {
                        self.state.begin_download(stream, &request)
                    }
                    Ok(_) => {}
                    Err(Error::TimedOut) => break,
                    Err(error) => return Err(error),
                }
            }
            let now = clock();
            self.state.move_data(now);
            let due_at = self.run_timers(now)?.min(end);
            if now >= end {
                return Ok(());
            }
            // A table is watched only while a change could be told at once.
            let watched = self
                .state
                .tables
                .values_mut()
                .filter(|replicated| replicated.announcer.free_at() <= now);
            let readers = watched.filter_map(|replicated| match &mut replicated.local.table {
                Table::Shared(frame_source) if frame_source.is_intact() => {
                    Some(&mut **frame_source as &mut dyn Source)
                }
                _ => None,
            });
            let mut sources: Vec<_> =
                readers.chain([&mut self.state.exchange as &mut dyn Source]).collect();
            match self.waiter.wait(&mut sources, due_at.saturating_sub(now)) {
                Ok(_) | Err(Error::TimedOut) => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn handle(&mut self, request: &Request) -> Result<()> {
        let node = request.sender_name();
        let arguments = request.arguments();
        // A bridge checks a peer's requests against its exports, and cannot see into these.
        if request.is_compressed() && split_peer(node).is_some() {
            return Err(Error::Misuse("a peer has sent a replicator a compressed request"));
        }
        match request.method() {
            SUBSCRIBE => {
                let (table, delay_ns, epoch): (&str, u64, u64) = stf::from_bytes(arguments)?;
                let replicated = self.state.tables.get_mut(table).ok_or(Error::Misuse(
                    "a node has subscribed to a table that this replicator does not have",
                ))?;
                replicated.announcer.subscribe(node, Duration::from_nanos(delay_ns), false);
                replicated.learn_epoch(epoch);
            }
            UNSUBSCRIBE => _ = self.stop_notifying(stf::from_bytes::<(&str,)>(arguments)?.0, node),
            HEAD => {
                let (table, head): (&str, _) = stf::from_bytes(arguments)?;
                self.on_hello(table, node, Head::from_tuple(head))?;
            }
            EPOCH => {
                let (table, epoch): (&str, u64) = stf::from_bytes(arguments)?;
                if let Some(replicated) = self.state.tables.get_mut(table) {
                    replicated.learn_epoch(epoch);
                }
            }
            PULL => {
                let (table, theirs) = stf::from_bytes(arguments)?;
                self.state.begin_upload(table, node, theirs)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn on_hello(&mut self, table: &str, node: &str, head: Head) -> Result<()> {
        let copies =
            |replicated: &&mut ReplicatedTable| matches!(replicated.local.table, Table::Copied(_));
        let Some(replicated) = self.state.tables.get_mut(table).filter(copies) else {
            return Ok(());
        };
        let takes_any = replicated.sources.is_empty();
        match replicated.sources.get_mut(node) {
            Some(source) => {
                if let Some((_, until)) = &mut source.told {
                    *until = clock().saturating_add(replicated.delay).saturating_add(2 * PERIOD);
                }
            }
            // A source that restarts has no subscription to learn the epoch from, so it is told
            // here.
            None if takes_any => {
                let last =
                    replicated.puller.offers.get(node).map_or(replicated.epoch, |last| last.epoch);
                if head.epoch < last {
                    let _ = self.state.exchange.tell(Call::new(
                        node,
                        EPOCH,
                        &stf::to_bytes(&(table, replicated.epoch))?,
                    ));
                }
            }
            None => return Ok(()),
        }
        self.state.transfers.hellos_received += 1;
        replicated.puller.on_hello(node, head);
        replicated.learn_epoch(head.epoch);
        Ok(())
    }

    /// Subscribes, pulls and announces as the time asks, and returns when to do so next.
    fn run_timers(&mut self, now: Duration) -> Result<Duration> {
        let is_round = now >= self.round_at;
        self.round_at = if is_round { now + ROUND } else { self.round_at };
        let mut due_at = self.round_at;
        for (name, replicated) in &mut self.state.tables {
            if is_round {
                replicated.keep_subscribed(name, &mut self.state.exchange, now)?;
            }
            if let Some(source) = replicated.puller.choose(&mut replicated.local.head, now) {
                let arguments = stf::to_bytes(&(name, replicated.local.fingerprints()))?;
                if self.state.exchange.tell(Call::new(source, PULL, &arguments)).is_err() {
                    replicated.puller.end(true);
                    due_at = now;
                }
            }
            self.state.problem = replicated.local.keep_head().err().or(self.state.problem.take());
            if replicated.announcer.free_at() > now {
                due_at = due_at.min(replicated.announcer.free_at());
                continue;
            }
            self.state.problem =
                replicated.local.refresh(replicated.epoch).err().or(self.state.problem.take());
            let Some(head) = replicated.local.head else { continue };
            let arguments = stf::to_bytes(&(name, head.to_tuple()))?;
            replicated.announcer.announce(head, now, |node| {
                let is_told = self.state.exchange.tell(Call::new(node, HEAD, &arguments)).is_ok();
                self.state.transfers.hellos_sent += u64::from(is_told);
                is_told
            });
            let free_at = Some(replicated.announcer.free_at()).filter(|&at| at > now);
            due_at = due_at.min(free_at.unwrap_or_else(|| replicated.announcer.due_at(head)));
        }
        Ok(due_at)
    }
}

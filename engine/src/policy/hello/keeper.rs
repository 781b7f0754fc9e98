//! The handle that runs the hello policy over a node's exchange. Arguments are STF tuples.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use hivesync_shm::clock::saturating_ns;

use super::announcer::Announcer;
use super::holding::{Holding, Table};
use super::puller::Puller;
use super::transfer::{Download, Upload};
use super::{Head, MAX_SUBSCRIBERS, PERIOD};
use crate::name::Named;
use crate::policy::presence::{Call, Exchange, Incoming, Request};
use crate::{Error, HiveError, Node, Result, Source, Waiter, now_ns, stf};

pub(super) const SUBSCRIBE: &str = "hello/subscribe";
pub(super) const UNSUBSCRIBE: &str = "hello/unsubscribe";
pub(super) const HEAD: &str = "hello/head";
const EPOCH: &str = "hello/epoch";
pub(super) const PULL: &str = "hello/pull";
pub(super) const DATA: &str = "hello/data";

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

/// What a keeper has sent and received.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfers {
    /// Hellos sent.
    pub hellos_sent: u64,
    /// Hellos received.
    pub hellos_received: u64,
    /// Pulls that it has completed.
    pub pulls: u64,
    /// Their bytes.
    pub pulled_bytes: u64,
    /// Pulls that it has given up.
    pub failed_pulls: u64,
    /// Others' pulls that it has begun to serve.
    pub served: u64,
}

/// A node that a copy subscribes to.
#[derive(Debug, Default)]
struct Origin {
    /// The epoch that it has last been told of, and when to subscribe again unless it is heard from.
    told: Option<(u64, Duration)>,
    /// When it may next be told of a higher epoch. Two origins would outbid each other without a pause.
    raise_at: Duration,
}

#[derive(Debug)]
pub(super) struct Team {
    pub holding: Holding,
    announcer: Announcer<Head>,
    pub puller: Puller,
    sources: BTreeMap<String, Origin>,
    delay: Duration,
    /// The highest that it has heard of. The origin goes past it, so that it is never the older.
    epoch: u64,
}

impl Team {
    fn learn_epoch(&mut self, epoch: u64) {
        if epoch > self.epoch {
            self.epoch =
                epoch.saturating_add(matches!(self.holding.table, Table::Shared(_)).into());
        }
    }

    fn keep_subscribed(
        &mut self,
        name: &str,
        exchange: &mut Exchange,
        now: Duration,
    ) -> Result<()> {
        let arguments = stf::to_bytes(&(name, saturating_ns(self.delay), self.epoch))?;
        for (node, source) in &mut self.sources {
            let knows = self.puller.offers.get(node).is_some_and(|head| head.epoch >= self.epoch);
            let told = source.told.filter(|(_, until)| now < *until && exchange.is_connected(node));
            let is_behind = told
                .is_some_and(|(epoch, _)| !knows && epoch != self.epoch && now >= source.raise_at);
            if is_behind {
                source.raise_at = now + PERIOD;
            }
            if told.is_none() || is_behind {
                let is_told = exchange.tell(Call::new(node, SUBSCRIBE, &arguments)).is_ok();
                source.told = is_told.then(|| {
                    (self.epoch, now.saturating_add(self.delay).saturating_add(2 * PERIOD))
                });
            }
        }
        self.puller.offers.retain(|node, _| exchange.is_connected(node));
        if self.puller.pulling.as_ref().is_some_and(|(node, _)| !exchange.is_connected(node)) {
            self.puller.end(true);
        }
        if let Table::Copied(copy) = &mut self.holding.table {
            copy.0.set_alive(self.holding.head.is_some() && !self.puller.offers.is_empty());
        }
        Ok(())
    }
}

/// Shares tables of this hive by hello, and keeps copies of others'. It passes its copies on too.
/// It has no thread, and works while it is in [`Keeper::run`].
///
/// ```
/// # use std::time::Duration;
/// use hivesync::policy::hello::{DEFAULT_DELAY, Keeper};
/// # let hive = hivesync_testkit::TestHive::new();
/// # hive.join("mapper").table("map").fields(["x"]).create()?.commit()?;
/// let mut origin = Keeper::new(&hive.node("origin").requests().join()?)?;
/// origin.share("map")?;
///
/// let mut copier = Keeper::new(&hive.node("copier").requests().join()?)?;
/// copier.copy("map", "copy/map", ["origin"], DEFAULT_DELAY)?; // or "rover:origin"
/// while copier.head("map").is_none() {
///     origin.run(Duration::from_millis(1))?;
///     copier.run(Duration::from_millis(1))?;
/// }
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct Keeper {
    node: Node,
    pub(super) exchange: Exchange,
    waiter: Waiter,
    pub(super) teams: BTreeMap<String, Team>,
    pub(super) uploads: Vec<Upload>,
    pub(super) downloads: Vec<Download>,
    pub(super) transfers: Transfers,
    pub(super) problem: Option<Error>,
    round_at: Duration,
}

pub(super) fn clock() -> Duration {
    Duration::from_nanos(now_ns())
}

impl Keeper {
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
        let (teams, uploads, downloads, transfers, problem, round_at) = Default::default();
        Ok(Self {
            node: node.clone(),
            exchange,
            waiter: node.waiter()?,
            teams,
            uploads,
            downloads,
            transfers,
            problem,
            round_at,
        })
    }

    fn add(
        &mut self,
        table: &str,
        holding: impl FnOnce() -> Result<Holding>,
        epoch: u64,
    ) -> Result<&mut Team> {
        Named::Table.check(table)?;
        if self.teams.contains_key(table) {
            return Err(Error::Misuse("this keeper has that table already"));
        }
        let (announcer, puller, sources, delay) = Default::default();
        self.round_at = Duration::ZERO;
        Ok(self.teams.entry(table.into()).or_insert(Team {
            holding: holding()?,
            announcer,
            puller,
            sources,
            delay,
            epoch,
        }))
    }

    /// Is the origin of a table that another node of this hive writes. It need not exist yet.
    pub fn share(&mut self, table: &str) -> Result<()> {
        // Only a first guess: hosts' clocks differ, so subscribers say which epoch to go past.
        let epoch = SystemTime::UNIX_EPOCH.elapsed().map_or(1, |since| since.as_millis() as u64);
        let core = self.node.core.clone();
        self.add(table, || Holding::shared(&core, table, epoch), epoch).map(drop)
    }

    /// Keeps the table `into` of this hive a copy of `table`, subscribing to each of `sources` with
    /// this delay. With no source, it takes the hellos of any node that is configured to send them.
    pub fn copy(
        &mut self,
        table: &str,
        into: &str,
        sources: impl IntoIterator<Item = impl Into<String>>,
        delay: Duration,
    ) -> Result<()> {
        let sources: BTreeMap<String, _> =
            sources.into_iter().map(|it| (it.into(), Origin::default())).collect();
        sources.keys().try_for_each(|node| Named::Node.check_anywhere(node).map(drop))?;
        let core = self.node.core.clone();
        let team = self.add(table, || Holding::copied(&core, into), 0)?;
        (team.sources, team.delay) = (sources, delay);
        Ok(())
    }

    /// Stops sharing or copying a table, and unsubscribes from its sources. A copy's values stay.
    pub fn remove(&mut self, table: &str) -> Result<()> {
        let arguments = stf::to_bytes(&(table,))?;
        for node in self.teams.remove(table).iter().flat_map(|team| team.sources.keys()) {
            let _ = self.exchange.tell(Call::new(node, UNSUBSCRIBE, &arguments));
        }
        Ok(())
    }

    fn announcer(&mut self, table: &str) -> Result<&mut Announcer<Head>> {
        let unknown = Error::Misuse("this keeper neither shares nor copies that table");
        self.teams.get_mut(table).map(|team| &mut team.announcer).ok_or(unknown)
    }

    /// Sends hellos to a node that has not asked for them, in place of any subscription that it has.
    pub fn notify(&mut self, table: &str, node: &str, delay: Duration) -> Result<()> {
        Named::Node.check_anywhere(node)?;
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
        let all = self
            .teams
            .iter()
            .flat_map(|(table, team)| team.announcer.subscribers.iter().map(move |it| (table, it)));
        all.map(|(table, (node, it))| Subscription {
            table: table.clone(),
            node: node.clone(),
            delay: it.delay,
        })
        .collect()
    }

    /// The head that it holds of a table, or for one that it shares, has last looked at.
    pub fn head(&self, table: &str) -> Option<Head> {
        self.teams.get(table)?.holding.head
    }

    /// What it has sent and received.
    pub fn transfers(&self) -> Transfers {
        self.transfers
    }

    /// The last thing that has gone wrong with one table or one pull, once. The keeper tries again.
    pub fn next_problem(&mut self) -> Option<Error> {
        self.problem.take()
    }

    /// Works for this long.
    pub fn run(&mut self, duration: Duration) -> Result<()> {
        let end = clock().saturating_add(duration);
        loop {
            for _ in 0..256 {
                match self.exchange.next(Duration::ZERO) {
                    Ok(Incoming::Request(request)) => {
                        self.problem = self.handle(&request).err().or(self.problem.take())
                    }
                    Ok(Incoming::Stream(stream, request)) => self.begin_download(stream, &request),
                    Ok(_) => {}
                    Err(Error::TimedOut) => break,
                    Err(error) => return Err(error),
                }
            }
            let now = clock();
            self.move_data(now);
            let due_at = self.tend(now)?.min(end);
            if now >= end {
                return Ok(());
            }
            // A table is watched only while a change could be told at once.
            let watched = self.teams.values_mut().filter(|team| team.announcer.free_at() <= now);
            let taps = watched.filter_map(|team| match &mut team.holding.table {
                Table::Shared(tap) if tap.is_sound() => Some(&mut **tap as &mut dyn Source),
                _ => None,
            });
            let mut sources: Vec<_> = taps.chain([&mut self.exchange as &mut dyn Source]).collect();
            match self.waiter.wait(&mut sources, due_at.saturating_sub(now)) {
                Ok(_) | Err(Error::TimedOut) => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn handle(&mut self, request: &Request) -> Result<()> {
        let (node, arguments) = (request.sender_name(), request.arguments());
        match request.method() {
            SUBSCRIBE => {
                let (table, delay_ns, epoch): (&str, u64, u64) = stf::from_bytes(arguments)?;
                let team = self.teams.get_mut(table).ok_or(Error::Misuse(
                    "a node has subscribed to a table that this keeper does not have",
                ))?;
                team.announcer.subscribe(node, Duration::from_nanos(delay_ns), false);
                team.learn_epoch(epoch);
            }
            UNSUBSCRIBE => _ = self.stop_notifying(stf::from_bytes::<(&str,)>(arguments)?.0, node),
            HEAD => {
                let (table, head): (&str, _) = stf::from_bytes(arguments)?;
                self.hear(table, node, Head::from_tuple(head))?;
            }
            EPOCH => {
                let (table, epoch): (&str, u64) = stf::from_bytes(arguments)?;
                self.teams.get_mut(table).into_iter().for_each(|team| team.learn_epoch(epoch));
            }
            PULL => {
                let (table, theirs) = stf::from_bytes(arguments)?;
                self.begin_upload(table, node, theirs)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn hear(&mut self, table: &str, node: &str, head: Head) -> Result<()> {
        let copies = |team: &&mut Team| matches!(team.holding.table, Table::Copied(_));
        let Some(team) = self.teams.get_mut(table).filter(copies) else { return Ok(()) };
        let takes_any = team.sources.is_empty();
        match team.sources.get_mut(node) {
            Some(source) => source.told.iter_mut().for_each(|(_, until)| {
                *until = clock().saturating_add(team.delay).saturating_add(2 * PERIOD)
            }),
            // No subscription tells this node which epoch to go past, when it has started again.
            None if takes_any => {
                let last = team.puller.offers.get(node).map_or(team.epoch, |last| last.epoch);
                if head.epoch < last {
                    let _ = self.exchange.tell(Call::new(
                        node,
                        EPOCH,
                        &stf::to_bytes(&(table, team.epoch))?,
                    ));
                }
            }
            None => return Ok(()),
        }
        self.transfers.hellos_received += 1;
        team.puller.hear(node, head);
        team.learn_epoch(head.epoch);
        Ok(())
    }

    /// Subscribes, pulls and announces as the time asks, and returns when to do so next.
    fn tend(&mut self, now: Duration) -> Result<Duration> {
        let is_round = now >= self.round_at;
        self.round_at = if is_round { now + ROUND } else { self.round_at };
        let mut due_at = self.round_at;
        for (name, team) in &mut self.teams {
            if is_round {
                team.keep_subscribed(name, &mut self.exchange, now)?;
            }
            if let Some(source) = team.puller.choose(&mut team.holding.head, now) {
                let arguments = stf::to_bytes(&(name, team.holding.fingerprints()))?;
                if self.exchange.tell(Call::new(source, PULL, &arguments)).is_err() {
                    team.puller.end(true);
                    due_at = now;
                }
            }
            if team.announcer.free_at() > now {
                due_at = due_at.min(team.announcer.free_at());
                continue;
            }
            self.problem = team.holding.refresh(team.epoch).err().or(self.problem.take());
            let Some(head) = team.holding.head else { continue };
            let arguments = stf::to_bytes(&(name, head.to_tuple()))?;
            team.announcer.announce(head, now, |node| {
                let is_told = self.exchange.tell(Call::new(node, HEAD, &arguments)).is_ok();
                self.transfers.hellos_sent += u64::from(is_told);
                is_told
            });
            let free_at = Some(team.announcer.free_at()).filter(|&at| at > now);
            due_at = due_at.min(free_at.unwrap_or_else(|| team.announcer.due_at(head)));
        }
        Ok(due_at)
    }
}

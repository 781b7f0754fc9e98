//! Keeps the keys of all of a store's events in memory while it is compared with another store.

use std::sync::Arc;

use crossbeam_channel::{Receiver, TryRecvError};
use negentropy::{Bound, Id, Item, Negentropy, NegentropyStorageBase};

use super::super::calls::{EventKey, PART_BYTES};
use super::event_key::rank;
use super::schema::{Directory, Sql, read_tally};
use super::threads::{spawn, wake_server};
use crate::{Node, Reason, Result};

const KEPT_NS: u64 = 5_000_000_000;
/// How many events a snapshot may lack. Each of those costs a key on the wire.
const MAX_LAG: i64 = 64;

#[derive(Debug)]
pub(super) struct Snapshot {
    /// In order.
    pub event_keys: Vec<EventKey>,
    /// The number of the last event that the store had taken.
    pub newest: i64,
}

struct View<'a>(&'a [EventKey]);

fn item(event_key: &EventKey) -> Item {
    Item::with_timestamp_and_id(rank(event_key), Id::from_byte_array(**event_key))
}

impl NegentropyStorageBase for View<'_> {
    fn size(&self) -> Result<usize, negentropy::Error> {
        Ok(self.0.len())
    }

    fn get_item(&self, index: usize) -> Result<Option<Item>, negentropy::Error> {
        Ok(self.0.get(index).map(item))
    }

    fn iterate(
        &self,
        begin: usize,
        end: usize,
        each: &mut dyn FnMut(Item, usize) -> Result<bool, negentropy::Error>,
    ) -> Result<(), negentropy::Error> {
        for (index, event_key) in
            (begin..).zip(self.0.get(begin..end).ok_or(negentropy::Error::BadRange)?)
        {
            if !each(item(event_key), index)? {
                break;
            }
        }
        Ok(())
    }

    fn find_lower_bound(&self, first: usize, last: usize, bound: &Bound) -> usize {
        first
            + self.0.get(first..last).map_or(0, |event_keys| {
                event_keys.partition_point(|event_key| item(event_key) < bound.item)
            })
    }
}

impl Snapshot {
    fn load(directory: &Directory) -> Result<Self> {
        let connection = directory.open_to_read()?;
        directory.with_path(connection.unchecked_transaction().and_then(|reading| {
            let newest = read_tally(&reading)?.newest;
            let mut all = reading.prepare("SELECT mark FROM events ORDER BY mark")?;
            let event_keys =
                all.query_map([], |row| row.get(0).map(EventKey::new))?.collect::<Sql<_>>()?;
            Ok(Self { event_keys, newest })
        }))
    }

    /// Compares only what is not older than `horizon_ns`.
    fn with<T>(
        &self,
        horizon_ns: u64,
        step: impl FnOnce(&mut Negentropy<'_, View<'_>>) -> Result<T, negentropy::Error>,
    ) -> Result<T> {
        let view = View(
            &self.event_keys
                [self.event_keys.partition_point(|event_key| rank(event_key) < horizon_ns)..],
        );
        let outcome = Negentropy::owned(view, PART_BYTES as u64).and_then(|mut it| step(&mut it));
        outcome.map_err(|error| {
            Reason::Invalid.because(format!("a comparison makes no sense: {error}"))
        })
    }

    /// The first message.
    pub fn open(&self, horizon_ns: u64) -> Result<Vec<u8>> {
        self.with(horizon_ns, |it| it.initiate())
    }

    pub fn answer(&self, horizon_ns: u64, message: &[u8]) -> Result<Vec<u8>> {
        self.with(horizon_ns, |it| it.reconcile(message))
    }

    /// What an answer shows to be missing here, and the next message unless that was all.
    pub fn conclude(
        &self,
        horizon_ns: u64,
        answer: &[u8],
    ) -> Result<(Vec<EventKey>, Option<Vec<u8>>)> {
        self.with(horizon_ns, |it| {
            let mut missing = Vec::new();
            it.set_initiator();
            let next = it.reconcile_with_ids(answer, &mut Vec::new(), &mut missing)?;
            let mut missing: Vec<_> =
                missing.iter().map(|id| EventKey::new(id.to_bytes())).collect();
            missing.sort_unstable();
            Ok((missing, next))
        })
    }
}

/// Loads snapshots on a thread, since a big store's takes a while.
#[derive(Debug)]
pub(super) struct Snapshots {
    directory: Directory,
    node: Node,
    /// With when that began.
    loading: Option<(Receiver<Result<Snapshot>>, u64)>,
    /// The snapshot, and the time until which it is used however stale it is. That keeps a busy
    /// store from loading snapshots all the time.
    held: Option<(Arc<Snapshot>, u64)>,
}

impl Snapshots {
    pub fn new(directory: Directory, node: &Node) -> Self {
        Self { directory, node: node.clone(), loading: None, held: None }
    }

    fn collect(&mut self, now: u64) -> Result<()> {
        let Some((loading, began)) = self.loading.take() else { return Ok(()) };
        match loading.try_recv() {
            Ok(snapshot) => self.held = Some((Arc::new(snapshot?), now + 4 * (now - began))),
            Err(TryRecvError::Empty) => self.loading = Some((loading, began)),
            Err(TryRecvError::Disconnected) => {}
        }
        Ok(())
    }

    /// A snapshot that is nearly up to date with `newest`. None while one is loading; the request
    /// server is woken when it is done.
    pub fn get(&mut self, newest: i64, now: u64) -> Result<Option<Arc<Snapshot>>> {
        self.collect(now)?;
        self.held.take_if(|(snapshot, until)| now > *until && newest - snapshot.newest > MAX_LAG);
        if self.held.is_none() && self.loading.is_none() {
            let (done, loading) = crossbeam_channel::bounded(1);
            let directory = self.directory.clone();
            let node = self.node.clone();
            spawn("keys", move || {
                let _ = done.send(Snapshot::load(&directory));
                wake_server(&node);
            })?;
            self.loading = Some((loading, now));
        }
        Ok(self.held.as_ref().map(|(snapshot, _)| snapshot.clone()))
    }

    pub fn expire(&mut self, now: u64) {
        if let Err(error) = self.collect(now) {
            tracing::warn!("cannot load the keys of the store's events: {error}");
        }
        self.held.take_if(|(_, until)| now > *until + KEPT_NS);
    }
}

#[cfg(test)]
mod tests {
    use hivesync_testkit::{TestHive, eventually};

    use super::super::writer::Writer;
    use super::*;
    use crate::policy::events::Draft;
    use crate::{Hive, SecretKey};

    #[test]
    fn a_snapshot_that_has_fallen_behind_is_loaded_again() {
        let hive = TestHive::new();
        let node = Node::builder("store").hive(&Hive::at(hive.path())).join().unwrap();
        let mut writer = Writer::open(&hive.scratch().join("events"), None).unwrap();
        let mut snapshots = Snapshots::new(writer.directory.clone(), &node);
        let mut keys_at = |newest, now| {
            let mut snapshot = None;
            eventually("it has loaded", || {
                snapshot = snapshots.get(newest, now).unwrap();
                snapshot.is_some()
            });
            snapshot.unwrap().event_keys.len() as i64
        };
        assert_eq!(keys_at(0, 0), 0);
        for number in 0..=MAX_LAG {
            let event =
                Draft::new(1, number.to_string()).sign(&SecretKey::from_seed(&[1; 32])).unwrap();
            writer.commit(|change| change.insert(&event, None)).unwrap().unwrap();
        }
        assert_eq!([keys_at(MAX_LAG, 1), keys_at(MAX_LAG + 1, 1)], [0, MAX_LAG + 1]);
    }
}

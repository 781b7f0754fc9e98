//! All of a store's marks in memory, for as long as it is being compared with another.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};

use negentropy::{Bound, Id, Item, Negentropy, NegentropyStorageBase};

use super::super::calls::{Mark, PART_BYTES};
use super::mark::rank;
use super::schema::{Directory, Sql, read_tally};
use super::{ring, spawn};
use crate::{Node, Reason, Result};

const KEPT_NS: u64 = 5_000_000_000;
/// Each event that a snapshot lacks costs a mark on the wire.
const MAX_LAG: i64 = 64;

#[derive(Debug)]
pub(super) struct Snapshot {
    /// In order.
    pub marks: Vec<Mark>,
    /// The number of the last event that the store had taken.
    pub newest: i64,
}

struct View<'a>(&'a [Mark]);

fn item(mark: &Mark) -> Item {
    Item::with_timestamp_and_id(rank(mark), Id::from_byte_array(**mark))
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
        for (index, mark) in
            (begin..).zip(self.0.get(begin..end).ok_or(negentropy::Error::BadRange)?)
        {
            if !each(item(mark), index)? {
                break;
            }
        }
        Ok(())
    }

    fn find_lower_bound(&self, first: usize, last: usize, bound: &Bound) -> usize {
        first
            + self
                .0
                .get(first..last)
                .map_or(0, |marks| marks.partition_point(|mark| item(mark) < bound.item))
    }
}

impl Snapshot {
    fn load(directory: &Directory) -> Result<Self> {
        let connection = directory.open_to_read()?;
        directory.blame(connection.unchecked_transaction().and_then(|reading| {
            let newest = read_tally(&reading)?.newest;
            let mut all = reading.prepare("SELECT mark FROM events ORDER BY mark")?;
            let marks = all.query_map([], |row| row.get(0).map(Mark::new))?.collect::<Sql<_>>()?;
            Ok(Self { marks, newest })
        }))
    }

    /// Compares only what is not older than `horizon_ns`.
    fn with<T>(
        &self,
        horizon_ns: u64,
        step: impl FnOnce(&mut Negentropy<'_, View<'_>>) -> Result<T, negentropy::Error>,
    ) -> Result<T> {
        let view = View(&self.marks[self.marks.partition_point(|mark| rank(mark) < horizon_ns)..]);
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
    pub fn conclude(&self, horizon_ns: u64, answer: &[u8]) -> Result<(Vec<Mark>, Option<Vec<u8>>)> {
        self.with(horizon_ns, |it| {
            let mut missing = Vec::new();
            it.set_initiator();
            let next = it.reconcile_with_ids(answer, &mut Vec::new(), &mut missing)?;
            let mut missing: Vec<_> = missing.iter().map(|id| Mark::new(id.to_bytes())).collect();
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
    /// With until when it serves however far behind it is, so that a busy store does not only load.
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

    /// One that is about as far as `newest`. None while that is loaded, after which the front is rung.
    pub fn get(&mut self, newest: i64, now: u64) -> Result<Option<Arc<Snapshot>>> {
        self.collect(now)?;
        self.held.take_if(|(snapshot, until)| now > *until && newest - snapshot.newest > MAX_LAG);
        if self.held.is_none() && self.loading.is_none() {
            let ((done, loading), directory, node) =
                (mpsc::channel(), self.directory.clone(), self.node.clone());
            spawn("marks", move || {
                let _ = done.send(Snapshot::load(&directory));
                ring(&node);
            })?;
            self.loading = Some((loading, now));
        }
        Ok(self.held.as_ref().map(|(snapshot, _)| snapshot.clone()))
    }

    pub fn expire(&mut self, now: u64) {
        let _ = self.collect(now);
        self.held.take_if(|(_, until)| now > *until + KEPT_NS);
    }
}

//! Who has published a sample, and its schema.
//!
//! A sample holds only its publisher's id. Each publisher slot has a file that describes its recent
//! publishers, so that the samples of one that has already left can still be understood.

use std::collections::VecDeque;
use std::sync::Arc;

use hivesync_codec::data::Schema;
use hivesync_codec::document::Document;
use hivesync_codec::publisher::PublisherRecord;
use hivesync_shm::hive::{FileName, Hive, Member};

use crate::{Error, Result};

/// How many publishers a slot's file describes, and the most bytes of their schemas.
const MAX_RECENT: usize = 128;
const MAX_RECENT_BYTES: usize = 4 << 20;

/// One publisher of a topic. Clones are cheap.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublisherInfo(Arc<PublisherRecord>);

impl PublisherInfo {
    /// Describes a new publisher in the hive.
    pub(crate) fn new(hive: &Hive, node: &str, schema: Option<Schema>) -> Self {
        Self(Arc::new(PublisherRecord { id: hive.next_serial().max(1), node: node.into(), schema }))
    }

    /// Tells it from every other publisher, also from one that the same node has opened.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// The name of its node. A peer's has that peer's name in front, as in `rover:camera`.
    pub fn node(&self) -> &str {
        &self.0.node
    }

    /// What its samples are. None if it has not said.
    pub fn schema(&self) -> Option<&Schema> {
        self.0.schema.as_ref()
    }

    pub(crate) fn record(&self) -> &PublisherRecord {
        &self.0
    }
}

/// The publishers that were used last, up to a limit.
#[derive(Debug)]
pub struct RecentPublishers<T> {
    /// The most recent first, each with whatever its user keeps about it.
    entries: VecDeque<(PublisherInfo, T)>,
    /// The limits are divided by this.
    divisor: usize,
}

impl<T> Default for RecentPublishers<T> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), divisor: 1 }
    }
}

impl<T> RecentPublishers<T> {
    /// A list with half the limits. If it sees the same uses as a whole one, the whole one has
    /// everything that it has.
    pub fn half() -> Self {
        Self { entries: VecDeque::new(), divisor: 2 }
    }

    /// Finds a publisher, and makes it the most recent.
    #[inline]
    pub fn find(
        &mut self,
        is_wanted: impl Fn(&PublisherInfo, &T) -> bool,
    ) -> Option<&mut (PublisherInfo, T)> {
        let index = self.entries.iter().position(|(publisher, kept)| is_wanted(publisher, kept))?;
        if index != 0 {
            let entry = self.entries.remove(index)?;
            self.entries.push_front(entry);
        }
        self.entries.front_mut()
    }

    /// Adds a publisher, and forgets the least recent ones that are then past the limits.
    pub fn add(&mut self, publisher: PublisherInfo, kept: T) -> &mut (PublisherInfo, T) {
        self.entries.push_front((publisher, kept));
        let mut bytes = 0;
        let fits = |(publisher, _): &&(PublisherInfo, T)| {
            bytes += publisher.schema().map_or(0, |schema| schema.definition().len());
            bytes <= MAX_RECENT_BYTES / self.divisor
        };
        let count = self.entries.iter().take(MAX_RECENT / self.divisor).take_while(fits).count();
        self.entries.truncate(count.max(1));
        &mut self.entries[0]
    }

    /// Replaces a slot's file with this list.
    pub(crate) fn save(&self, member: &Member, file: &FileName) -> Result<()> {
        let entries = self.entries.iter().map(|(publisher, _)| publisher);
        let entries = entries.map(|it| (key_of(it.id()), it.record().to_bytes()));
        Ok(member.write_blob(file, &Document(entries.collect()).to_bytes())?)
    }
}

impl<T: Default> RecentPublishers<T> {
    /// What a slot's file has. A damaged file counts as empty.
    pub(crate) fn load(hive: &Hive, file: &FileName) -> Result<Self> {
        let mut recent = Self::default();
        for record in read_file(hive, file)?.0.values() {
            if let Ok(record) = PublisherRecord::parse(record) {
                recent.add(PublisherInfo(record.into()), T::default());
            }
        }
        Ok(recent)
    }
}

/// Sorts as the ids do, so that the last entry is the newest publisher.
fn key_of(id: u64) -> String {
    format!("{id:016x}")
}

fn read_file(hive: &Hive, file: &FileName) -> Result<Document> {
    let bytes = hive.read_blob(file).map_err(Error::from).or_else(Error::unless_corrupt)?;
    Ok(Document::parse(&bytes.unwrap_or_default()).unwrap_or_default())
}

/// The publisher of this id in a slot's file, or with no id the newest.
pub(crate) fn read_publisher(
    hive: &Hive,
    file: &FileName,
    id: Option<u64>,
) -> Option<PublisherInfo> {
    let Document(entries) = read_file(hive, file).ok()?;
    let record = match id {
        Some(id) => entries.get(&key_of(id)),
        None => entries.values().next_back(),
    };
    Some(PublisherInfo(PublisherRecord::parse(record?).ok()?.into()))
}

/// A subscriber's memory of the publishers that it has met.
#[derive(Debug, Default)]
pub(crate) struct KnownPublishers {
    recent: RecentPublishers<()>,
    /// The id of the last sample's publisher, and its description if there is one.
    last: (u64, Option<PublisherInfo>),
}

impl KnownPublishers {
    /// The publisher of this id. `read` is called only for one that is new.
    #[inline]
    pub fn get(
        &mut self,
        id: u64,
        read: impl FnOnce(u64) -> Option<PublisherInfo>,
    ) -> Option<&PublisherInfo> {
        if self.last.0 != id {
            self.switch_to(id, read);
        }
        self.last.1.as_ref()
    }

    #[cold]
    fn switch_to(&mut self, id: u64, read: impl FnOnce(u64) -> Option<PublisherInfo>) {
        let publisher = match self.recent.find(|publisher, ()| publisher.id() == id) {
            Some((publisher, ())) => Some(publisher.clone()),
            None if id == 0 => None,
            None => read(id).map(|publisher| self.recent.add(publisher, ()).0.clone()),
        };
        self.last = (id, publisher);
    }
}

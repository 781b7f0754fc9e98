//! Creating a table, or taking one over from its last writer.

use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::data::{Data, DataType, Datum};
use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{ControlBlock, FileName, LockTarget, Member};

use super::SnapshotReader;
use super::history::{HistoryWriter, Limits};
use super::row::has_same_layout;
use super::storage::Layout;
use super::storage_writer::StorageWriter;
use crate::limits::MAX_RING_BYTES;
use crate::name::NameKind;
use crate::{Encoding, Error, FieldSpec, Result, TableWriter, TypedWriter};

/// Describes a table. [`Node::table`](crate::Node::table) makes one.
#[derive(Debug)]
#[must_use]
pub struct TableBuilder {
    member: Arc<Member>,
    name: Arc<str>,
    fields: Vec<FieldSpec>,
    encoding: Option<Encoding>,
    log_bytes: Option<usize>,
    history: Option<Duration>,
    history_bytes: Option<usize>,
    keep_fields: bool,
    start_from_zero: bool,
}

/// Whether a value of the field `old` means the same in the field `new`.
fn has_same_meaning(old: &FieldSpec, new: &FieldSpec) -> bool {
    has_same_layout(old, new) && old.unit().zip(new.unit()).is_none_or(|(old, new)| old == new)
}

impl TableBuilder {
    pub(crate) fn new(member: Arc<Member>, name: &str) -> Self {
        Self {
            member,
            name: name.into(),
            fields: Vec::new(),
            encoding: None,
            log_bytes: None,
            history: None,
            history_bytes: None,
            keep_fields: false,
            start_from_zero: false,
        }
    }

    /// Adds fields. A bare name is an exact `f64`.
    pub fn fields(mut self, fields: impl IntoIterator<Item = impl Into<FieldSpec>>) -> Self {
        self.fields.extend(fields.into_iter().map(Into::into));
        self
    }

    /// Chooses how each tick's changes are encoded when they cross a link.
    pub fn encoding(self, encoding: Encoding) -> Self {
        Self { encoding: Some(encoding), ..self }
    }

    /// Makes the log at least this large. The log holds recent ticks, so this is how far a reader
    /// of every tick may fall behind. A tick takes 32 bytes, and 8 for each 32-bit word that has
    /// changed, but no more than the whole table, in steps of 64. By default the log has 128 KiB, or up to 4 MiB for a wide table,
    /// and twice that if a field has a resolution.
    pub fn log_bytes(self, bytes: usize) -> Self {
        Self { log_bytes: Some(bytes), ..self }
    }

    /// Keeps the ticks of this much source time, which any reader can [look up](crate::TableReader::at).
    /// Each commit then also copies the whole table.
    ///
    /// The history outlives its writer, as the last values do, and a new writer with the same fields
    /// goes on with it. It starts anew when the fields change, or a source time steps back.
    pub fn history(self, span: Duration) -> Self {
        Self { history: Some(span), ..self }
    }

    /// Gives the history this much memory. A tick takes 32 bytes and the size of the table, and the
    /// oldest go when it is full. By default there is room for 1,250 ticks a second, up to 64 MiB.
    pub fn history_bytes(self, bytes: usize) -> Self {
        Self { history_bytes: Some(bytes), ..self }
    }

    /// If the table exists, keeps its encoding, its history and all its fields as they are, and adds
    /// only the fields that it lacks.
    pub fn keep_fields(self) -> Self {
        Self { keep_fields: true, ..self }
    }

    /// Starts every field at zero, and not at the last writer's value. Use this for commands.
    /// Otherwise a restarted writer that sets only some fields would repeat the rest of an old
    /// command as new.
    pub fn start_from_zero(self) -> Self {
        Self { start_from_zero: true, ..self }
    }

    /// Becomes the table's writer, unless a live one exists. Readers see nothing new before the
    /// first commit.
    ///
    /// Tick numbers continue from the last writer's. A field keeps its value if its name, type
    /// and unit are the same, unless the writer is told to [start from zero](Self::start_from_zero).
    pub fn create(self) -> Result<TableWriter> {
        NameKind::Table.check(&self.name)?;
        Error::check_size("a table's log", self.log_bytes.unwrap_or(0), MAX_RING_BYTES)?;
        // With only a size, the history is as long as fits.
        let span = self.history.or(self.history_bytes.map(|_| Duration::MAX));
        let mut limits = span.map(|span| Limits::new(span, self.history_bytes)).transpose()?;
        let mut catalog =
            Catalog::new(self.encoding.unwrap_or_default(), self.fields.iter().cloned())?;
        let file = FileName::Table(self.name.to_string());
        let control = ControlBlock::open(&self.member, file.clone())?;
        let what = || format!("the right to write table {:?}", self.name);
        let lock = self.member.lock(LockTarget::Write(&file), what, || control.writer().1)?;

        let mut last = SnapshotReader::new(&self.name);
        // Damage that the last writer left must not keep the next one out.
        let read = last.follow(&control, self.member.hive()).and_then(|_| last.read_whole());
        let has_tick = read.or_else(Error::unless_corrupt)?;
        if self.keep_fields && has_tick {
            let lacking = catalog.fields().iter();
            let lacking = lacking.filter(|field| last.catalog().index_of(field.name()).is_none());
            let fields = last.catalog().fields().iter().chain(lacking).cloned();
            catalog = Catalog::new(last.catalog().encoding(), fields)?;
            limits = limits.or_else(|| HistoryWriter::limits_left(self.member.hive(), &self.name));
        }
        let mut storage = self.open_storage(&catalog, has_tick.then_some(&last))?;
        let (image, _) = storage.image_mut();
        catalog.clear_fields(0, image);
        // Damaged values would get a valid checksum with the first commit.
        let inherits = has_tick && !self.start_from_zero && last.replica().verify().is_ok();
        for (index, field) in catalog.fields().iter().enumerate().filter(|_| inherits) {
            if let Some(old) = last.catalog().index_of(field.name())
                && has_same_meaning(&last.catalog().fields()[old], field)
            {
                image[catalog.words_of(index)]
                    .copy_from_slice(&last.image()[last.catalog().words_of(old)]);
            }
        }
        let tick = if has_tick { last.info().tick_time.tick } else { 0 };
        let history = HistoryWriter::open(&self.member, &self.name, &catalog, limits)?;
        let mut writer =
            TableWriter::new(self.name, self.log_bytes, control, lock, catalog, storage, tick);
        writer.history = history;
        Ok(writer)
    }

    /// As [`TableBuilder::create`], for a table that has the fields of the struct `T`.
    pub fn create_typed<T: Data>(self) -> Result<TypedWriter<T>> {
        self.create_as(&T::data_type())
    }

    /// As [`TableBuilder::create_typed`], for a struct that is known only at run time.
    pub fn create_dynamic(self, data_type: &DataType) -> Result<TypedWriter<Datum>> {
        self.create_as(data_type)
    }

    fn create_as<T>(self, data_type: &DataType) -> Result<TypedWriter<T>> {
        let fields = super::typed::members_of(data_type)?.iter().cloned();
        TypedWriter::new(self.fields(fields).create()?, data_type)
    }

    /// Reuses the last writer's storage if it is large enough, so that readers of its log miss
    /// nothing.
    fn open_storage(
        &self,
        catalog: &Catalog,
        last: Option<&SnapshotReader>,
    ) -> Result<StorageWriter> {
        let is_large_enough = |layout: Layout, log_words: usize| {
            layout.holds(catalog)
                && self.log_bytes.is_none_or(|bytes| log_words >= layout.log_words(bytes))
        };
        if let Some(last) = last
            && let Some(storage) = last.storage()
            && storage
                .log
                .as_ref()
                .is_some_and(|log| is_large_enough(storage.layout, log.word_count()))
            && let Some(writer) =
                StorageWriter::resume(storage, last).map(Some).or_else(Error::unless_corrupt)?
        {
            return Ok(writer);
        }
        StorageWriter::create(&self.member, &self.name, catalog, self.log_bytes)
    }
}

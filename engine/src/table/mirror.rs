//! A bridge's copy of a peer's table, which readers take for any other table.

use std::sync::Arc;

use hivesync_codec::table::{Catalog, Decoder};
use hivesync_shm::hive::{ControlBlock, FileName, LockGuard, LockTarget, WantedHistory};

use super::history::{HistoryWriter, Limits};
use super::row::FieldValue;
use super::snapshot_reader::SnapshotReader;
use super::storage_writer::StorageWriter;
use super::tick_time::{MAX_TICK, TICK_CIRCLE, TickTime};
use crate::limits::MAX_RING_BYTES;
use crate::membership::Core;
use crate::{Error, FormatError, Result};

/// The writer of a mirrored table. Its ticks have the origin's numbers.
#[derive(Debug)]
pub struct Mirror {
    name: Arc<str>,
    /// None until the mirror gets a tick that differs from what an earlier bridge left.
    storage: Option<StorageWriter>,
    /// What readers see.
    catalog: Catalog,
    /// The values that an earlier bridge has left, until there is a storage.
    left_image: Vec<u32>,
    tick_time: TickTime,
    /// The decoder's catalog version when `catalog` was last found equal to the decoder's.
    catalog_version: Option<u64>,
    history: Option<Box<HistoryWriter>>,
    /// What readers had asked for when `history` was opened.
    wanted_history: WantedHistory,
    alive: bool,
    /// Whether its next file is to be small.
    is_lean: bool,
    _lock: LockGuard,
    control: ControlBlock,
}

impl Mirror {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        let file = FileName::Table(name.into());
        let name = Arc::from(name);
        let control = ControlBlock::open(&core.member, file.clone())?;
        let what = || format!("mirroring {name:?}");
        let lock = core.member.lock(LockTarget::Write(&file), what, || control.writer().1)?;
        let mut last = SnapshotReader::new(&name);
        let read = last.follow(&control, core.member.hive()).and_then(|_| last.read_whole());
        let (catalog, image, tick_time) = match read.or_else(Error::unless_corrupt)? {
            true => (last.catalog().clone(), last.image().to_vec(), last.info().tick_time),
            false => Default::default(),
        };
        Ok(Self {
            name,
            storage: None,
            catalog,
            left_image: image,
            tick_time,
            catalog_version: None,
            history: None,
            wanted_history: WantedHistory::default(),
            alive: false,
            is_lean: false,
            _lock: lock,
            control,
        })
    }

    /// Where its readers are counted, and told of a refusal.
    pub fn control(&self) -> &ControlBlock {
        &self.control
    }

    /// Whether showing a tick would first have to create a file, which is slow.
    #[inline]
    pub fn lacks_file(&self) -> bool {
        self.storage.is_none()
    }

    /// Says whether missed ticks may be replayed into it all at once. If so it needs a log as long
    /// as the origin's, and otherwise a short one will do. This applies to the next file that it makes.
    #[inline]
    pub fn expect_replays(&mut self, expects: bool) {
        self.is_lean = !expects;
    }

    /// Says whether the origin's writer is known to live.
    #[inline]
    pub fn set_alive(&mut self, alive: bool) {
        match (std::mem::replace(&mut self.alive, alive), alive) {
            (false, true) => self.control.begin_writing(),
            (true, false) => self.control.end_writing(),
            _ => {}
        }
    }

    /// Commits what `decoder` holds as the tick `tick_time`, and returns whether that is new. Every
    /// call must be given the same decoder.
    pub fn show(&mut self, decoder: &Decoder, tick_time: TickTime, alive: bool) -> Result<bool> {
        // Mark the writer alive first, so that whoever reads its tick finds it alive.
        self.set_alive(self.alive || alive);
        let shown = self.commit(decoder, tick_time);
        self.set_alive(alive && shown.is_ok());
        shown
    }

    fn commit(&mut self, decoder: &Decoder, tick_time: TickTime) -> Result<bool> {
        self.control.member().check()?;
        if !(1..MAX_TICK).contains(&tick_time.tick) {
            let problem = "its number is impossible";
            return Err(FormatError::malformed("tick", problem).into());
        }
        let version = Some(decoder.catalog_version());
        let held = decoder.held();
        let same_fields = self.catalog_version == version || self.catalog == *decoder.catalog();
        let same_tick =
            (tick_time.tick, tick_time.time_ns) == (self.tick_time.tick, self.tick_time.time_ns);
        let follows =
            (1..TICK_CIRCLE / 2).contains(&tick_time.tick.wrapping_sub(self.tick_time.tick));
        let shown = self.storage.as_ref().map_or(&self.left_image[..], StorageWriter::image);
        let is_new =
            !(same_fields && same_tick && differ_only_by_rounding(&self.catalog, shown, held));
        if is_new {
            self.add_to_history(decoder, tick_time, same_fields);
        }
        match &mut self.storage {
            _ if !is_new => {}
            Some(storage) if same_fields && follows => {
                let (image, journal) = storage.image_mut();
                journal.set_words(image, 0, held);
                storage.commit(&self.control, || tick_time);
            }
            _ => self.restart(decoder, tick_time)?,
        }
        self.tick_time = tick_time;
        self.catalog_version = version;
        if let Some(storage) = &mut self.storage {
            storage.announce(&self.control, &self.name)?;
        }
        Ok(is_new)
    }

    #[inline]
    fn add_to_history(&mut self, decoder: &Decoder, tick_time: TickTime, same_fields: bool) {
        let wanted = self.control.wanted_history();
        let is_in_use = wanted.span_ns != 0 || self.history.is_some();
        if is_in_use && (wanted != self.wanted_history || !same_fields) {
            self.open_history(decoder.catalog(), wanted);
        }
        if let Some(history) = &mut self.history {
            history.append(tick_time, decoder.held());
        }
    }

    /// A history that cannot be made must not keep the newest values from the mirror's other readers.
    #[cold]
    fn open_history(&mut self, catalog: &Catalog, wanted: WantedHistory) {
        self.wanted_history = wanted;
        let bytes = Some(MAX_RING_BYTES.min(wanted.bytes as usize));
        let named = Limits { span_ns: wanted.span_ns, bytes };
        let limits = if wanted.has_default_bytes { named.at_least_default(catalog) } else { named };
        let open = |limits| HistoryWriter::open(self.control.member(), &self.name, catalog, limits);
        self.history = open(Some(limits)).unwrap_or_else(|error| {
            tracing::warn!("the mirror {:?} gets no history: {error}", self.name);
            open(None).unwrap_or_default()
        });
    }

    #[cold]
    fn restart(&mut self, decoder: &Decoder, tick_time: TickTime) -> Result<()> {
        let catalog = decoder.catalog();
        let held = decoder.held();
        let member = self.control.member();
        let storage = match self.storage.take_if(|storage| storage.holds(catalog)) {
            Some(storage) => storage,
            // A table that has outgrown one file may well go on growing.
            None if self.is_lean && self.storage.is_none() => {
                StorageWriter::create_lean(member, &self.name, catalog)?
            }
            None => StorageWriter::create(member, &self.name, catalog, None)?,
        };
        let storage = self.storage.insert(storage);
        storage.image_mut().0[..held.len()].copy_from_slice(held);
        storage.restart_mirror(tick_time, catalog, &self.control);
        self.catalog = catalog.clone();
        self.left_image = Vec::new();
        Ok(())
    }
}

/// Whether two images can be roundings of the same values. Each link rounds for itself, so after a
/// reconnection the tick that readers already have may arrive with slightly other values.
fn differ_only_by_rounding(catalog: &Catalog, shown: &[u32], received: &[u32]) -> bool {
    let Some(shown) = shown.get(..received.len()) else { return false };
    let is_close = |index| {
        let [old, new] = [shown, received].map(|image| FieldValue::new(catalog, image, index));
        let is_within = |resolution: f64| {
            old.values().zip(new.values()).all(|(old, new)| {
                let (old, new) = (old.to_f64(), new.to_f64());
                (old - new).abs() <= resolution || old.to_bits() == new.to_bits()
            })
        };
        old.words == new.words || old.spec().resolution().is_some_and(is_within)
    };
    shown == received || (0..catalog.fields().len()).all(is_close)
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.set_alive(false);
    }
}

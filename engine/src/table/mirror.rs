//! A bridge's copy of a peer's table, which readers take for any other table.

use std::sync::Arc;

use hivesync_codec::table::{Catalog, ChangeMask, Decoder};
use hivesync_shm::hive::{Anchor, Claim, FileName, Subject};

use super::follower::TICK_CIRCLE;
use super::record::Moment;
use super::sampler::{MAX_TICK, Sampler};
use super::store::Store;
use crate::membership::Core;
use crate::{Error, FormatError, Result};

/// The writer of a mirrored table. Its ticks have the origin's numbers.
#[derive(Debug)]
pub struct Mirror {
    name: Arc<str>,
    /// None until it shows a tick that the last bridge had not.
    store: Option<Store>,
    /// What readers see.
    catalog: Catalog,
    image: Vec<u32>,
    moment: Moment,
    /// The decoder's catalog version that `catalog` is known to be.
    catalog_version: Option<u64>,
    changes: ChangeMask,
    alive: bool,
    _claim: Claim,
    anchor: Anchor,
}

impl Mirror {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        let (file, name) = (FileName::Table(name.into()), Arc::from(name));
        let anchor = Anchor::open(&core.member, file.clone())?;
        let what = || format!("mirroring {name:?}");
        let claim = core.member.claim(Subject::Write(&file), what, || anchor.writer().1)?;
        let mut last = Sampler::new(&name);
        let read = last.follow(&anchor, core.member.hive()).and_then(|_| last.read_whole());
        let (catalog, image, moment) = match read.or_else(Error::unless_corrupt)? {
            true => (last.catalog().clone(), last.image().to_vec(), last.notes().moment),
            false => Default::default(),
        };
        Ok(Self {
            name,
            store: None,
            catalog,
            image,
            moment,
            catalog_version: None,
            changes: ChangeMask::default(),
            alive: false,
            _claim: claim,
            anchor,
        })
    }

    /// Where its readers are counted, and told of a refusal.
    pub fn anchor(&self) -> &Anchor {
        &self.anchor
    }

    /// Whether showing a tick would first make a file, which takes a while.
    #[inline]
    pub fn lacks_file(&self) -> bool {
        self.store.is_none()
    }

    /// Says whether the origin's writer is known to live.
    #[inline]
    pub fn set_alive(&mut self, alive: bool) {
        match (std::mem::replace(&mut self.alive, alive), alive) {
            (false, true) => self.anchor.begin_writing(),
            (true, false) => self.anchor.end_writing(),
            _ => {}
        }
    }

    /// Shows what `decoder` holds as the tick `moment`, unless it already does. Every call must be
    /// given the same decoder. Returns whether there was news.
    pub fn show(&mut self, decoder: &Decoder, moment: Moment, alive: bool) -> Result<bool> {
        // First, so that whoever reads a live writer's tick finds that alive.
        self.set_alive(self.alive || alive);
        let shown = self.commit(decoder, moment);
        self.set_alive(alive && shown.is_ok());
        shown
    }

    fn commit(&mut self, decoder: &Decoder, moment: Moment) -> Result<bool> {
        self.anchor.member().check()?;
        if !(1..MAX_TICK).contains(&moment.tick) {
            let problem = "its number is impossible";
            return Err(FormatError::malformed("tick", problem).into());
        }
        let (version, held) = (Some(decoder.catalog_version()), decoder.held());
        let same_fields = self.catalog_version == version || self.catalog == *decoder.catalog();
        let same_tick = (moment.tick, moment.time_ns) == (self.moment.tick, self.moment.time_ns);
        let follows = (1..TICK_CIRCLE / 2).contains(&moment.tick.wrapping_sub(self.moment.tick));
        let is_news = !(same_fields && same_tick && self.image == held);
        match &mut self.store {
            _ if !is_news => {}
            Some(store) if same_fields && follows => {
                self.changes.mark_differences(&self.image, held);
                let touched = self.changes.take();
                for word in touched.iter().map(|&word| word as usize) {
                    (self.image[word], store.image()[word]) = (held[word], held[word]);
                }
                store.commit(moment, touched);
            }
            _ => self.start_anew(decoder, moment)?,
        }
        (self.moment, self.catalog_version) = (moment, version);
        if let Some(store) = &mut self.store {
            store.announce(&self.anchor, &self.name)?;
            self.anchor.notify();
        }
        Ok(is_news)
    }

    #[cold]
    fn start_anew(&mut self, decoder: &Decoder, moment: Moment) -> Result<()> {
        let (catalog, held, member) = (decoder.catalog(), decoder.held(), self.anchor.member());
        let store = match self.store.take_if(|store| store.holds(catalog)) {
            Some(store) => store,
            None => Store::create(member, &self.name, catalog, None)?,
        };
        let store = self.store.insert(store);
        store.faithful = true;
        store.image()[..held.len()].copy_from_slice(held);
        store.commit_anew(moment, catalog, member.hive().next_serial());
        (self.catalog, self.image) = (catalog.clone(), held.to_vec());
        self.changes.grow(held.len());
        Ok(())
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.set_alive(false);
    }
}

//! The small file at which a table's or a topic's users meet. Whoever comes first makes it, so
//! start order does not matter.
//!
//! ```text
//! word 0       the edition: it changes when the readers have a new file to open
//! word 1       the writer, or 0; for a bulk topic, the service that its ends have open
//! word 2       how many writers there have been
//! word 3       for what is another hive's: 1 while that refuses it, 2 while the bridge has failed at it
//! word 4, 5    for a bulk topic: how many frames have begun to be sent, and how many have been
//! word 6       the cause of that failure, as text that is padded with zeros
//! word 16      the readers' channel
//! word 48...   a line for each reader: its node, then its counts
//! ```

use std::ops::Deref;
use std::sync::Arc;

use super::locks::Sharing;
use super::registry::briefly;
use super::{Channel, Claim, FileName, Hive, Keep, Member, NodeId, Subject, Watched};
use crate::ordering::{Edge, Relaxed};
use crate::region::{APART, LINE_WORDS};
use crate::{Error, Region, Result};

/// The most readers of one table or topic at once.
pub const MAX_READERS: usize = 512;

const EDITION: usize = 0;
const WRITER: usize = 1;
const WRITERS: usize = 2;
const REFUSED: usize = 3;
const FRAMES: [usize; 2] = [4, 5];
const CAUSE: usize = 6;
const CAUSE_BYTES: usize = 8 * (CHANNEL - CAUSE);
const CHANNEL: usize = APART;
const PLACES: usize = CHANNEL + Channel::WORDS;
const WORDS: usize = PLACES + MAX_READERS * LINE_WORDS;

/// What a reader tells onlookers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ReaderCounts {
    /// How far it has read.
    pub position: u64,
    /// How much passed it by.
    pub missed: u64,
    /// How often it had to recover from damage.
    pub repairs: u64,
}

/// Why a table or topic of another hive is not coming.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    /// That hive does not export it.
    NotExported,
    /// A bridge has failed to carry it. The anchor keeps the first 80 bytes of the cause.
    Failed(String),
}

/// An anchor as anyone can see it.
#[derive(Debug, Clone)]
pub struct AnchorView(Region);

impl AnchorView {
    /// Maps the anchor, if it exists.
    pub fn open(hive: &Hive, file: &FileName) -> Result<Option<Self>> {
        match hive.open_segment(file)? {
            Some(words) if words.word_count() != WORDS => {
                Err(Error::Corrupt("an anchor has the wrong size"))
            }
            words => Ok(words.map(Self)),
        }
    }

    /// 0 until there is a file to open.
    #[inline(always)]
    pub fn edition(&self) -> u64 {
        self.0.word(EDITION).load(Edge::Announce.acquire())
    }

    /// How many writers there have been, and the last of them unless it left in good order.
    #[inline(always)]
    pub fn writer(&self) -> (u64, NodeId) {
        // In this order the count is never newer than the writer.
        let writers = self.0.word(WRITERS).load(Edge::Announce.acquire());
        (writers, NodeId::from_bits(self.0.word(WRITER).load(Edge::Announce.acquire())))
    }

    /// Whether there is a [refusal](Self::refusal).
    #[inline(always)]
    pub fn is_refused(&self) -> bool {
        self.0.load(REFUSED) != 0
    }

    /// Why this is not coming from another hive.
    #[cold]
    pub fn refusal(&self) -> Option<Refusal> {
        // Pairs with the release in `set_refusal`.
        match self.0.word(REFUSED).load(Edge::Announce.acquire()) {
            0 => None,
            1 => Some(Refusal::NotExported),
            _ => {
                let mut cause = [0; CAUSE_BYTES];
                self.0.read(CAUSE, &mut cause);
                Some(Refusal::Failed(String::from_utf8_lossy(&cause).trim_end_matches('\0').into()))
            }
        }
    }

    /// How many frames have begun to be sent, and how many have been.
    #[inline(always)]
    pub fn frames(&self) -> [u64; 2] {
        // Pairs with the release in `count_frame`: a frame that is counted as sent is in the queues.
        FRAMES.map(|word| self.0.word(word).load(Edge::Announce.acquire()))
    }

    /// Every live reader.
    pub fn readers(&self, hive: &Hive) -> impl Iterator<Item = (NodeId, ReaderCounts)> {
        let places = (PLACES..WORDS).step_by(LINE_WORDS).map(|place| {
            let node = NodeId::from_bits(self.0.word(place).load(Edge::Announce.acquire()));
            let [position, missed, repairs] = [1, 2, 3].map(|count| self.0.load(place + count));
            (node, ReaderCounts { position, missed, repairs })
        });
        places.filter(|(node, _)| hive.is_alive(*node))
    }
}

/// An anchor that a node is using, and which `clean` therefore leaves. The last user to go removes
/// it, unless it is a table with values: nobody could read a topic's old samples.
#[derive(Debug)]
pub struct Anchor {
    member: Arc<Member>,
    view: AnchorView,
    channel: Channel,
    /// Dropped before the claim, after which the file may rightly go.
    _watched: Watched,
    _in_use: Claim,
    _reclaim: Reclaim,
}

/// Discards an anchor when it is dropped, which is after the anchor's claim.
#[derive(Debug)]
struct Reclaim {
    member: Arc<Member>,
    view: AnchorView,
    file: FileName,
}

impl Drop for Reclaim {
    fn drop(&mut self) {
        // Asked before the lock too, for which a writer that is starting would have to wait.
        let has_values = matches!(self.file, FileName::Table(_)) && self.view.edition() != 0;
        if !has_values && self.member.is_ours() {
            self.member.hive().discard(&self.file, Keep::Values);
        }
    }
}

impl Anchor {
    /// Opens the anchor, or makes it.
    pub fn open(member: &Arc<Member>, file: FileName) -> Result<Self> {
        member.check()?;
        let lock = Subject::Use(&file).into();
        let in_use = briefly(|| member.try_claim_as(lock, Sharing::Shared))?.ok_or_else(|| {
            let holder = "a process that was stopped while it removed the file".into();
            Error::Taken { what: file.format(member.hive().id), holder }
        })?;
        let view = loop {
            if let Some(view) = AnchorView::open(member.hive(), &file)? {
                break view;
            }
            let draft = member.draft(&file, WORDS)?;
            if draft.publish(&file)? {
                break AnchorView(draft.body().clone());
            }
        };
        let channel = Channel::new(view.0.part(CHANNEL..PLACES));
        Ok(Self {
            member: member.clone(),
            view: view.clone(),
            channel,
            _watched: member.watch(file.clone()),
            _in_use: in_use,
            _reclaim: Reclaim { member: member.clone(), view, file },
        })
    }

    /// The node that has it open.
    #[inline(always)]
    pub fn member(&self) -> &Arc<Member> {
        &self.member
    }

    /// Where its readers sleep.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// Wakes its readers.
    #[inline(always)]
    pub fn notify(&self) {
        self.channel.notify(self.member.hive());
    }

    /// Announces a file that is already in place. The caller is the only writer.
    pub fn set_edition(&self, edition: u64) {
        self.view.0.word(EDITION).store(edition, Edge::Announce.release());
    }

    /// Announces a file that is already in place, where the edition has a bit for each.
    pub fn add_to_edition(&self, bit: usize) {
        self.view.0.word(EDITION).fetch_or(1 << bit, Edge::Announce.release());
    }

    /// For a bulk topic: the word that says which service its ends have open.
    #[cfg(feature = "bulk")]
    pub(crate) fn service_word(&self) -> &crate::ordering::AtomicU64 {
        self.view.0.word(WRITER)
    }

    /// Counts frames that a link has left out.
    pub fn skip_frames(&self, count: u32) {
        // Pairs with the acquire in `frames`.
        FRAMES.into_iter().for_each(|word| {
            _ = self.view.0.word(word).fetch_add(count.into(), Edge::Announce.release())
        });
    }

    /// Counts a frame before and after `send`, and wakes the readers.
    #[inline(always)]
    pub fn count_frame<T>(&self, send: impl FnOnce() -> T) -> T {
        // Pairs with the acquire in `frames`.
        let count = |word| self.view.0.word(word).fetch_add(1, Edge::Announce.release());
        count(FRAMES[0]);
        let sent = send();
        count(FRAMES[1]);
        self.notify();
        sent
    }

    /// Names this node as the writer. The caller holds the lock that makes it the only one.
    pub fn begin_writing(&self) {
        self.view.0.word(WRITER).store(self.member.id().to_bits(), Edge::Announce.release());
        self.view.0.word(WRITERS).fetch_add(1, Edge::Announce.release());
    }

    /// Says that the writer has left.
    pub fn end_writing(&self) {
        if self.member.is_ours() {
            self.view.0.word(WRITER).store(0, Edge::Announce.release());
            self.notify();
        }
    }

    /// Says why this is not coming from another hive, or that nothing is in its way.
    pub fn set_refusal(&self, refusal: Option<&Refusal>) {
        if !self.member.is_ours() || (refusal.is_none() && !self.is_refused()) {
            return;
        }
        let code = match refusal {
            None => 0,
            Some(Refusal::NotExported) => 1,
            Some(Refusal::Failed(cause)) => {
                let mut padded = [0; CAUSE_BYTES];
                padded.iter_mut().zip(cause.bytes()).for_each(|(to, byte)| *to = byte);
                self.view.0.write(CAUSE, &padded);
                2
            }
        };
        // Pairs with the acquire in `refusal`.
        self.view.0.word(REFUSED).store(code, Edge::Announce.release());
        self.notify();
    }

    /// Counts this node among the readers, for as long as the result is kept.
    pub fn take_place(&self, counts: ReaderCounts) -> Result<Place> {
        let (words, member) = (&self.view.0, &self.member);
        let free = |&place: &usize| member.hive().take_over(words.word(place), member.id());
        let place = (PLACES..WORDS).step_by(LINE_WORDS).find(free);
        let place = place
            .ok_or(Error::Limit { what: "readers of one table or topic", limit: MAX_READERS })?;
        let place = Place { member: member.clone(), words: words.part(place..place + LINE_WORDS) };
        place.report(counts);
        Ok(place)
    }
}

impl Deref for Anchor {
    type Target = AnchorView;

    #[inline(always)]
    fn deref(&self) -> &AnchorView {
        &self.view
    }
}

/// A reader's line in an anchor.
#[derive(Debug)]
pub struct Place {
    member: Arc<Member>,
    words: Region,
}

impl Place {
    /// Shows the reader's counts to onlookers.
    #[inline(always)]
    pub fn report(&self, counts: ReaderCounts) {
        self.words.store(1, counts.position);
        self.words.store(2, counts.missed);
        self.words.store(3, counts.repairs);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if self.member.is_ours() {
            let _ = self.words.word(0).compare_exchange(
                self.member.id().to_bits(),
                0,
                Relaxed,
                Relaxed,
            );
        }
    }
}

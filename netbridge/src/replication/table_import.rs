//! A table that comes from a peer. Its mirror shows only ticks that decoded whole and passed their
//! checksums.

use hivesync::FormatError;
use hivesync::bridge_support::{Mirror, Refusal, TickTime};
use hivesync_codec::link::{
    Chain, Item, Known, Stamp, Stream, TickReader, Update, add_table_frame,
};
use hivesync_codec::table::{Decoder, FrameType, Header};

use super::chain::Images;
use super::{SlowTask, Turn, short_cause};
use crate::error::{Violation, require};

#[derive(Debug)]
pub(super) struct TableImport {
    pub mirror: Mirror,
    decoder: Decoder,
    stamp: Stamp,
    /// Identifies the origin's log from which the decoder can continue; 0 if there is none.
    source: u64,
    images: Images,
    /// Whether a REPAIR is unanswered.
    is_asking: bool,
    /// Whether the mirror could not take the last tick.
    pub has_failed: bool,
    /// Whether its fields cannot be read, so that this link's updates are ignored.
    is_unreadable: bool,
    /// Set while the decoder's tick waits for a turn with time to create the mirror's file. It says
    /// whether the tick's writer is alive.
    delayed: Option<bool>,
}

impl TableImport {
    pub fn new(mirror: Mirror) -> Self {
        Self {
            mirror,
            decoder: Default::default(),
            stamp: Default::default(),
            source: 0,
            images: Default::default(),
            is_asking: false,
            has_failed: false,
            is_unreadable: false,
            delayed: None,
        }
    }

    /// Gets ready for a new subscription, and returns what that need not send.
    pub fn restart(&mut self) -> Option<Known> {
        self.images = Images::default();
        self.is_asking = false;
        self.has_failed = false;
        self.is_unreadable = false;
        self.decoder.state().map(|_| Known {
            catalog: self.decoder.catalog().fingerprint(),
            source: if self.decoder.diverged().is_empty() { self.source } else { 0 },
            tick: self.stamp.tick as u64,
            position: self.stamp.position as u64,
        })
    }

    /// Also forgets its bases, so that no late update brings it back to life.
    pub fn go_stale(&mut self) {
        self.images.base.sequence = 0;
        self.images.candidate.sequence = 0;
        self.delayed = None;
        self.mirror.set_alive(false);
    }

    pub fn is_delayed(&self) -> bool {
        self.delayed.is_some()
    }

    /// Shows the tick that has waited, if one has.
    pub fn show_delayed(&mut self, turn: &mut Turn<'_>) {
        if let Some(alive) = self.delayed.take() {
            self.show(alive, turn);
        }
    }

    #[inline]
    pub fn update(
        &mut self,
        id: u64,
        update: Option<&Update<'_>>,
        ticks: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        if self.is_unreadable {
            return Ok(());
        }
        let applied = match update {
            Some(update) => self.apply(update, ticks, turn),
            None => self.follow_ticks(id, ticks, turn),
        };
        if self.is_unreadable {
            self.give_up(turn);
            return Ok(());
        }
        applied
    }

    /// Applies a frame, and notes whether it fails only for a type that a later version has added.
    #[inline]
    fn decode(&mut self, frame: &[u8]) -> Result<Header, FormatError> {
        self.decoder.apply(frame).inspect_err(|error| {
            self.is_unreadable = matches!(error, FormatError::Unknown { what: "field type", .. });
        })
    }

    #[cold]
    fn give_up(&mut self, turn: &mut Turn<'_>) {
        let cause = "it has a type that this version does not know; upgrade this bridge";
        self.decoder = Decoder::default();
        self.go_stale();
        self.mirror.control().set_refusal(Some(&Refusal::Failed(cause.into())));
        turn.shared.report(turn.peer, "cannot mirror a table", cause);
    }

    #[inline]
    fn apply(
        &mut self,
        update: &Update<'_>,
        ticks: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        require(
            ticks.is_empty() || update.chain.is_some(),
            "ticks follow an update that has no chain",
        )?;
        // A late update rewinds the decoder, so the newest tick must be shown now.
        if update.chain.is_some_and(|chain| chain.sequence <= self.images.newest) {
            self.show_delayed(turn);
        }
        // Cleared meanwhile, so that no later link goes on from half an update.
        let source = update.source.unwrap_or(std::mem::take(&mut self.source));
        self.source = 0;
        if let Some(chain) = update.chain {
            return self.follow_chain(update, chain, ticks, turn);
        }
        self.delayed = None;
        self.follow(update, turn)?;
        self.source = source;
        self.offer(self.decoder.diverged().is_empty(), update.writer_alive, turn)
    }

    /// Shows the decoder's tick if it `is_newest`, as soon as a turn has time.
    #[inline]
    fn offer(
        &mut self,
        is_newest: bool,
        alive: bool,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        require(self.decoder.state().is_some(), "it has sent a tick with no BASELINE")?;
        if is_newest && self.mirror.lacks_file() && !turn.shared.may(SlowTask::MakeFile) {
            self.delayed = Some(alive);
        } else if is_newest {
            self.delayed = None;
            self.show(alive, turn);
        }
        Ok(())
    }

    /// Takes each tick as the update that it stands for.
    #[inline]
    fn follow_ticks(
        &mut self,
        id: u64,
        ticks: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        let mut reader = TickReader::new(ticks);
        let mut frames = std::mem::take(&mut turn.shared.scratch.frames);
        while let Some(stamp) = reader.next(self.stamp, &mut turn.shared.scratch.bytes)? {
            frames.clear();
            add_table_frame(&mut frames, |out| out.extend_from_slice(&turn.shared.scratch.bytes));
            let step = stamp.since(self.stamp);
            let update =
                Update { id, writer_alive: true, source: None, chain: None, step, frames: &frames };
            self.apply(&update, &[], turn)?;
        }
        turn.shared.scratch.frames = frames;
        Ok(())
    }

    #[inline]
    fn follow(&mut self, update: &Update<'_>, turn: &mut Turn<'_>) -> Result<(), Violation> {
        self.stamp =
            if update.source.is_some() { update.step } else { update.step.after(self.stamp) };
        let was_intact = self.decoder.diverged().is_empty();
        let mut is_narrowed = false;
        for frame in update.table_frames() {
            let frame_type = match self.decode(frame.clone()?) {
                Err(FormatError::Diverged { .. }) => Header::parse(frame?)?.frame_type,
                applied => applied?.frame_type,
            };
            is_narrowed = frame_type == FrameType::RangeChecksums;
            self.is_asking &= !(is_narrowed || frame_type == FrameType::FullSync);
        }
        match self.decoder.diverged() {
            [] => self.is_asking = false,
            _ if self.is_asking => {}
            [first, ..] => {
                let end = self.decoder.diverged().last().map_or(0, |last| last.end);
                let positions = if is_narrowed { first.start..end } else { 0..0 };
                turn.out.push(Stream::Control, &Item::Repair { id: update.id, positions });
                turn.counts.repairs += u64::from(was_intact);
                self.is_asking = true;
                self.mirror.set_alive(false);
            }
        }
        Ok(())
    }

    fn follow_chain(
        &mut self,
        update: &Update<'_>,
        chain: Chain,
        ticks: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        let Self { images, decoder, .. } = &mut *self;
        let Chain { sequence, back, keep } = chain;
        require(back < sequence, "an update builds on one before the first")?;
        let is_newest = sequence > images.newest;
        let mut stamp = update.step;
        if back == 0 {
            images.base.sequence = 0;
        } else {
            images.promote(sequence - back);
            // A late update may build on a base that is gone, and then nothing builds on it.
            if images.base.sequence != sequence - back || !(is_newest || keep) {
                return Ok(());
            }
            decoder.rewind(&images.base.image)?;
            stamp = stamp.after(images.base.stamp);
        }
        update.table_frames().try_for_each(|frame| self.decode(frame?).map(drop))?;
        self.images.newest = self.images.newest.max(sequence);
        self.stamp = stamp;
        self.offer(is_newest, update.writer_alive, turn)?;
        let mut reader = TickReader::new(ticks);
        while let Some(stamp) = reader.next(self.stamp, &mut turn.shared.scratch.bytes)? {
            self.decode(&turn.shared.scratch.bytes)?;
            self.stamp = stamp;
            self.offer(is_newest, true, turn)?;
        }
        if keep && sequence > self.images.candidate.sequence {
            self.images.keep(sequence, self.stamp, self.decoder.held());
        }
        Ok(())
    }

    #[inline]
    fn show(&mut self, alive: bool, turn: &mut Turn<'_>) {
        let Stamp { tick, time_ns, lag_us, .. } = self.stamp;
        let committed_ns =
            turn.clock.to_ours(time_ns.wrapping_add(lag_us.wrapping_mul(1000)) as u64);
        // No tick is from the future, however far off the estimate of the other's clock is.
        let ahead = (committed_ns.wrapping_sub(turn.now()) as i64).max(0) as u64;
        let committed_ns = committed_ns.wrapping_sub(ahead);
        let tick_time = TickTime { tick: tick as u64, time_ns, committed_ns };
        self.mirror.expect_replays(turn.out.is_ordered());
        match self.mirror.show(&self.decoder, tick_time, alive) {
            Ok(is_news) => {
                turn.counts.ticks_received += u64::from(is_news);
                if std::mem::take(&mut self.has_failed) {
                    self.mirror.control().set_refusal(None);
                }
            }
            Err(error) => {
                self.has_failed = true;
                self.mirror.control().set_refusal(Some(&Refusal::Failed(short_cause(&error))));
                turn.shared.report(turn.peer, "cannot mirror a table", error);
            }
        }
    }
}

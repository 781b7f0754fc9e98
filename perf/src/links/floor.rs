//! The least that the hardware needs: one process writes a cache line, and the other polls it.
//! The answer has a line of its own, as it has in any queue.

use std::hint::spin_loop;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use hivesync::{SecretKey, WaitMode};
use hivesync_shm::hive::{FileName, Location, Member};
use hivesync_shm::ring::{Signal, Wake};
use hivesync_shm::{Region, clock};

use super::TIMEOUT;
use crate::{Link, Setup, Side};

/// A line's distance depends on its address, so the floor moves on to another now and then.
const LINES: u64 = 64;
const PINGS_PER_LINE: u64 = 256;
const WORDS_APART: usize = 16;
const SIDE_WORDS: usize = LINES as usize * WORDS_APART;

pub struct Floor {
    words: Region,
    side: u64,
    /// Where this side's lines and the other's start.
    lines: [usize; 2],
    /// Where this side and the other sleep, unless they poll.
    signals: Option<[Signal; 2]>,
}

impl Floor {
    pub fn open(setup: &Setup) -> Result<Self> {
        let location = Location { path: setup.hive.path().into(), is_public: false, group: None };
        let member = Member::join(
            &location,
            hivesync_shm::hive::Profile {
                name: &setup.names().0,
                key: SecretKey::generate()?.public().as_bytes(),
                advert: "",
            },
            |_| [0; 64],
        )?;
        let file = FileName::Data(setup.name.into());
        let signals = 2 * SIDE_WORDS;
        if setup.side == Side::Ping {
            member.draft(&file, signals + 2 * WORDS_APART)?.replace(&file)?;
        }
        let words = member.hive().open_segment(&file)?.context("the floor's file is gone")?;
        let side = setup.side as usize;
        let signal = |side: usize| Signal::at(&words, signals + side * WORDS_APART);
        let signals = (setup.wait == WaitMode::Sleep).then(|| [side, 1 - side].map(signal));
        Ok(Self {
            words,
            side: side as u64,
            lines: [side, 1 - side].map(|side| side * SIDE_WORDS),
            signals,
        })
    }
}

#[inline(always)]
fn word(sequence: u64) -> usize {
    (sequence / PINGS_PER_LINE % LINES) as usize * WORDS_APART
}

impl Link for Floor {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        self.words.store(self.lines[0] + word(sequence), 2 * sequence + self.side);
        if let Some([_, other]) = &self.signals {
            other.notify(|| ());
        }
        Ok(())
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let arrived =
            || self.words.load(self.lines[1] + word(sequence)) >= 2 * sequence + 1 - self.side;
        let mut looks = 0_u32;
        let mut started = None;
        while !arrived() {
            looks += 1;
            match &self.signals {
                None => spin_loop(),
                Some([own, _]) => {
                    let ticket = own.arm(Wake::Futex);
                    if !arrived() {
                        own.sleep(ticket, clock::saturating_ns(TIMEOUT / 4));
                    }
                }
            }
            if looks.is_multiple_of(if self.signals.is_some() { 2 } else { 1 << 20 }) {
                ensure!(started.get_or_insert_with(Instant::now).elapsed() < TIMEOUT, "no answer");
            }
        }
        Ok(true)
    }
}

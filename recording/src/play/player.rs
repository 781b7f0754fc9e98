//! Decides when each message of a recording is played.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hivesync::{Error, Node};

use super::clock::{ReplayClock, is_waiting};
use super::loops::Loops;
use super::outlets::Outlets;
use super::pace::Pace;
use super::playback::{Playback, Status};
use crate::duration::saturating_ns;
use crate::stream::{Message, Need};
use crate::{Recording, duration_text};

/// A wait from this long on gets a notice.
const LONG_WAIT: Duration = Duration::from_secs(10);
/// The least that a round with no message lasts, so that a loop of those takes no core.
const EMPTY_ROUND: Duration = Duration::from_millis(10);

/// What a replay is heading for.
#[derive(Debug)]
struct Next {
    /// None for the end.
    message: Option<Message>,
    log_ns: i64,
    /// The position of the pace at which it is due.
    due_ns: i64,
}

/// Plays a recording, for as long as [`Player::play`] is called.
#[derive(Debug)]
pub struct Player {
    recording: Recording,
    outlets: Outlets,
    needs: Vec<Need>,
    playback: Playback,
    /// The part that is played, on the recording's clock.
    from_ns: i64,
    to_ns: i64,
    clock: Option<ReplayClock>,
    /// Its positions are on the recording's clock, but with a rate they count messages.
    pace: Pace,
    loops: Loops,
    /// Where the next turn goes first.
    seek_ns: Option<i64>,
    /// Messages up to this time are played even in a pause, since they are part of that moment.
    moment_ns: Option<i64>,
    /// How many messages are yet to be played in a pause.
    steps: u64,
    next: Option<Next>,
    /// The time of the last message, or of the last seek.
    last_ns: i64,
    /// With a rate: how many messages have been due since then.
    rated: u64,
}

impl Player {
    /// Takes over the hive's clock if `playback` says so. Nothing is played yet.
    pub fn new(
        node: &Node,
        recording: Recording,
        outlets: Outlets,
        playback: Playback,
    ) -> Result<Self> {
        let (from_ns, to_ns) = playback.span_of(&recording)?;
        let offset_ns = recording.clock_offset_ns(from_ns);
        let start_clock = || ReplayClock::start(node, from_ns, offset_ns, &playback.lock_step);
        Ok(Self {
            clock: playback.drives_clock.then(start_clock).transpose()?,
            needs: outlets.needs(),
            loops: Loops::new(recording.streams().len()),
            pace: Pace::new(playback.speed, playback.is_paused),
            seek_ns: Some(from_ns),
            moment_ns: playback.from.map(|_| from_ns),
            steps: 0,
            next: None,
            last_ns: from_ns,
            rated: 0,
            recording,
            outlets,
            playback,
            from_ns,
            to_ns,
        })
    }

    /// Where it writes.
    pub fn outlets(&self) -> &Outlets {
        &self.outlets
    }

    fn position_ns(&self) -> i64 {
        match (self.seek_ns, &self.next) {
            (Some(seek_ns), _) => seek_ns,
            (None, Some(next)) if self.playback.rate.is_none() => {
                self.pace.position_ns().min(next.log_ns).max(self.last_ns)
            }
            _ => self.last_ns,
        }
    }

    /// Where it is.
    pub fn status(&self) -> Status {
        let since_start = |ns: i64| Duration::from_nanos(ns.abs_diff(self.recording.start_ns()));
        Status {
            position: since_start(self.position_ns()),
            end: since_start(self.to_ns),
            speed: self.pace.speed(),
            is_paused: self.pace.is_paused(),
            is_at_end: self.seek_ns.is_none()
                && self.next.as_ref().is_some_and(|it| it.message.is_none()),
            awaited: self.clock.as_ref().and_then(ReplayClock::awaited).map(Into::into),
        }
    }

    /// How far the messages or the hive's clock have come. Unlike the position, which runs with
    /// real time, this stands still while a node in lock-step holds up the replay.
    pub fn progress(&self) -> (i64, i64) {
        (self.last_ns, self.clock.as_ref().map_or(0, ReplayClock::now))
    }

    fn change_pace(&mut self, speed: f64, is_paused: bool) {
        // A replay that is behind does not rush to catch up after a change.
        let position_ns = self.pace.position_ns();
        let position_ns =
            self.next.as_ref().map_or(position_ns, |next| position_ns.min(next.due_ns));
        let position_ns =
            if self.playback.rate.is_none() { self.position_ns() } else { position_ns };
        self.pace.restart(position_ns, speed, is_paused);
        self.clock.iter_mut().for_each(ReplayClock::stop);
    }

    /// Pauses or resumes. A simulated clock stands still in a pause.
    pub fn set_paused(&mut self, is_paused: bool) {
        self.steps = 0;
        self.change_pace(self.pace.speed(), is_paused);
    }

    /// Plays this many times faster than recorded. It must be above zero.
    pub fn set_speed(&mut self, speed: f64) {
        self.change_pace(speed, self.pace.is_paused());
    }

    /// Pauses, and has this many more messages played.
    pub fn step(&mut self, messages: u64) {
        self.change_pace(self.pace.speed(), true);
        self.steps = self.steps.saturating_add(messages);
    }

    /// Goes on from this long after the recording's start, or as near as what is played allows. Each
    /// table and parameter gets its value of that moment.
    pub fn seek(&mut self, position: Duration) {
        let seek_ns = self.recording.start_ns().saturating_add(saturating_ns(position));
        self.seek_ns = Some(seek_ns.clamp(self.from_ns, self.to_ns));
        (self.moment_ns, self.steps) = (self.seek_ns, 0);
    }

    /// Whether a seek or a step is yet to be completed.
    pub fn is_busy(&self) -> bool {
        self.seek_ns.is_some() || self.moment_ns.is_some() || self.steps > 0
    }

    fn clock_offset_ns(&self, log_ns: i64) -> i64 {
        self.recording.clock_offset_ns(log_ns).saturating_add(self.loops.shift_ns())
    }

    fn settle(&mut self, timeout: Duration) -> Result<()> {
        Ok(self.clock.as_mut().map_or(Ok(()), |clock| clock.settle(timeout))?)
    }

    fn jump_clock(&mut self, log_ns: i64) -> Result<()> {
        let offset_ns = self.clock_offset_ns(log_ns);
        Ok(self.clock.as_mut().map_or(Ok(()), |clock| clock.jump(log_ns, offset_ns))?)
    }

    /// Goes on from this time, with the values that the tables had before it.
    fn go_to(&mut self, log_ns: i64) -> Result<()> {
        let values = self.recording.seek(log_ns, &self.needs)?;
        self.jump_clock(log_ns)?;
        for value in &values {
            self.outlets.write(value, self.loops.shift_for_earlier(value))?;
        }
        (self.next, self.last_ns) = (None, log_ns);
        Ok(())
    }

    fn read_next(&mut self) -> Result<Next> {
        let message = self.recording.next_message()?.filter(|it| it.log_ns <= self.to_ns);
        let end_ns = if self.playback.plays_to_end() { self.to_ns } else { self.last_ns };
        let log_ns = message.as_ref().map_or(end_ns, |message| message.log_ns);
        if let Some(rate) = self.playback.rate {
            self.rated += u64::from(message.is_some());
            let due_ns = (self.rated.saturating_sub(1) as f64 / rate * 1e9) as i64;
            return Ok(Next { message, log_ns, due_ns });
        }
        let gap_ns = log_ns.saturating_sub(self.last_ns);
        if (saturating_ns(LONG_WAIT)..=saturating_ns(self.playback.max_gap)).contains(&gap_ns)
            && !self.pace.is_paused()
            && self.pace.time_until(log_ns) >= LONG_WAIT
        {
            let gap = duration_text(gap_ns);
            tracing::warn!(
                "nothing comes for {gap}; the replay waits, unless --max-gap is shorter"
            );
        }
        Ok(Next { message, log_ns, due_ns: log_ns })
    }

    /// Goes straight to the next message, if the wait for it is too long.
    fn skip_gap(&mut self, log_ns: i64, timeout: Duration) -> Result<()> {
        let gap_ns = log_ns.saturating_sub(self.last_ns);
        if self.playback.rate.is_none() && gap_ns > saturating_ns(self.playback.max_gap) {
            self.settle(timeout)?;
            let gap = duration_text(gap_ns);
            tracing::warn!("nothing was recorded for {gap}; that is skipped, as --max-gap says");
            self.pace.move_to(log_ns);
            self.last_ns = log_ns;
            self.jump_clock(log_ns)?;
        }
        Ok(())
    }

    fn start_again(&mut self) -> Result<()> {
        if self.loops.is_round_empty() {
            // Only values from before its start are played, and those are this round's step.
            self.steps = 0;
            std::thread::sleep(EMPTY_ROUND);
        }
        let length_ns = self.loops.end_round(self.from_ns, self.last_ns, self.clock.is_some());
        if self.pace.is_paused() && self.playback.rate.is_none() {
            self.pace.move_to(self.from_ns);
        } else if self.playback.rate.is_none() {
            self.pace.delay(length_ns);
        }
        self.go_to(self.from_ns)
    }

    /// Waits for up to `timeout` towards what is next, and returns whether it is due.
    fn wait_for(&mut self, log_ns: i64, due_ns: i64, timeout: Duration) -> Result<bool> {
        let mut wait = self.pace.time_until(due_ns);
        if self.pace.is_paused() || wait.is_zero() {
            return Ok(true);
        }
        let (position_ns, speed) = (self.position_ns(), self.pace.speed());
        if let Some(clock) = &mut self.clock {
            let interval = clock.follow(position_ns, log_ns, speed, timeout)?;
            wait = interval.min(self.pace.time_until(due_ns));
        }
        std::thread::sleep(wait.min(timeout));
        Ok(false)
    }

    fn reach(&mut self, log_ns: i64, timeout: Duration) -> Result<()> {
        let offset_ns = self.clock_offset_ns(log_ns);
        let speed = Some(self.pace.speed()).filter(|_| !self.pace.is_paused());
        if let Some(clock) = &mut self.clock {
            clock.reach(log_ns, speed, timeout)?;
            if clock.offset_ns() != offset_ns {
                clock.jump(log_ns, offset_ns)?;
            }
        }
        self.last_ns = log_ns;
        Ok(())
    }

    /// Whether it stays where it is, since it is paused and has nothing to complete.
    fn rests(&mut self, log_ns: i64, is_at_end: bool) -> bool {
        self.moment_ns.take_if(|moment_ns| is_at_end || log_ns > *moment_ns);
        // No step ends the replay, so that it can still be taken back from its end.
        if is_at_end && !self.playback.repeats {
            self.steps = 0;
        }
        self.pace.is_paused() && self.steps == 0 && self.moment_ns.is_none()
    }

    /// Does the next thing, and returns whether the replay has ended.
    fn take_turn(&mut self, timeout: Duration) -> Result<bool> {
        if let Some(seek_ns) = self.seek_ns {
            self.settle(timeout)?;
            self.go_to(seek_ns)?;
            self.pace.move_to(if self.playback.rate.is_some() { 0 } else { seek_ns });
            (self.seek_ns, self.rated) = (None, 0);
        }
        let next = self.next.take().map_or_else(|| self.read_next(), Ok)?;
        let (log_ns, due_ns, is_at_end) = (next.log_ns, next.due_ns, next.message.is_none());
        self.next = Some(next);
        if self.rests(log_ns, is_at_end) {
            // The consumers get what the last step has written.
            self.settle(timeout)?;
            std::thread::sleep(timeout);
            return Ok(false);
        }
        self.skip_gap(log_ns, timeout)?;
        if !self.wait_for(log_ns, due_ns, timeout)? {
            return Ok(false);
        }
        self.reach(log_ns, timeout)?;
        let Some(message) = self.next.take_if(|_| !is_at_end).and_then(|next| next.message) else {
            self.settle(timeout)?;
            return if self.playback.repeats {
                self.start_again().map(|()| false)
            } else {
                Ok(true)
            };
        };
        self.outlets.write(&message, self.loops.shift_ns())?;
        self.loops.note(&message);
        if self.pace.is_paused() {
            self.steps -= u64::from(self.moment_ns.is_none());
            self.pace.move_to(due_ns);
        }
        Ok(false)
    }

    /// Plays for about this long, and returns whether the replay has ended.
    pub fn play(&mut self, slice: Duration) -> Result<bool> {
        let started = Instant::now();
        loop {
            match self.take_turn(slice.saturating_sub(started.elapsed())) {
                Ok(false) if started.elapsed() < slice => {}
                Err(error) if is_waiting(&error) => return Ok(false),
                Err(error) if matches!(error.downcast_ref(), Some(Error::Offline { .. })) => {
                    return Err(error)
                        .context("a node that the replay is in lock-step with has left");
                }
                outcome => return outcome,
            }
        }
    }
}

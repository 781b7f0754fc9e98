//! Decides when each message of a recording is played.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hivesync::{Error, Node};

use super::clock::{ReplayClock, is_waiting};
use super::loops::Loops;
use super::outlets::Outlets;
use super::pace::Pace;
use crate::stream::{Message, Need};
use crate::{Recording, duration_text};

/// A wait from this long on gets a notice.
const LONG_WAIT: Duration = Duration::from_secs(10);

/// How a recording is played.
#[derive(Debug, Clone)]
pub struct Playback {
    /// How long after the recording's start the replay starts.
    pub from: Option<Duration>,
    /// How long after the recording's start it ends.
    pub to: Option<Duration>,
    /// How many times faster than recorded.
    pub speed: f64,
    /// Plays this many messages a second, whatever their times. That drives no clock.
    pub rate: Option<f64>,
    /// A longer stretch with no message is skipped.
    pub max_gap: Duration,
    /// Whether it starts again at the end.
    pub repeats: bool,
    /// Whether it starts paused.
    pub is_paused: bool,
    /// Whether the hive's clock follows the replay.
    pub drives_clock: bool,
    /// The nodes for which that clock waits.
    pub lock_step: Vec<String>,
}

/// Where a replay is.
#[derive(Debug, Clone, PartialEq)]
pub struct Status {
    /// How long after the recording's start.
    pub position: Duration,
    /// How long after the recording's start it ends.
    pub end: Duration,
    /// How many times faster than recorded it plays.
    pub speed: f64,
    /// Whether it is paused.
    pub is_paused: bool,
    /// The consumer that it is waiting for, in lock-step.
    pub awaited: Option<String>,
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
    /// The next message, and the position of the pace at which it is due.
    next: Option<(Message, i64)>,
    /// The time of the last message, or of the last seek.
    last_ns: i64,
    /// With a rate: how many messages have been due since then.
    rated: u64,
}

fn saturating_ns(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

impl Playback {
    /// The first and the last time that is played, on the recording's clock.
    pub fn span_of(&self, recording: &Recording) -> Result<(i64, i64)> {
        let (start_ns, end_ns) = (recording.start_ns(), recording.end_ns());
        let after_start = |offset| start_ns.saturating_add(saturating_ns(offset));
        let from_ns = self.from.map_or(start_ns, after_start);
        let length = duration_text(end_ns.saturating_sub(start_ns));
        ensure!(from_ns <= end_ns, "--from is after the end: the recording lasts {length}");
        let to_ns = self.to.map_or(end_ns, after_start).min(end_ns);
        ensure!(from_ns <= to_ns, "--to is before --from");
        Ok((from_ns, to_ns))
    }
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
            (None, Some((next, _))) if self.playback.rate.is_none() => {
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
        let position_ns = self.next.as_ref().map_or(position_ns, |next| position_ns.min(next.1));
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
            self.outlets.write(value, self.loops.shift_ns())?;
        }
        (self.next, self.last_ns) = (None, log_ns);
        Ok(())
    }

    /// Reads the next message, and returns whether there is one.
    fn read_next(&mut self) -> Result<bool> {
        let Some(message) = self.recording.next_message()?.filter(|it| it.log_ns <= self.to_ns)
        else {
            return Ok(false);
        };
        let mut due_ns = message.log_ns;
        let gap = Duration::from_nanos(due_ns.saturating_sub(self.last_ns).max(0) as u64);
        if let Some(rate) = self.playback.rate {
            due_ns = (self.rated as f64 / rate * 1e9) as i64;
            self.rated += 1;
        } else if gap > self.playback.max_gap {
            let gap = duration_text(saturating_ns(gap));
            tracing::warn!("nothing was recorded for {gap}; that is skipped, as --max-gap says");
            self.pace.move_to(due_ns);
            self.last_ns = due_ns;
            self.jump_clock(due_ns)?;
        } else if gap >= LONG_WAIT
            && !self.pace.is_paused()
            && self.pace.time_until(due_ns) >= LONG_WAIT
        {
            let gap = duration_text(saturating_ns(gap));
            tracing::warn!(
                "nothing comes for {gap}; the replay waits, unless --max-gap is shorter"
            );
        }
        self.next = Some((message, due_ns));
        Ok(true)
    }

    fn start_again(&mut self) -> Result<()> {
        if self.loops.is_round_empty() {
            // Only values from before its start are played, which must not take a whole core.
            std::thread::sleep(Duration::from_millis(10));
        }
        let length_ns = self.loops.end_round(self.from_ns, self.last_ns, self.clock.is_some());
        if self.playback.rate.is_none() {
            self.pace.delay(length_ns);
        }
        self.go_to(self.from_ns)
    }

    /// Waits for up to `timeout` towards the next message, and returns whether it is due.
    fn wait_for(&mut self, log_ns: i64, due_ns: i64, timeout: Duration) -> Result<bool> {
        let mut wait = self.pace.time_until(due_ns);
        if self.pace.is_paused() {
            if self.steps > 0 || self.moment_ns.is_some() {
                return Ok(true);
            }
            // The consumers get what the last step has written.
            self.settle(timeout)?;
            wait = timeout;
        } else if wait.is_zero() {
            return Ok(true);
        } else {
            let (position_ns, speed) = (self.position_ns(), self.pace.speed());
            if let Some(clock) = &mut self.clock {
                wait = clock
                    .follow(position_ns, log_ns, speed, timeout)?
                    .min(self.pace.time_until(due_ns));
            }
        }
        std::thread::sleep(wait.min(timeout));
        Ok(false)
    }

    fn play_next(&mut self, log_ns: i64, timeout: Duration) -> Result<()> {
        let offset_ns = self.clock_offset_ns(log_ns);
        if let Some(clock) = &mut self.clock {
            clock.reach(
                log_ns,
                Some(self.pace.speed()).filter(|_| !self.pace.is_paused()),
                timeout,
            )?;
            if clock.offset_ns() != offset_ns {
                clock.jump(log_ns, offset_ns)?;
            }
        }
        let Some((message, due_ns)) = self.next.take() else { return Ok(()) };
        self.outlets.write(&message, self.loops.shift_ns())?;
        self.loops.note(&message);
        self.last_ns = log_ns;
        if self.pace.is_paused() {
            self.steps -= u64::from(self.moment_ns.is_none());
            self.pace.move_to(due_ns);
        }
        Ok(())
    }

    /// Does the next thing, and returns whether the replay has ended.
    fn take_turn(&mut self, timeout: Duration) -> Result<bool> {
        if let Some(seek_ns) = self.seek_ns {
            self.settle(timeout)?;
            self.go_to(seek_ns)?;
            self.pace.move_to(if self.playback.rate.is_some() { 0 } else { seek_ns });
            (self.seek_ns, self.rated) = (None, 0);
        }
        if self.next.is_none() && !self.read_next()? {
            self.settle(timeout)?;
            self.moment_ns = None;
            if self.pace.is_paused() && self.steps == 0 {
                // It can still be taken back from its end.
                std::thread::sleep(timeout);
                return Ok(false);
            }
            return if self.playback.repeats {
                self.start_again().map(|()| false)
            } else {
                Ok(true)
            };
        }
        let Some((next, due_ns)) = &self.next else { return Ok(false) };
        let (log_ns, due_ns) = (next.log_ns, *due_ns);
        self.moment_ns.take_if(|moment_ns| log_ns > *moment_ns);
        if self.wait_for(log_ns, due_ns, timeout)? {
            self.play_next(log_ns, timeout)?;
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

//! `play`: recordings into a hive.

mod commands;
mod flags;
mod keys;

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use hivesync::policy::requests::Request;
use hivesync::{Error, Fault};
use hivesync_recording::play::{Outlets, Playback, Played, Player, Route};
use hivesync_recording::stream::StreamKind;
use hivesync_recording::{Recording, duration_text};

use self::commands::{Command, METHODS, status_json, status_line};
pub use self::flags::Play;
use self::keys::Keys;
use crate::context::{Context, Interrupted, Usage, raise_file_limit};
use crate::control::Control;
use crate::output::notice;
use crate::progress::Progress;
use crate::units::counted;

/// How soon keys, requests and Ctrl-C are noticed.
const SLICE: Duration = Duration::from_millis(20);
/// How long a node in lock-step may hold up the replay before the user is told.
const PATIENCE: Duration = Duration::from_secs(2);
/// The most streams that the last notice lists one by one.
const MAX_LISTED: usize = 8;

/// Says how long the replay will last.
fn announce(recording: &Recording, routes: &[Option<Route>], playback: &Playback) -> Result<()> {
    let (from_ns, to_ns) = playback.span_of(recording).map_err(|error| Usage(error.to_string()))?;
    let played =
        || recording.streams().iter().zip(routes).filter(|it| it.1.is_some()).map(|it| it.0);
    let missed = played().map(|stream| stream.missed).fold(0, u64::saturating_add);
    if missed > 0 {
        notice(format_args!("it has gaps: the recorder missed {missed} message(s)"));
    }
    // The notice of a text file has said all that.
    let is_all_said = recording.files().len() == 1 && played().all(|stream| stream.name.is_empty());
    if is_all_said && playback.speed == 1.0 && playback.from.or(playback.to).is_none() {
        return Ok(());
    }
    let streams = counted(played().count() as u64, "stream");
    let length_ns = to_ns.saturating_sub(from_ns);
    let announcement = match playback.rate {
        Some(rate) => format!("playing {streams} at {rate} messages a second"),
        None if playback.speed == 1.0 => {
            format!("playing {streams} for {}", duration_text(length_ns))
        }
        None => format!(
            "playing {} of {streams}, which takes {} at this speed",
            duration_text(length_ns),
            duration_text((length_ns as f64 / playback.speed) as i64)
        ),
    };
    if playback.rate.is_none() && length_ns as u128 > playback.max_gap.as_nanos() {
        let gap = humantime::format_duration(playback.max_gap);
        notice(format_args!("{announcement}, less any stretch of over {gap} with no message"));
    } else {
        notice(announcement);
    }
    Ok(())
}

fn summary(played: &[Played]) -> String {
    let total = |count: fn(&Played) -> u64| played.iter().map(count).sum::<u64>();
    let describe =
        |Played { route: Route { name, kind }, fields, messages, .. }: &Played| match kind {
            StreamKind::Table => format!("{messages} ticks of {fields} fields into {name:?}"),
            StreamKind::Topic => format!("{} on {name:?}", counted(*messages, "sample")),
            StreamKind::Bulk => format!("{} on {name:?}", counted(*messages, "frame")),
            StreamKind::Param => format!("{} of {name:?}", counted(*messages, "value")),
            StreamKind::Event => counted(*messages, "event"),
        };
    let what = match played.len() {
        ..=MAX_LISTED => played.iter().map(describe).collect::<Vec<_>>().join(", and "),
        streams => format!("{} of {streams} streams", counted(total(|it| it.messages), "message")),
    };
    match total(|it| it.skipped) {
        0 => format!("played {what}"),
        skipped => format!("played {what}; skipped {}", counted(skipped, "message")),
    }
}

fn is_paused_at_end(player: &Player) -> bool {
    let status = player.status();
    status.is_paused && status.is_at_end
}

/// Notices when a node in lock-step holds up the replay.
#[derive(Debug)]
struct Stall {
    progress: Option<(i64, i64)>,
    since: Instant,
    is_reported: bool,
}

impl Stall {
    fn check(&mut self, player: &Player, timeout: Option<Duration>) -> Result<()> {
        let progress = Some(player.progress());
        let Some(node) = player.status().awaited.filter(|_| progress == self.progress) else {
            *self = Self { progress, since: Instant::now(), is_reported: false };
            return Ok(());
        };
        if timeout.is_some_and(|timeout| self.since.elapsed() >= timeout) {
            return Err(Error::TimedOut).with_context(|| format!("waiting for the node {node:?}"));
        }
        if self.since.elapsed() >= PATIENCE && !std::mem::replace(&mut self.is_reported, true) {
            notice(format_args!(
                "waiting for the node {node:?} to join, or to finish: it must wait in hivesync, on a \
                 timer or for data"
            ));
        }
        Ok(())
    }
}

impl Play {
    fn await_readers(
        &self,
        context: &Context,
        control: &mut Control,
        outlets: &Outlets,
    ) -> Result<()> {
        while let Some(name) = outlets.lacking_readers(self.wait_readers) {
            let waiting = format!("waiting for {} reader(s) of {name:?}", self.wait_readers);
            notice(&waiting);
            let look = |slice: Duration| {
                while let Some(request) = control.try_next()? {
                    if request.method() == "stop" {
                        control.answer(request, Ok(serde_json::json!({})));
                        return Err(Interrupted.into());
                    }
                    control.answer(request, Err(Fault::new(Fault::BUSY, &waiting)));
                }
                std::thread::sleep(slice.min(Duration::from_millis(2)));
                Ok((outlets.lacking_readers(self.wait_readers) != Some(name)).then_some(()))
            };
            context.wait(self.timeout, look).context("too few readers came")?;
        }
        Ok(())
    }

    /// Plays until the end, or until the user ends it.
    fn control(&self, context: &Context, control: &mut Control, player: &mut Player) -> Result<()> {
        let mut keys = Keys::open(self.step);
        if keys.is_terminal() {
            notice("space pauses, Enter steps, ← and → seek, ↑ and ↓ set the speed, and q ends");
        } else if self.step {
            notice(format_args!(
                "paused; a line of input or `hivesync call {} step` goes on",
                control.name()
            ));
        }
        let mut progress = Progress::new();
        let mut stall = Stall { progress: None, since: Instant::now(), is_reported: false };
        // A request is answered when it has taken effect.
        let mut unanswered: Vec<Request> = Vec::new();
        let mut has_ended = false;
        while !has_ended && !context.is_interrupted() {
            has_ended = player.play(SLICE)?;
            // Each key has its effect before the next, unless a node holds that up.
            let takes_key = !player.is_busy() || player.status().awaited.is_some();
            let mut commands = Vec::from_iter(takes_key.then(|| keys.try_next()).flatten());
            // Keys from a script cannot take it back from its end, and must be able to end it.
            let steps_on = commands.contains(&Command::Step(1)) && !keys.is_terminal();
            has_ended |=
                (steps_on || keys.are_used_up()) && !self.repeats && is_paused_at_end(player);
            while let Some(request) = control.try_next()? {
                match Command::of_request(request.method(), request.arguments()) {
                    Ok(Command::Status) => {
                        control.answer(request, Ok(status_json(&player.status())))
                    }
                    Ok(command) => {
                        commands.push(command);
                        unanswered.push(request);
                    }
                    Err(problem) => {
                        control.answer(request, Err(Fault::new(Fault::BAD_REQUEST, problem)))
                    }
                }
            }
            has_ended |= commands.contains(&Command::Stop);
            commands.into_iter().for_each(|command| command.apply(player));
            if has_ended || !player.is_busy() {
                for request in unanswered.drain(..) {
                    control.answer(request, Ok(status_json(&player.status())));
                }
            }
            stall.check(player, self.timeout)?;
            progress.show(|| status_line(&player.status()));
        }
        Ok(())
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let (options, playback) = (self.table_options()?, self.playback());
        // Each file and each stream takes a few.
        let _ = raise_file_limit();
        let recording = Recording::open(&self.files, &self.hints.to_hints(), self.text_needs())?;
        recording.notices().for_each(|(file, text)| notice(format_args!("{file:?}: {text}")));
        ensure!(
            recording.streams().iter().any(|stream| stream.messages > 0),
            "cannot play {:?}: it has no ticks or other messages",
            self.files[0]
        );
        let routes =
            self.routing().routes(recording.streams()).map_err(|error| Usage(error.to_string()))?;
        announce(&recording, &routes, &playback)?;

        let node = context.join("play")?;
        let mut control = Control::join(context, self.name.as_deref(), "player", METHODS)?;
        let outlets = Outlets::open(&node, &context.hive, recording.streams(), routes, options)?;
        context.end_gracefully();
        context.end_gracefully_on_hangup()?;
        self.await_readers(context, &mut control, &outlets)?;
        let mut player = Player::new(&node, recording, outlets, playback)?;
        self.control(context, &mut control, &mut player)?;
        notice(summary(&player.outlets().played()));
        Ok(())
    }
}

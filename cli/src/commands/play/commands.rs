//! What keys and requests can tell a replay.

use std::time::Duration;

use hivesync_recording::play::{Player, Status};
use serde_json::{Value as Json, json};

use crate::context::{length_of_time, positive};

pub const METHODS: &[(&str, &str)] = &[
    ("pause", "Pauses"),
    ("resume", "Resumes"),
    ("step", "Pauses, and plays one message, or the given number"),
    ("seek", "Goes to a time after the start, such as 12.5 or 1m30s, or by +5 or -5"),
    ("speed", "Plays the given number of times faster than recorded"),
    ("status", "Gives the position, the speed, and whether it is paused"),
    ("stop", "Ends the replay"),
];

/// The speeds between which keys change it.
const KEY_SPEEDS: (f64, f64) = (1.0 / 1024.0, 1024.0);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Command {
    SetPaused(bool),
    TogglePause,
    Step(u64),
    SeekTo(Duration),
    SeekAhead(Duration),
    SeekBack(Duration),
    SetSpeed(f64),
    MultiplySpeed(f64),
    Status,
    Stop,
}

/// Parses a time after a recording's start: seconds, or with units.
pub fn offset(text: &str) -> Result<Duration, String> {
    length_of_time(text)
        .ok_or_else(|| "give a time after the recording's start, such as 12.5 or 1m30s".into())
}

impl Command {
    pub fn of_request(method: &str, arguments: &[u8]) -> Result<Self, String> {
        let text = String::from_utf8_lossy(arguments);
        Ok(match (method, text.trim()) {
            ("pause", _) => Self::SetPaused(true),
            ("resume", _) => Self::SetPaused(false),
            ("step", "") => Self::Step(1),
            ("step", count) => {
                Self::Step(count.parse().or(Err("give a number of messages, such as 10"))?)
            }
            ("seek", time) => match time.split_at_checked(1) {
                Some(("+", span)) => Self::SeekAhead(offset(span)?),
                Some(("-", span)) => Self::SeekBack(offset(span)?),
                _ => Self::SeekTo(offset(time)?),
            },
            ("speed", speed) => Self::SetSpeed(positive(speed)?),
            ("stop", _) => Self::Stop,
            _ => Self::Status,
        })
    }

    pub fn apply(self, player: &mut Player) {
        let Status { position, speed, is_paused, .. } = player.status();
        match self {
            Self::SetPaused(is_paused) => player.set_paused(is_paused),
            Self::TogglePause => player.set_paused(!is_paused),
            Self::Step(messages) => player.step(messages),
            Self::SeekTo(position) => player.seek(position),
            Self::SeekAhead(span) => player.seek(position.saturating_add(span)),
            Self::SeekBack(span) => player.seek(position.saturating_sub(span)),
            Self::SetSpeed(speed) => player.set_speed(speed),
            Self::MultiplySpeed(by) => {
                player.set_speed((speed * by).clamp(KEY_SPEEDS.0, KEY_SPEEDS.1))
            }
            Self::Status | Self::Stop => {}
        }
    }
}

pub fn status_json(status: &Status) -> Json {
    json!({
        "position": status.position.as_secs_f64(),
        "end": status.end.as_secs_f64(),
        "speed": status.speed,
        "paused": status.is_paused,
        "waits_for": status.awaited,
    })
}

pub fn status_line(status: &Status) -> String {
    let state = if status.is_paused { "paused" } else { "playing" };
    let (position, end) = (status.position.as_secs_f64(), status.end.as_secs_f64());
    format!("{state} at {position:.3} s of {end:.3} s, speed {}", status.speed)
}

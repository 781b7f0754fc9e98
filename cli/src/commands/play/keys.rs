//! Reads the keys that control a replay.

use std::collections::VecDeque;
use std::io::{IsTerminal, stdin};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{LocalModes, OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

use super::commands::Command;

const SEEK_STEP: Duration = Duration::from_secs(5);

/// Each key as a terminal sends it. Arrows have two forms.
const KEYS: &[(&[&str], Command)] = &[
    (&[" "], Command::TogglePause),
    (&["s\n", "s", "\n"], Command::Step(1)),
    (&["\x1b[C", "\x1bOC"], Command::SeekAhead(SEEK_STEP)),
    (&["\x1b[D", "\x1bOD"], Command::SeekBack(SEEK_STEP)),
    (&["\x1b[A", "\x1bOA", "+"], Command::MultiplySpeed(2.0)),
    (&["\x1b[B", "\x1bOB", "-"], Command::MultiplySpeed(0.5)),
    (&["q"], Command::Stop),
];

#[derive(Debug)]
pub struct Keys {
    is_open: bool,
    /// How the terminal was set before, if standard input is one.
    original: Option<Termios>,
    typed: VecDeque<Command>,
    has_had_input: bool,
}

/// A job in the background would be stopped for touching its terminal.
fn is_in_foreground() -> bool {
    tcgetpgrp(stdin()).is_ok_and(|group| group == rustix::process::getpgrp())
}

impl Keys {
    /// Takes keys from a terminal whose output this process has too. Anything else on standard input
    /// may be meant for a script around this command, and is read only if it `takes_any_input`.
    pub fn open(takes_any_input: bool) -> Self {
        let is_terminal = stdin().is_terminal();
        let is_interactive = is_terminal
            && is_in_foreground()
            && (takes_any_input || std::io::stderr().is_terminal());
        let original = if is_interactive { tcgetattr(stdin()).ok() } else { None };
        Self {
            is_open: original.is_some() || (takes_any_input && !is_terminal),
            original,
            typed: VecDeque::new(),
            has_had_input: false,
        }
    }

    pub fn is_terminal(&self) -> bool {
        self.original.is_some()
    }

    /// Has the terminal pass on each key at once. A shell undoes that while the job is suspended.
    fn take_terminal(&self) {
        let modes = LocalModes::ICANON | LocalModes::ECHO;
        if let Ok(mut settings) = tcgetattr(stdin())
            && settings.local_modes.intersects(modes)
        {
            settings.local_modes -= modes;
            let _ = tcsetattr(stdin(), OptionalActions::Now, &settings);
        }
    }

    fn read(&mut self) {
        if self.is_terminal() {
            if !is_in_foreground() {
                return;
            }
            self.take_terminal();
        }
        let input = stdin();
        if !matches!(
            poll(&mut [PollFd::new(&input, PollFlags::IN)], Some(&Timespec::default())),
            Ok(1)
        ) {
            return;
        }
        let mut buffer = [0; 256];
        let len = rustix::io::read(&input, &mut buffer).unwrap_or(0);
        self.is_open = len > 0;
        self.has_had_input |= len > 0;
        let mut rest = &buffer[..len];
        while !rest.is_empty() {
            let mut keys = KEYS
                .iter()
                .flat_map(|(forms, command)| forms.iter().map(move |form| (form, command)));
            let key = keys.find(|(form, _)| rest.starts_with(form.as_bytes()));
            self.typed.extend(key.map(|(_, command)| command));
            rest = &rest[key.map_or(1, |(form, _)| form.len())..];
        }
    }

    /// Whether the input has had keys, and has ended.
    pub fn are_used_up(&self) -> bool {
        self.has_had_input && !self.is_open && self.typed.is_empty()
    }

    /// The command of the next key, if one has been typed.
    pub fn try_next(&mut self) -> Option<Command> {
        if self.is_open && self.typed.is_empty() {
            self.read();
        }
        self.typed.pop_front()
    }
}

impl Drop for Keys {
    fn drop(&mut self) {
        if let Some(original) = self.original.as_ref().filter(|_| is_in_foreground()) {
            let _ = tcsetattr(stdin(), OptionalActions::Now, original);
        }
    }
}

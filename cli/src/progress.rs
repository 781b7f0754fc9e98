//! How far a long command has come.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::output::notice;

/// One line that is rewritten on a terminal, and elsewhere a notice now and then.
#[derive(Debug)]
pub struct Progress {
    is_terminal: bool,
    shown_at: Instant,
    is_showing: bool,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            is_terminal: io::stderr().is_terminal(),
            shown_at: Instant::now(),
            is_showing: false,
        }
    }

    pub fn show(&mut self, text: impl FnOnce() -> String) {
        if self.shown_at.elapsed()
            < Duration::from_millis(if self.is_terminal { 200 } else { 10_000 })
        {
            return;
        }
        self.shown_at = Instant::now();
        self.is_showing = self.is_terminal;
        // The cursor goes back, so that a notice overwrites the line.
        if self.is_terminal {
            _ = write!(io::stderr(), "{}\x1b[K\r", text())
        } else {
            notice(text())
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_showing {
            let _ = write!(io::stderr(), "\x1b[K");
        }
    }
}

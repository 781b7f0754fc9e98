//! The terminal: a title, lines that scroll, and the keys.

use std::io::{self, IsTerminal};
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::{Constraint, Layout};
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use crate::context::{Context, Interrupted};
use crate::output::printable;

/// Whether there is a terminal to draw on and to take keys from.
pub fn is_possible() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

/// What a screen shows.
pub trait View {
    /// Takes a new look. `shown` are the lines that were last on the screen.
    fn sample(&mut self, shown: Range<usize>) -> Result<()>;

    fn title(&self) -> String;

    /// How many lines scroll.
    fn len(&self) -> usize;

    /// Any that stay at the top, and then those of `shown`.
    fn lines(&self, shown: Range<usize>, width: usize) -> Vec<Line<'static>>;
}

/// Gives the terminal back as it was.
struct Screen {
    terminal: DefaultTerminal,
    shown: Range<usize>,
    is_paused: bool,
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = ratatui::try_restore();
    }
}

impl Screen {
    fn draw(&mut self, view: &impl View) -> io::Result<()> {
        let drawn = self.terminal.draw(|frame| {
            let parts = [Constraint::Length(2), Constraint::Fill(1), Constraint::Length(1)];
            let [top, body, bottom] = Layout::vertical(parts).areas(frame.area());
            let width = body.width.into();
            let room = usize::from(body.height).saturating_sub(view.lines(0..0, width).len());
            let first = self.shown.start.min(view.len().saturating_sub(room));
            self.shown = first..view.len().min(first + room);
            let mut keys = format!(
                "q quit   space {}",
                if self.is_paused { "go on (paused)" } else { "pause" }
            );
            if self.shown.len() < view.len() {
                keys +=
                    &format!("   ↑↓ lines {} to {} of {}", first + 1, self.shown.end, view.len());
            }
            frame.render_widget(printable(&view.title()).into_owned().bold(), top);
            frame.render_widget(Paragraph::new(view.lines(self.shown.clone(), width)), body);
            frame.render_widget(keys.dim(), bottom);
        });
        drawn.map(drop)
    }

    fn obey(&mut self, event: &Event) -> Result<()> {
        let Some(key) = event.as_key_press_event() else { return Ok(()) };
        let (first, page) = (self.shown.start, self.shown.len());
        self.shown.start = match key.code {
            KeyCode::Char('q') | KeyCode::Esc => return Err(Interrupted.into()),
            KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => {
                return Err(Interrupted.into());
            }
            KeyCode::Up | KeyCode::Char('k') => first.saturating_sub(1),
            KeyCode::Down | KeyCode::Char('j') => first + 1,
            KeyCode::PageUp => first.saturating_sub(page),
            KeyCode::PageDown => first + page,
            KeyCode::Home => 0,
            KeyCode::End => usize::MAX,
            other => {
                self.is_paused ^= other == KeyCode::Char(' ');
                first
            }
        };
        Ok(())
    }
}

/// Shows `view`, sampled every `period`, until it fails or the user ends it.
pub fn show(context: &Context, view: &mut impl View, period: Duration) -> Result<()> {
    context.end_gracefully();
    let terminal = ratatui::try_init().context("cannot draw on this terminal")?;
    let mut screen = Screen { terminal, shown: 0..0, is_paused: false };
    let mut sampled_at = None::<Instant>;
    loop {
        if sampled_at.is_none_or(|time| time.elapsed() >= period) {
            sampled_at = Some(Instant::now());
            if !screen.is_paused {
                view.sample(screen.shown.clone())?;
            }
        }
        screen.draw(view)?;
        let left = period.saturating_sub(sampled_at.map_or(period, |time| time.elapsed()));
        match context.wait(Some(left), |slice| Ok(event::poll(slice)?.then_some(()))) {
            Ok(()) => screen.obey(&event::read()?)?,
            Err(error) if matches!(error.downcast_ref(), Some(hivesync::Error::TimedOut)) => {}
            Err(error) => return Err(error),
        }
    }
}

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
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::context::{Context, Interrupted};
use crate::output::printable;

/// The columns that an arrow scrolls.
const STEP: usize = 16;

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
    /// How many columns are scrolled off to the left.
    left: usize,
    is_paused: bool,
}

/// Marks each end at which it cuts, so that no part of a number passes for the whole.
fn window(text: &str, left: usize, width: usize) -> String {
    let mut end = 0;
    let is_cut = text.width() > left + width;
    let columns = left + usize::from(left > 0)..=(left + width).saturating_sub(is_cut.into());
    let kept = text.chars().filter(|it| {
        let start = end;
        end += it.width().unwrap_or(0);
        columns.contains(&start) && columns.contains(&end)
    });
    let mark = |is_there: bool| is_there.then_some('…').into_iter();
    mark(left > 0 && !text.is_empty()).chain(kept).chain(mark(is_cut)).collect()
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
            let lines = view.lines(self.shown.clone(), width);
            let hidden_width =
                lines.iter().map(Line::width).max().unwrap_or(0).saturating_sub(width);
            self.left = self.left.min(hidden_width);
            keys += if hidden_width > 0 { "   ←→ more" } else { "" };
            let lines = lines.into_iter().map(|line| {
                let style =
                    line.spans.iter().fold(line.style, |style, span| style.patch(span.style));
                Line::styled(window(&line.to_string(), self.left, width), style)
            });
            frame.render_widget(window(&printable(&view.title()), 0, width).bold(), top);
            frame.render_widget(Paragraph::new(lines.collect::<Vec<_>>()), body);
            frame.render_widget(keys.dim(), bottom);
        });
        drawn.map(drop)
    }

    fn handle_key(&mut self, event: &Event) -> Result<()> {
        let Some(key) = event.as_key_press_event() else { return Ok(()) };
        let first = self.shown.start;
        let page = self.shown.len();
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
            KeyCode::Left | KeyCode::Char('h') => {
                self.left = self.left.saturating_sub(STEP);
                first
            }
            KeyCode::Right | KeyCode::Char('l') => {
                self.left += STEP;
                first
            }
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
    let mut screen = Screen { terminal, shown: 0..0, left: 0, is_paused: false };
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
            Ok(()) => screen.handle_key(&event::read()?)?,
            Err(error) if matches!(error.downcast_ref(), Some(hivesync::Error::TimedOut)) => {}
            Err(error) => return Err(error),
        }
    }
}

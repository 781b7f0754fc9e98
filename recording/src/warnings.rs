//! Warns of each trouble once, however often it comes back.

use std::collections::HashSet;
use std::fmt::Display;

/// Further warnings are dropped, as nobody would read them.
const MAX_WARNINGS: usize = 1000;

#[derive(Debug, Default)]
pub(crate) struct Warnings {
    subjects: HashSet<String>,
}

impl Warnings {
    /// Warns unless there has been a warning about this subject.
    pub fn once_about(&mut self, subject: &str, warning: impl Display) {
        if self.subjects.len() < MAX_WARNINGS && !self.subjects.contains(subject) {
            self.subjects.insert(subject.into());
            tracing::warn!("{warning}");
        }
    }

    pub fn once(&mut self, warning: impl Display) {
        let text = warning.to_string();
        self.once_about(&text, &text);
    }
}

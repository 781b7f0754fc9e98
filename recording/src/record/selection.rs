//! Which streams a recorder wants, and which of its patterns have matched any.

use hivesync::policy::events;

use crate::Pattern;
use crate::stream::StreamKind;

#[derive(Debug)]
pub struct Selection {
    patterns: Vec<(Pattern, bool)>,
    excluded: Vec<(Pattern, bool)>,
}

/// Whether any of the patterns matches. Each that does is marked.
fn mark(patterns: &mut [(Pattern, bool)], matches: impl Fn(&Pattern) -> bool) -> bool {
    let mut is_matched = false;
    for (_, has_matched) in patterns.iter_mut().filter(|it| matches(&it.0)) {
        (*has_matched, is_matched) = (true, true);
    }
    is_matched
}

impl Selection {
    pub fn new(patterns: &[Pattern], excluded: &[Pattern]) -> Self {
        let unmarked =
            |patterns: &[Pattern]| patterns.iter().map(|it| (it.clone(), false)).collect();
        Self { patterns: unmarked(patterns), excluded: unmarked(excluded) }
    }

    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.patterns.iter().map(|it| &it.0)
    }

    /// Whether a stream would be wanted, if it existed.
    pub fn would_take(&self, name: &str, kind: StreamKind) -> bool {
        self.patterns().any(|pattern| selects(pattern, name, kind))
            && !self.excluded.iter().any(|it| it.0.matches(name, kind))
    }

    /// Whether a stream that exists is wanted.
    pub fn takes(&mut self, name: &str, kind: StreamKind) -> bool {
        // The topic that carries ephemeral events would record those a second time.
        let is_internal =
            kind == StreamKind::Topic && name.rsplit(':').next() == Some(events::TOPIC);
        !is_internal
            && mark(&mut self.patterns, |pattern| selects(pattern, name, kind))
            && !mark(&mut self.excluded, |pattern| pattern.matches(name, kind))
    }

    pub fn unmatched(&self) -> impl Iterator<Item = &Pattern> {
        self.patterns.iter().filter(|it| !it.1).map(|it| &it.0)
    }

    pub fn unmatched_exclusions(&self) -> impl Iterator<Item = &Pattern> {
        self.excluded.iter().filter(|it| !it.1).map(|it| &it.0)
    }
}

/// A peer's data costs its link, so only a pattern with a `:` takes any.
fn selects(pattern: &Pattern, name: &str, kind: StreamKind) -> bool {
    pattern.matches(name, kind) && name.contains(':') == pattern.peer().is_some()
}

//! Which of a recording's streams are played, and into what.

use std::collections::HashMap;
use std::fmt::{self, Display};

use crate::Pattern;
use crate::stream::{Stream, StreamKind};

/// How many names an error lists.
const MAX_LISTED: usize = 20;

/// What the user has chosen.
#[derive(Debug, Clone, Default)]
pub struct Routing {
    /// If there are any, only what they match is played.
    pub only: Vec<Pattern>,
    /// What is left out.
    pub excluded: Vec<Pattern>,
    /// Topics whose samples become the ticks of a table.
    pub as_table: Vec<Pattern>,
    /// Topics that become bulk topics.
    pub bulk: Vec<Pattern>,
    /// Names in the recording, each with its name in the hive.
    pub renames: Vec<(String, String)>,
    /// Plays one table alone, under this name.
    pub table: Option<String>,
    /// Which one, if it is not the only one and has another name.
    pub recorded_table: Option<String>,
}

/// Where one stream goes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Route {
    /// Its name in the hive.
    pub name: String,
    /// What it becomes there.
    pub kind: StreamKind,
}

/// The choices do not fit the recording.
#[derive(Debug)]
pub struct RoutingError(String);

impl Display for RoutingError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for RoutingError {}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.collect();
    match names.split_at_checked(MAX_LISTED) {
        Some((first, rest)) if !rest.is_empty() => format!("{first:?} and {} more", rest.len()),
        _ => format!("{names:?}"),
    }
}

fn has_samples(stream: &Stream) -> bool {
    matches!(stream.kind, StreamKind::Topic | StreamKind::Bulk)
}

fn any_matches(patterns: &[Pattern], stream: &Stream) -> bool {
    patterns.iter().any(|pattern| pattern.matches(&stream.name, stream.kind))
}

fn is_named(stream: &Stream, name: &str) -> bool {
    stream.name == name.strip_prefix('/').unwrap_or(name)
}

impl Routing {
    /// A misspelt pattern would silently play too little or too much.
    fn check_patterns(&self, streams: &[Stream]) -> Result<(), RoutingError> {
        let all = || listed(streams.iter().map(|stream| &*stream.name));
        let refuse = |flag: &str, given: &dyn Display, what: &str| {
            RoutingError(format!(
                "{flag} {given} matches {what} of the recording, which has {}",
                all()
            ))
        };
        let matches =
            |pattern: &Pattern, stream: &Stream| pattern.matches(&stream.name, stream.kind);
        for pattern in &self.only {
            if !streams.iter().any(|stream| matches(pattern, stream)) {
                return Err(refuse("--only", pattern, "nothing"));
            }
        }
        for (flag, patterns) in [("--as-table", &self.as_table), ("--bulk", &self.bulk)] {
            for pattern in patterns {
                let can_be =
                    |stream: &&Stream| has_samples(stream) || stream.kind == StreamKind::Table;
                if !streams.iter().filter(can_be).any(|stream| matches(pattern, stream)) {
                    return Err(refuse(flag, pattern, "no topic"));
                }
            }
        }
        for (old, _) in &self.renames {
            if !streams.iter().any(|stream| is_named(stream, old)) {
                return Err(refuse("--rename", &format_args!("{old:?}"), "nothing"));
            }
        }
        for pattern in &self.excluded {
            if !streams.iter().any(|stream| matches(pattern, stream)) {
                tracing::warn!("--exclude {pattern} matches nothing of the recording");
            }
        }
        Ok(())
    }

    fn route_of(&self, stream: &Stream) -> Option<Route> {
        let is_chosen = self.only.is_empty() || any_matches(&self.only, stream);
        if !is_chosen || any_matches(&self.excluded, stream) || stream.messages == 0 {
            return None;
        }
        let renamed = self.renames.iter().find(|rename| is_named(stream, &rename.0));
        // A peer's data cannot be written under its name, and a replay must not reach that peer.
        let name = renamed.map_or(&stream.name, |rename| &rename.1).replace(':', "/");
        let kind = match has_samples(stream) {
            true if any_matches(&self.as_table, stream) => StreamKind::Table,
            true if any_matches(&self.bulk, stream) => StreamKind::Bulk,
            _ => stream.kind,
        };
        Some(Route { name, kind })
    }

    fn keep_one_table(
        &self,
        table: &str,
        streams: &[Stream],
        routes: &mut [Option<Route>],
    ) -> Result<(), RoutingError> {
        let is_table =
            |index: &usize| routes[*index].as_ref().is_some_and(|it| it.kind == StreamKind::Table);
        let tables: Vec<_> = (0..streams.len()).filter(is_table).collect();
        let chosen = match (&tables[..], &self.recorded_table) {
            ([], _) => {
                let problem =
                    "--table needs a table, and there is none; --as-table makes one of a topic";
                return Err(RoutingError(problem.into()));
            }
            ([only], None) => Some(only),
            (_, given) => {
                let wanted = given.as_deref().unwrap_or(table);
                tables.iter().find(|&&index| is_named(&streams[index], wanted))
            }
        };
        let chosen = *chosen.ok_or_else(|| {
            RoutingError(format!(
                "the recording has the tables {}; give one of them as --recorded-table, or no --table",
                listed(tables.iter().map(|&index| &*streams[index].name))
            ))
        })?;
        routes.fill(None);
        routes[chosen] = Some(Route { name: table.into(), kind: StreamKind::Table });
        Ok(())
    }

    /// The route of each stream, if it is played.
    pub fn routes(&self, streams: &[Stream]) -> Result<Vec<Option<Route>>, RoutingError> {
        self.check_patterns(streams)?;
        let mut routes: Vec<_> = streams.iter().map(|stream| self.route_of(stream)).collect();
        if routes.iter().all(Option::is_none) {
            return Err(RoutingError("--only and --exclude leave nothing to play".into()));
        }
        if let Some(table) = &self.table {
            self.keep_one_table(table, streams, &mut routes)?;
        }
        let mut tables = HashMap::new();
        for (stream, route) in streams.iter().zip(&routes) {
            let Some(Route { name, kind: StreamKind::Table }) = route else { continue };
            if name.is_empty() {
                return Err(RoutingError("a text file names no table; give --table T".into()));
            }
            if let Some(other) = tables.insert(name, &stream.name) {
                return Err(RoutingError(format!(
                    "both {other:?} and {:?} would be the table {name:?}; give --rename or --exclude",
                    stream.name
                )));
            }
        }
        Ok(routes)
    }
}

//! Finds fields by name in every table and typed topic, without reading any of their data.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use hivesync::dynamic::{Entry, EntryKind};
use hivesync::{FieldSpec, Node};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use crate::json;
use crate::limits::MAX_SEARCH_RESULTS;
use crate::overview::Rows;
use crate::rights::Rights;

/// How long one search may spend on describing things. The next one goes on from there.
const DESCRIBING_TIME: Duration = Duration::from_millis(300);
const PEER_TIMEOUT: Duration = Duration::from_secs(2);
/// A description is fetched again after this long, since fields can change while their number stays.
const MAX_AGE: Duration = Duration::from_secs(120);

#[derive(Debug)]
struct Described {
    /// What the overview said of its writers and type. If that changes, so may the fields.
    signature: [Json; 3],
    at: Instant,
    /// Each field, after its name and unit in lower case.
    fields: Vec<(String, FieldSpec)>,
}

#[derive(Debug, Default)]
pub struct FieldIndex(Mutex<HashMap<Entry, Described>>);

fn describe(node: &Node, entry: &Entry, signature: [Json; 3]) -> Described {
    let fields = node.describe(entry, PEER_TIMEOUT).map(|it| it.fields()).unwrap_or_default();
    let with_text = |field: FieldSpec| {
        (format!("{} {}", field.name(), field.unit().unwrap_or_default()).to_lowercase(), field)
    };
    Described { signature, at: Instant::now(), fields: fields.into_iter().map(with_text).collect() }
}

/// The tables and topics that can be described now. This hive's come first, since they are quick.
fn searchable(rows: &Rows) -> Vec<(Entry, [Json; 3])> {
    let entries = rows.iter().filter_map(|(key, row)| {
        let kind = EntryKind::named(key.kind)?;
        let has_fields = matches!(kind, EntryKind::Table | EntryKind::Topic);
        let signature = ["fields", "writers", "types"].map(|member| row[member].clone());
        let entry = Entry::new(kind, &key.name);
        (has_fields && row["condition"] != "unreachable").then_some((entry, signature))
    });
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(|(entry, _)| entry.name.contains(':'));
    entries
}

impl FieldIndex {
    /// Describes what is new, and returns whether there was time for all of it.
    fn refresh(&self, node: &Node, entries: &[(Entry, [Json; 3])]) -> bool {
        let started = Instant::now();
        for (entry, signature) in entries {
            let is_fresh = |it: &Described| it.signature == *signature && it.at.elapsed() < MAX_AGE;
            if self.0.lock().get(entry).is_some_and(is_fresh) {
                continue;
            }
            if started.elapsed() > DESCRIBING_TIME {
                return false;
            }
            // Not under the lock, since a peer may be slow.
            let described = describe(node, entry, signature.clone());
            self.0.lock().insert(entry.clone(), described);
        }
        self.0.lock().retain(|_, described| described.at.elapsed() < MAX_AGE);
        true
    }

    /// The fields that have every word of `query` in their name, their unit or their owner's name.
    /// Those that are named in full come first.
    pub fn search(&self, node: &Node, rows: &Rows, query: &str, rights: &Rights) -> Json {
        let mut entries = searchable(rows);
        entries.retain(|(entry, _)| rights.check_read(entry).is_ok());
        let is_complete = self.refresh(node, &entries);

        let query = query.to_lowercase();
        let index = self.0.lock();
        let (mut named, mut others) = (Vec::new(), Vec::new());
        let mut total = 0;
        for (entry, _) in &entries {
            let name = entry.name.to_lowercase();
            let words: Vec<_> = query.split_whitespace().filter(|it| !name.contains(it)).collect();
            let fields = index.get(entry).map_or(&[][..], |described| &described.fields);
            for (_, field) in
                fields.iter().filter(|it| words.iter().all(|word| it.0.contains(word)))
            {
                total += 1;
                let is_named =
                    query.split_whitespace().any(|it| it.eq_ignore_ascii_case(field.name()));
                let results = if is_named { &mut named } else { &mut others };
                if results.len() < MAX_SEARCH_RESULTS {
                    let field = json::field(field);
                    results.push(
                        json!({ "kind": entry.kind.name(), "name": entry.name, "field": field }),
                    );
                }
            }
        }
        let results: Vec<_> = named.into_iter().chain(others).take(MAX_SEARCH_RESULTS).collect();
        json!({ "results": results, "total": total, "complete": is_complete })
    }
}

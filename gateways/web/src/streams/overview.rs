//! The overview: first all its rows, and then those that have changed.

use std::sync::Arc;
use std::time::Duration;

use hivesync::dynamic::EntryKind;
use serde_json::{Value as Json, json};

use super::stream::Stream;
use crate::batch::Records;
use crate::overview::{Key, Rows, Viewer};
use crate::rights::Rights;
use crate::shared::Shared;

#[derive(Debug)]
pub struct OverviewStream {
    viewer: Viewer,
    rights: Rights,
    sent: Option<Arc<Rows>>,
}

impl OverviewStream {
    pub fn open(shared: &Shared, rights: &Rights) -> Self {
        Self { viewer: shared.overview.view(), rights: rights.clone(), sent: None }
    }

    fn may_see(&self, key: &Key) -> bool {
        match EntryKind::named(key.kind) {
            Some(kind) => self.rights.may_read(kind, &key.name),
            None if key.kind == "link" => self.rights.allows("link", &key.name, "read"),
            None => key.kind == "clock" || self.rights.allows(key.kind, "all", "read"),
        }
    }

    /// The row without the names of nodes that the client may not see.
    fn visible_part(&self, row: &Json) -> Json {
        let mut row = row.clone();
        for member in ["writers", "readers"] {
            if let Some(Json::Array(nodes)) = row.get_mut(member) {
                let may_see = |name| self.rights.may_read(EntryKind::Node, name);
                let visible = nodes.iter().filter(|node| node.as_str().is_some_and(may_see));
                *nodes = visible.cloned().collect();
            }
        }
        row
    }
}

impl Stream for OverviewStream {
    fn period(&self) -> Duration {
        Duration::from_millis(100)
    }

    fn update(&mut self, out: &mut Records<'_>) {
        let Some(rows) = self.viewer.rows() else { return };
        if self.sent.as_ref().is_some_and(|sent| Arc::ptr_eq(sent, &rows)) {
            return;
        }
        let is_first = self.sent.is_none();
        let before = self.sent.replace(rows.clone()).unwrap_or_default();
        let is_new = |key, row| before.get(key).is_none_or(|old| !Arc::ptr_eq(old, row));
        let changed = rows.iter().filter(|(key, row)| is_new(*key, *row) && self.may_see(key));
        let changed: Vec<_> = changed.map(|(_, row)| self.visible_part(row)).collect();
        let removed = before.keys().filter(|key| !rows.contains_key(key) && self.may_see(key));
        let removed: Vec<_> =
            removed.map(|key| json!({ "kind": key.kind, "name": key.name })).collect();
        if is_first || !changed.is_empty() || !removed.is_empty() {
            out.note(&json!({ "first": is_first, "changed": changed, "removed": removed }));
        }
    }
}

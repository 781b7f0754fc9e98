//! The overview's rows as JSON.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hivesync::dynamic::{EntryKind, Health};
use hivesync::survey::{LinkCounts, LinkInfo};
use serde_json::{Value as Json, json};

use crate::json::without_nulls;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub kind: &'static str,
    pub name: String,
}

/// A row that has not changed is the same `Arc` as in the survey before.
pub type Rows = BTreeMap<Key, Arc<Json>>;

/// What cannot be known of a peer's things while its link is down.
const UNREACHABLE: &str = "unreachable";

pub fn of_health(kind: EntryKind, health: &Health, is_reachable: bool) -> Json {
    let mut row = json!({
        "condition": if is_reachable { health.condition.name() } else { UNREACHABLE },
        "hz": if is_reachable { health.hz } else { 0.0 },
        "losses": health.losses,
        "losing": health.is_losing && is_reachable,
    });
    if kind == EntryKind::Node {
        row["capabilities"] = json!(health.capabilities);
        row["takesRequests"] = health.takes_requests.into();
        return row;
    }
    row["silence"] = json!(health.silence.filter(|_| is_reachable).map(|it| it.as_secs()));
    row["writers"] = json!(health.writers);
    row["readers"] = json!(health.readers);
    row["fields"] = health.fields.into();
    row["types"] = json!(health.types);
    without_nulls(row)
}

/// `before` are the link's counts of `elapsed` ago.
pub fn of_link(link: &LinkInfo, before: &LinkCounts, elapsed: Duration) -> Json {
    let now = &link.counts;
    let rate = |count: fn(&LinkCounts) -> u64| {
        (count(now).saturating_sub(count(before)) as f64 / elapsed.as_secs_f64().max(1e-3)).round()
    };
    let lost = now.packets_lost.saturating_sub(before.packets_lost) as f64;
    let sent = now.packets_sent.saturating_sub(before.packets_sent) as f64;
    let state = match link.round_trip {
        Some(_) => "up",
        None if link.is_idle => "idle",
        None => "down",
    };
    without_nulls(json!({
        "state": state,
        "address": link.address,
        "problem": link.problem.as_ref().filter(|_| state == "down"),
        "roundTrip": link.round_trip.map(|it| it.as_secs_f64()),
        "clockOffset": link.clock_offset.map(|it| it.offset_ns as f64 / 1e9),
        "sentPerSecond": rate(|counts| counts.bytes_sent),
        "receivedPerSecond": rate(|counts| counts.bytes_received),
        "packetLoss": (lost / sent.max(1.0)).min(1.0),
        "counts": now.named().collect::<Json>(),
    }))
}

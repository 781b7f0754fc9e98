//! What a scan has skipped or assumed, and the notices that say so.

use super::catalog::Catalog;
use super::log_file::KNOWN_VERSION;
use super::timeline::Placed;

/// How many topics that are left out get a notice each.
const MAX_TOPIC_NOTICES: usize = 10;
/// A message that is played less late than this is not worth a notice.
const NOTABLE_DELAY_NS: i64 = 1_000_000_000;

#[derive(Debug, Default)]
pub(super) struct Findings {
    pub version: u8,
    pub dropouts: u64,
    pub dropout_ms: u64,
    pub damaged_stretches: u64,
    pub damaged_bytes: u64,
    pub first_damage_offset: Option<u64>,
    pub unknown_records: u64,
    pub is_cut_short: bool,
    played_early: u64,
    played_late: u64,
}

impl Findings {
    /// Counts a message that is not played at its timestamp.
    pub fn note_time(&mut self, placed: Placed, start_ns: Option<i64>) {
        let Some(time_ns) = placed.entry.time_ns() else { return };
        // Every log begins with messages from before its start.
        let is_initial = Some(placed.log_ns) == start_ns;
        if time_ns > placed.log_ns {
            self.played_early += 1;
        } else if placed.log_ns - time_ns > NOTABLE_DELAY_NS && !is_initial {
            self.played_late += 1;
        }
    }

    pub fn notices(&self, catalog: &Catalog) -> Vec<String> {
        let mut notices = topics_left_out(catalog);
        if self.version > KNOWN_VERSION {
            notices.push(format!(
                "the log has version {} of ULog, and is read as version {KNOWN_VERSION}",
                self.version
            ));
        }
        if self.is_cut_short {
            notices.push("the log is cut short; its unfinished last message is left out".into());
        }
        if let Some(offset) = self.first_damage_offset {
            notices.push(format!(
                "the log is damaged in {}, first at byte {offset}; {} left out, and the message \
                 just before a damaged place may have wrong values",
                counted(self.damaged_stretches, "place", "places"),
                counted(self.damaged_bytes, "byte is", "bytes are"),
            ));
        }
        if self.unknown_records > 0 {
            let records = counted(self.unknown_records, "message", "messages");
            notices.push(format!("left out {records} of an unknown type or topic"));
        }
        if self.dropouts > 0 {
            let dropouts = counted(self.dropouts, "dropout", "dropouts");
            let total_ms = self.dropout_ms;
            notices.push(format!("the logger lost messages in {dropouts}, {total_ms} ms in all"));
        }
        for (count, side) in [(self.played_early, "ahead of"), (self.played_late, "behind")] {
            if count > 0 {
                notices.push(format!(
                    "{} stamped far {side} the rest of the log, and played at the time of nearby \
                     messages instead",
                    counted(count, "message is", "messages are")
                ));
            }
        }
        notices
    }
}

fn counted(count: u64, singular: &str, plural: &str) -> String {
    format!("{count} {}", if count == 1 { singular } else { plural })
}

fn topics_left_out(catalog: &Catalog) -> Vec<String> {
    let mut each = catalog.topics.iter().filter_map(|topic| {
        let problem = topic.layout.as_ref().err()?;
        Some(format!("the topic {:?} is left out: {problem}", topic.name))
    });
    let mut notices: Vec<_> = each.by_ref().take(MAX_TOPIC_NOTICES).collect();
    let more = each.count() as u64;
    if more > 0 {
        notices.push(format!("{} left out too", counted(more, "more topic is", "more topics are")));
    }
    notices
}

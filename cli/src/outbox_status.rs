//! What waits in the hive's outbox, for `ls`.

use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use hivesync::policy::outbox::{Backlog, STATUS_TABLE, Status};
use hivesync::survey::Survey;
use serde_json::{Value as Json, json};

use crate::context::Context;
use crate::output::{self, Stdout};
use crate::units::{counted, size};

/// None unless an outbox runs. It joins the hive only if one does.
pub fn read(context: &Context, survey: &Survey) -> Result<Option<Status>> {
    let mut tables = survey.tables.iter();
    if !tables.any(|it| it.name == STATUS_TABLE && it.writer.is_some() && it.tick > 0) {
        return Ok(None);
    }
    Ok(Some(context.join("ls")?.reader::<Status>(STATUS_TABLE)?.latest()?.value))
}

fn age(backlog: &Backlog) -> Duration {
    let stored_at = SystemTime::UNIX_EPOCH + Duration::from_nanos(backlog.oldest_ns);
    stored_at.elapsed().unwrap_or_default()
}

pub fn to_json(status: &Status) -> Json {
    let backlogs = status.backlogs.iter().map(|it| {
        json!({
            "to": it.to, "messages": it.messages, "bytes": it.bytes,
            "age_ns": age(it).as_nanos() as u64, "state": it.state,
        })
    });
    json!({
        "kind": "outbox", "name": "outbox", "messages": status.messages, "bytes": status.bytes,
        "max_bytes": status.max_bytes, "delivered": status.delivered, "expired": status.expired,
        "refused": status.refused, "damaged": status.damaged, "backlogs": Vec::from_iter(backlogs),
    })
}

pub fn write(out: &mut Stdout, status: &Status) -> io::Result<()> {
    let Status { delivered, expired, refused, damaged, .. } = status;
    let [bytes, max_bytes] = [status.bytes, status.max_bytes].map(|bytes| size(bytes as f64));
    writeln!(
        out,
        "The outbox holds {} in {bytes} of {max_bytes}. So far {delivered} delivered, {expired} \
         expired, {refused} refused, {damaged} damaged.",
        counted(status.messages, "message")
    )?;
    if status.backlogs.is_empty() {
        return Ok(());
    }
    let rows = status.backlogs.iter().map(|it| {
        let oldest = humantime::format_duration(Duration::from_secs(age(it).as_secs()));
        let bytes = size(it.bytes as f64);
        [it.to.clone(), it.messages.to_string(), bytes, oldest.to_string(), it.state.clone()]
    });
    let headings = ["WAITING FOR", ">MESSAGES", ">SIZE", ">OLDEST", "STATE"];
    output::columns(out, headings, &Vec::from_iter(rows))
}

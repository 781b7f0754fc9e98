//! Checks of the hive's directory. They change nothing.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use hivesync::Hive;
use rustix::fs::{Access, access, statfs};

use super::{Finding, Status};
use crate::output::size;

const TMPFS_MAGIC: u64 = 0x0102_1994;

/// A registry and a few small nodes.
const LEAST_BYTES: u64 = 2 << 20;
/// Some fifty small nodes.
const COMFORTABLE_BYTES: u64 = 32 << 20;

pub fn examine(hive: &Hive) -> Vec<Finding> {
    let path = std::path::absolute(hive.path()).unwrap_or_else(|_| hive.path().into());
    let existing = path.ancestors().find(|path| path.exists()).unwrap_or(Path::new("/"));
    let mut findings = file_system(existing);
    findings.push(permissions(&path, existing));
    findings.push(contents(hive));
    findings
}

fn file_system(path: &Path) -> Vec<Finding> {
    let Ok(stat) = statfs(path) else { return Vec::new() };
    let [free, total] = [stat.f_bavail, stat.f_blocks].map(|blocks| blocks * stat.f_bsize as u64);
    let detail = format!("{} free of {} at {path:?}", size(free as f64), size(total as f64));
    let status = if free < LEAST_BYTES { Status::Fail } else { Status::Warn };
    let remedy = "run `hivesync clean`, or enlarge it: `docker run --shm-size=1g`, `mount -o remount,size=1g /dev/shm`";
    // A tmpfs without a size reports no blocks at all.
    let room =
        Finding::ok("room", detail).unless(total > 0 && free < COMFORTABLE_BYTES, status, remedy);
    let in_memory = stat.f_type as u64 == TMPFS_MAGIC;
    let kind = Finding::ok(
        "file_system",
        if in_memory { "tmpfs" } else { "not a tmpfs, so writing back to disk can stall a writer" },
    );
    vec![
        room,
        kind.unless(!in_memory, Status::Warn, "put the hive under /dev/shm or another tmpfs"),
    ]
}

fn permissions(path: &Path, existing: &Path) -> Finding {
    let (uid, gid, mode) =
        existing.metadata().map_or((0, 0, 0), |it| (it.uid(), it.gid(), it.mode() & 0o7777));
    let detail = format!("{existing:?} has uid {uid}, gid {gid}, mode {mode:o}");
    let usable = existing.is_dir() && access(existing, Access::WRITE_OK | Access::EXEC_OK).is_ok();
    let remedy =
        "run as its owner, choose another hive, or have the owner join with HIVESYNC_GROUP set";
    Finding::ok("permissions", detail)
        .unless(
            path == existing && mode & 0o002 != 0,
            Status::Warn,
            "anyone can tamper with it: `chmod o-w` it",
        )
        .unless(!usable, Status::Fail, remedy)
}

fn contents(hive: &Hive) -> Finding {
    match hive.survey() {
        Err(error) => Finding::ok("hive", error.to_string()).unless(
            true,
            Status::Fail,
            "do as that says, or choose another hive",
        ),
        Ok(survey) => {
            let nodes = survey.nodes.len();
            let tables = survey.tables.len();
            let topics = survey.topics.len();
            let counts = format!("{nodes} node(s), {tables} table(s), {topics} topic(s)");
            let detail = [vec![counts], survey.problems.clone()].concat().join("; ");
            Finding::ok("hive", detail).unless(
                !survey.problems.is_empty(),
                Status::Warn,
                "restart the writer, or run `hivesync clean`",
            )
        }
    }
}

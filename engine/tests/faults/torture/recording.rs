//! A recorder of the typed table, and a reader of the files that it leaves.

use std::fs;
use std::path::{Path, PathBuf};

use hivesync::{Node, Value};
use hivesync_recording::record::{FileFormat, Layout, Recorder, Settings, SplitLimit};
use hivesync_recording::stream::{Body, Need};
use hivesync_recording::{Hints, Needs, Pattern, Recording};
use hivesync_testkit::Cue;

use super::pace::{WAIT, keep_at};
use super::typed::{TABLE, text_at};

pub fn record(cue: &Cue, node: &Node, folder: &Path) {
    let settings = Settings {
        patterns: vec![Pattern::new(TABLE)],
        excluded: Vec::new(),
        max_messages: None,
        path: folder.join("run.mcap"),
        overwrites: false,
        format: FileFormat::Mcap,
        // Short files, so that kills also come while one is finished and the next is begun.
        layout: Layout::Split(SplitLimit::Time(2 * WAIT)),
        max_total_bytes: None,
    };
    let mut recorder = Recorder::start(node, &cue.hive, &settings).unwrap();
    keep_at(cue, || {
        let before = recorder.report().taken;
        recorder.wait().unwrap();
        recorder.take().unwrap();
        assert!(!recorder.is_done(), "it cannot write");
        recorder.report().taken != before
    });
}

/// Returns whether the file has a tick.
fn check(file: PathBuf) -> bool {
    // Its recorder was killed just after creating it.
    if fs::metadata(&file).unwrap().len() == 0 {
        return false;
    }
    let mut recording = Recording::open(&[file], &Hints::default(), Needs::default()).unwrap();
    recording.seek(i64::MIN, &vec![Need::Following; recording.streams().len()]).unwrap();
    let mut last = 0;
    while let Some(message) = recording.next_message().unwrap() {
        let Body::Row(row) = message.body else { panic!("{message:?}") };
        let tick = message.time_ns as u64;
        assert_eq!((row.numbers[0], &row.others[1]), (Value::U64(tick), &text_at(tick).into()));
        assert!(std::mem::replace(&mut last, tick) < tick, "tick {tick} is out of order");
    }
    last > 0
}

/// Checks and removes every file but the newest, which may still be written.
pub fn audit(cue: &Cue, folder: &Path) {
    keep_at(cue, || {
        let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let mut files: Vec<_> = paths.collect();
        files.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
        let [oldest, _, ..] = &files[..] else {
            std::thread::sleep(WAIT);
            return false;
        };
        let has_ticks = check(oldest.clone());
        fs::remove_file(oldest).unwrap();
        has_ticks
    });
}

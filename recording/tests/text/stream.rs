//! Seeking, and files that change while they are played.

use std::fs;

use hivesync_recording::stream::{Need, Reader};
use hivesync_recording::text::{Hints, Needs};
use tempfile::NamedTempFile;

use crate::{MS, open};

const TEXT: &str = "time,x\n1,1\n2,2\n3,3\n";

fn opened() -> (NamedTempFile, Box<dyn Reader>) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, TEXT).unwrap();
    let (_, reader) = open(file.path(), &Hints::default(), Needs::default()).unwrap();
    (file, reader)
}

fn times_after_seek(reader: &mut dyn Reader, log_ms: i64, need: Need) -> Vec<i64> {
    reader.seek(log_ms * MS, &[need]).unwrap();
    std::iter::from_fn(|| reader.next().unwrap()).map(|it| it.log_ns / MS).collect()
}

#[test]
fn a_seek_gives_what_is_needed_in_either_direction() {
    let (_file, mut reader) = opened();
    assert!(times_after_seek(&mut *reader, 2500, Need::LastAndFollowing).ends_with(&[2000, 3000]));
    assert_eq!(times_after_seek(&mut *reader, 0, Need::Nothing), [0; 0]);
    assert_eq!(times_after_seek(&mut *reader, 0, Need::Following), [1000, 2000, 3000]);
}

#[test]
fn rows_added_after_the_check_are_not_played() {
    let (file, mut reader) = opened();
    fs::write(&file, format!("{TEXT}4,oops\n")).unwrap();
    assert_eq!(times_after_seek(&mut *reader, 0, Need::Following), [1000, 2000, 3000]);
}

#[test]
fn a_file_that_was_rewritten_is_an_error() {
    for text in ["time,x\n", "time,x\n1,oops\n"] {
        let (file, mut reader) = opened();
        fs::write(&file, text).unwrap();
        reader.seek(0, &[Need::Following]).unwrap();
        assert!(reader.next().unwrap_err().to_string().contains("has changed"));
    }
}

//! Long files take no more memory, and files past a limit are refused.

use std::fs;

use hivesync::limits::MAX_VALUES;
use hivesync_recording::text::{Hints, Needs};

use crate::{assert_refused, open};

fn peak_bytes(header: &str, rows: u64, row: fn(u64) -> String) -> u64 {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, header.to_owned() + &(0..rows).map(row).collect::<String>()).unwrap();
    let usage = allocation_counter::measure(|| {
        let (summary, mut reader) = open(file.path(), &Hints::default(), Needs::default()).unwrap();
        let played = std::iter::from_fn(|| reader.next().unwrap()).count();
        assert_eq!(played as u64, summary.streams[0].messages);
    });
    usage.bytes_max
}

#[test]
fn memory_does_not_grow_with_the_rows() {
    let jumping: fn(u64) -> String = |row| format!("{}.5,{row},note{row}\n", row + row / 10 * 9000);
    let signals: fn(u64) -> String = |row| format!("{},s{},{row}\n", row / 4, row % 4);
    for (header, row) in [("time,x,note\n", jumping), ("time,name,value\n", signals)] {
        let (short, long) = (peak_bytes(header, 1000, row), peak_bytes(header, 50_000, row));
        assert!(long <= short + 4096, "{short} bytes became {long}");
    }
}

#[test]
fn too_many_columns_or_signals_and_too_long_a_line_are_refused() {
    let names: String = (0..=MAX_VALUES).map(|column| format!(",c{column}")).collect();
    let wide = format!("time{names}\n0{}\n", ",1".repeat(MAX_VALUES + 1));
    assert_refused(&wide, &["limit of 65535 fields"]);
    let signals: String = (0..=MAX_VALUES).map(|row| format!("{row},s{row},1\n")).collect();
    assert_refused(&format!("time,name,value\n{signals}"), &["line 65537", "--skip 2"]);
    assert_refused(&format!("time,x\n0,{}", "1".repeat(17 << 20)), &["line 2", "limit"]);
}

/// A search from every mark to the end of the line would take hours on these.
#[test]
fn long_lines_of_marks_that_never_close_are_refused() {
    for piece in ["\"\"", "[,", "( a ", "(a) ", "aB"] {
        let line = format!("x{}", piece.repeat(500_000));
        assert_refused(&format!("{line}\n1 2\n{line}\n3 4\n"), &["line"]);
    }
}

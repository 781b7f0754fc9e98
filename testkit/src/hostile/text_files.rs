//! Damaged text files.

use std::io::Write;
use std::path::Path;

use hivesync_recording::stream::{Body, Need};
use hivesync_recording::text::{self, Hints, Needs, Separator, TimeUnit};

use super::Script;
use crate::{check_row, check_seek, read_all};

const ORIGINALS: &[&str] = &[
    "time,x,ok\n0,1.5,true\n0.1,-2e3,false\n0.2,,true\n",
    "Zeit [ms];x;ö\n0;1,5;1.234,5\n10;2,5;3\n;;\n20;NA;4\n",
    "# stamp a [m s] b\n1760000000.1 1 2\n1760000000.2 3 4\n1760000900.2 3 4\n",
    "stamp.sec,stamp.nanosec,x\n5,0,1\n5,500000000,2\n6,0,3\n",
    "1760000000,0,base,1\n1760000000,500000000,base,2\n1760000001,0,base,3\n",
    "Date,Time,x\n01/02/2028,23:59:59.5,1\n13/02/2028,00:00:00.5,2\n",
    "timestamp,time_utc_usec,x\n7000000,0,1\n7004000,1760000000000000,2\n7008000,0,3\n",
    "Rig\n50\n,,hip,,knee,\nFrame,Sub Frame,X,Y,X,Y\n,,mm,mm,mm,mm\n1,0,1,2,3,4\n2,0,5,6,7,8\n",
    "Frame,Time,tip,\n,,X,Y\n1,0.0,1,2\n2,0.1,3,4\n",
    "time,Name,Value\n0,a,1\n0,\"b\",[1; 2]\n0.1,a,3\n0.1,c,true\n",
    "time,joint,q,dq\n0,hip,1,2\n0,knee,3,4\n0.1,hip,5,6\n0.1,knee,7,8\n",
    "tick,time,x,note\n1,0,0.1,\"two\nlines\"\n,,,\n3,0.5,1073741824,\"\"\"\"\n",
    "time\tx\n20280304050607\t1\n20280304050608\t2\n",
];

const PIECES: &[&str] = &[
    ",",
    ";",
    "\t",
    " ",
    "|",
    "\n",
    "\r",
    "\"",
    "[",
    "]",
    "(",
    "#",
    ".",
    ":",
    "-",
    "+",
    "e",
    "0",
    "µ",
    "İ",
    "\u{FEFF}",
    "\0",
    "NaN",
    "inf",
    "1e308",
    "E+18",
    "time",
    "_ns",
    "9223372036854775807",
    "-9223372036",
    "9223372036",
    "2262-04-11",
    "Sample rate: 0.000000000001 Hz\n",
];

fn edit(script: &mut Script<'_>, bytes: &mut Vec<u8>) {
    let start = script.below(bytes.len() + 1);
    let end = bytes.len().min(start + script.below(12));
    let (replaced, new) = match script.below(8) {
        0 => (start..end, Vec::new()),
        1 => (start..start, script.bytes(1 + end - start).into()),
        2 => (start..start, bytes[start..end].repeat(1 + script.below(4))),
        3 => (start..start, ORIGINALS[script.below(ORIGINALS.len())].into()),
        4 => (start..end, PIECES[script.below(PIECES.len())].into()),
        _ => (start..start, PIECES[script.below(PIECES.len())].into()),
    };
    bytes.splice(replaced, new);
}

fn hints(script: &mut Script<'_>) -> Hints {
    let separators = [Separator::Space, Separator::Comma, Separator::Tab];
    let mut hints = Hints::default();
    match script.below(12) {
        1 => hints.header = Some(script.below(6) as u64),
        2 => hints.header = Some(u64::MAX),
        3 => hints.time = Some(script.below(4).to_string()),
        4 => hints.time = Some(format!("{}+{}", 1 + script.below(3), 1 + script.below(3))),
        5 => hints.skip = vec![(1 + script.below(3)).to_string()],
        6 => hints.separator = Some(separators[script.below(3)]),
        7 => hints.time_unit = Some([TimeUnit::Hour, TimeUnit::Nanosecond][script.below(2)]),
        _ => {}
    }
    hints
}

/// Text that opens can be read to its end, twice, and its rows fit its table. Returns whether it
/// has opened.
pub fn text_file(script: &[u8]) -> bool {
    let script = &mut Script(script);
    let hints = hints(script);
    let needs = Needs { rate: (script.below(4) == 3).then_some(100.0), f32: script.below(8) == 7 };
    // One past the originals lets a fuzzer write the whole file.
    let mut bytes = Vec::from(match ORIGINALS.get(script.below(ORIGINALS.len() + 1)) {
        Some(original) => original.as_bytes(),
        None => script.bytes(usize::MAX),
    });
    for _ in 0..=script.below(4) {
        edit(script, &mut bytes);
    }
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&bytes).unwrap();
    let Ok((summary, mut reader)) = text::open(file, Path::new("-"), &hints, needs) else {
        return false;
    };
    let all = read_all(&summary, &mut *reader).unwrap();
    for message in &all {
        let Body::Row(row) = &message.body else { panic!("{message:?} is no row") };
        check_row(row);
    }
    check_seek(&mut *reader, &all, summary.start_ns, &[Need::Following]).unwrap();
    true
}

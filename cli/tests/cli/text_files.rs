//! `play` on text as tools and people write it.

use std::fs;

use hivesync_testkit::{TestHive, test_data};

use crate::recordings::replay;
use crate::{Outcome, command};

/// The lines that come out, without the ticks' numbers.
#[track_caller]
fn played(bytes: &[u8], flags: &str, rows: usize) -> Vec<String> {
    let hive = TestHive::new();
    let file = hive.scratch().join("file.txt");
    fs::write(&file, bytes).unwrap();
    let lines = replay(&hive, &file, rows, format!("--speed 1e9 {flags}").trim());
    lines.iter().map(|line| line.split_once(',').unwrap().1.into()).collect()
}

fn play(text: &str, flags: &str) -> Outcome {
    let arguments = format!("play - --table t --speed 1e9 {flags}");
    Outcome::of(&mut command(&TestHive::new(), arguments.trim()), text.as_bytes())
}

#[test]
fn every_way_of_writing_one_table_gives_that_table() {
    let plain = "time,x,hö\n0,1.5,-2\n0.01,1234.25,3\n";
    let wide = |order: fn(u16) -> [u8; 2]| {
        format!("\u{FEFF}{plain}").encode_utf16().flat_map(order).collect()
    };
    let latin = plain.chars().map(|it| it as u8).collect();
    let texts = [
        plain,
        "\u{FEFF}time,x,hö\r\n0,1.5,-2\r\n0.01,1234.25,3",
        "time,x,hö\r0,1.5,-2\r0.01,1234.25,3\r",
        "time;x;hö\n0;1,5;-2\n0,01;1.234,25;3\n",
        "sep=;\nZeit [ms];x;hö;\n0;1,5;-2;\n;;;\n10;1234,25;3;\n",
        "time\tx\thö\n 0\t1.5\t-2\t\n\n 0.01\t1234.25\t3\t\n",
        "  time     x   hö\n  0.00   1.5   -2\n  0.01  1234.25   3\n",
        "# Bench 4\n# time,x,hö\n0,1.5,-2\n# paused\n0.01,1234.25,3\n",
        "Run of the arm\nOperator:,nobody\n\ntime,x,hö\n0,1.5,-2\n0.01,1234.25,3\nEnd of log\n",
        "time,x,hö\nms,m,rad\n0,1.5,-2\n10,1234.25,3\n",
        "\"Time (µs)\",\"x\",\"mode\",\"hö\"\n0,1.5,\"idle, \"\"cold\"\"\",-2\n10000,\"1,234.25\",\"two\nlines\",3\n",
        "x,timestamp_ns,hö\n1.5,0,-2\n1234.25,10000000,3\n",
        "date,x,hö\n1970-01-01T00:00:00Z,1.5,-2\n1970-01-01T01:00:00.01+01:00,1234.25,3\n",
        "time,x,hö\n0,1.5,-2\ntime,x,hö\n0.01,1234.25,3\n0.02,7",
    ];
    let encoded = [wide(u16::to_le_bytes), wide(u16::to_be_bytes), latin];
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        let text = String::from_utf8_lossy(&bytes);
        assert_eq!(played(&bytes, "", 2), ["time,x,hö", "0,1.5,-2", "0.01,1234.25,3"], "{text}");
    }
}

#[test]
fn names_keep_their_units_and_empty_cells_keep_their_values() {
    let text = b"t [s] speed [m/s] =cmd()\n0 1 -\n0.5 NA 2\n";
    assert_eq!(played(text, "", 2), ["time,speed [m/s],'=cmd()", "0,1,NaN", "0.5,1,2"]);
    let clashing = b"tick,time,'time,'tick,''=x\n1,0,5,6,7\n2,0.5,8,9,10\n";
    assert_eq!(played(clashing, "", 2), ["time,'time,'tick,''=x", "0,5,6,7", "0.5,8,9,10"]);
    assert_eq!(played(b"0.5,7\n1,8\n", "--time 1", 2), ["time,column2", "0.5,7", "1,8"]);
    let outcome = play("time,mode,x\n0,\x1b[2Jidle,1\n1,run,2\n", "");
    assert!(outcome.stderr.contains("skipping the text of \"mode\""), "{outcome:?}");
}

#[test]
fn a_doubt_names_its_line_its_column_and_the_flag_that_settles_it() {
    for (text, place, flag, row) in [
        ("time\tx\n0\t1,234\n1\t2,500\n", "line 2, column 2", "--decimal comma", "1,2.5"),
        ("stamp,x\n100,1\n200,2\n", "line 3, column 1", "--time-unit ms", "0.2,2"),
        ("date,x\n01/02/1970,1\n01/03/1970,2\n", "line 2, column 1", "--dates mdy", "172800,2"),
        ("time,x,y\n0,1,5\n1,oops,6\n", "line 3, column 2", "--skip 2", "1,6"),
    ] {
        play(text, "").fails(1, &[place, flag.split(' ').next().unwrap()]);
        assert_eq!(played(text.as_bytes(), flag, 2)[2], row, "{text}");
    }
    play("time,x\n#DIV/0!,1\n1,2\n2,3\n", "").fails(1, &["line 2, column 1", "#DIV/0!"]);
    play("x,time\n1,0\n#REF!,1\n3,2\n", "").fails(1, &["line 3, column 1", "#REF!"]);
    play("time,x\n0,\"1\n", "").fails(1, &["line 2 opens a quote"]);
    play("PK\x03\x04", "").fails(1, &["export it as CSV"]);
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn real_exports_play_with_no_flag_and_lose_no_digit() {
    for (name, first_time, step) in [
        ("ulog2csv_local_position.csv", Some(20.321827), 0.005..0.2),
        ("ur_rtde_record.csv", None, 0.09..0.11),
        ("xsens_mt_export.txt", Some(0.0), 0.0199..0.0201),
    ] {
        let text = fs::read_to_string(test_data("data/exports").join(name)).unwrap();
        let cells = |line: &str| {
            line.split([',', ' ', '\t']).filter(|it| !it.is_empty()).map(String::from).collect()
        };
        let sent: Vec<Vec<_>> =
            text.lines().filter(|it| !it.starts_with("//")).map(cells).collect();
        let got: Vec<Vec<_>> =
            played(text.as_bytes(), "", sent.len() - 1).iter().map(|it| cells(it)).collect();
        let skipped = usize::from(sent[0][0] == "timestamp");
        assert_eq!(got[0][1..], sent[0][skipped..]);
        let time = |row: usize| got[row][0].parse::<f64>().unwrap();
        assert!(
            first_time.is_none_or(|it| it == time(1)) && step.contains(&(time(2) - time(1))),
            "{name}"
        );
        for (got, sent) in got.iter().zip(&sent).skip(1) {
            for (got, sent) in got[1..].iter().zip(&sent[skipped..]) {
                let is_f32 = || got.parse::<f32>().map(f64::from) == sent.parse();
                let is_same = got.parse::<f64>() == sent.parse()
                    || is_f32()
                    || got.eq_ignore_ascii_case(sent);
                assert!(is_same, "{name}: {sent} became {got}");
            }
        }
    }
}

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use hivesync_testkit::{TestHive, test_data};

use crate::{Outcome, command, run, start};

/// What `watch --csv` prints while another process plays `file`.
pub fn replay(hive: &TestHive, file: &Path, ticks: usize, flags: &str) -> Vec<String> {
    hive.hive().clean().unwrap();
    let mut watcher = start(hive, &format!("watch t --csv --ticks {ticks}"));
    Outcome::of(command(hive, &format!("play --table t --wait-readers 1 {flags}")).arg(file), b"")
        .ok();
    (watcher.hear_all(), watcher.finish()).0
}

/// Every value of every row must come out: bit for bit, or within half of the resolution.
fn assert_faithful(file: &Path) {
    let (hive, text) = (TestHive::new(), fs::read_to_string(file).unwrap());
    let rows: Vec<_> = text.lines().collect();
    for (encoding, resolution) in [
        ("packed", 0.0),
        ("packed", 0.001),
        ("packed --trajectory", 0.001),
        ("classic", 0.0),
        ("classic", 0.001),
    ] {
        let flags = format!("--rate 1000000 --encoding {encoding} --resolution {resolution}");
        let lines = replay(&hive, file, rows.len() - 1, &flags);
        assert_eq!((lines.len(), &lines[0]), (rows.len(), &format!("tick,{}", rows[0])));
        for (number, (line, row)) in lines.iter().zip(&rows).enumerate().skip(1) {
            let (got, sent): (Vec<_>, Vec<_>) =
                (line.split(',').collect(), row.split(',').collect());
            assert_eq!(
                (got[0].parse(), got[1].parse::<f64>(), got.len() - 1),
                (Ok(number), sent[0].parse(), sent.len())
            );
            for (got, sent) in got[2..].iter().zip(&sent[1..]) {
                let [got, sent] = [got, sent].map(|text| text.parse::<f32>().unwrap());
                let near = resolution > 0.0
                    && (f64::from(got) - f64::from(sent)).abs() <= resolution / 2.0;
                assert!(
                    near || got.to_bits() == sent.to_bits(),
                    "{flags}, row {number}: {sent} became {got}"
                );
            }
        }
    }
}

#[test]
fn a_made_up_recording_comes_out_as_it_went_in() {
    let hive = TestHive::new();
    let odd = |row: usize| ["NaN", "inf", "-inf", "-0", "1e-45", "3.4028235e38", "0"][row % 7];
    let row = |row: usize| {
        format!("{},{},{},7\n", row as f64 / 200.0, (row as f32 / 50.0).sin(), odd(row))
    };
    let file = hive.scratch().join("made-up.csv");
    fs::write(&file, format!("time,a.b[0],odd,still\n{}", (0..500).map(row).collect::<String>()))
        .unwrap();
    assert_faithful(&file);
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn every_real_recording_comes_out_as_it_went_in() {
    let files: Vec<_> = fs::read_dir(test_data("data/traces"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(files.len() >= 5);
    files.iter().for_each(|file| assert_faithful(file));
}

#[test]
fn columns_keep_their_digits_and_what_watch_writes_plays_again() {
    let hive = TestHive::new();
    let file = hive.scratch().join("typed.csv");
    fs::write(&file, "time,latitude,count,armed,'-x\n1700000000.000000001,47.39774123,9007199254740993,true,1\n1700000000.01,,-1,FALSE,\n").unwrap();
    let expected = [
        "tick,time,latitude,count,armed,'-x",
        "1,1700000000.000000001,47.39774123,9007199254740993,true,1",
        "2,1700000000.01,47.39774123,-1,false,1",
    ];
    assert_eq!(replay(&hive, &file, 2, "--speed 1"), expected);
    fs::write(&file, expected.join("\n")).unwrap();
    assert_eq!(replay(&hive, &file, 2, "--speed 1"), expected);
    assert!(run(&hive, "get t").ok().ends_with("\n-x=1\n"));
}

#[test]
fn play_takes_its_time_and_loops_with_times_that_rise() {
    let hive = TestHive::new();
    fs::write(hive.scratch().join("slow.csv"), "time,x\n10,1\n10.2,2\n").unwrap();
    let (started, mut watcher) = (Instant::now(), start(&hive, "watch t --csv --ticks 4"));
    let _player = start(&hive, "play slow.csv --table t --wait-readers 1 --speed 2 --loop");
    assert_eq!(watcher.hear_all(), ["tick,time,x", "1,10,1", "2,10.2,2", "3,10.4,1", "4,10.6,2"]);
    assert!(started.elapsed() >= Duration::from_millis(300));
}

#[test]
fn a_bad_recording_is_refused_before_anything_is_played() {
    let hive = TestHive::new();
    let play = |text: &str, flags: &str| {
        Outcome::of(&mut command(&hive, &format!("play - --table t{flags}")), text.as_bytes())
    };
    play("time,x\n0,1\n1,oops\n", "")
        .fails(1, &["line 3, column 2 (\"x\")", "\"oops\" is not a number"]);
    play("time,x\n0,1\nnoon,2\n", "").fails(1, &["line 3, column 1", "not a time", "--time"]);
    play("time,x\n0,1\n1\n", "").fails(1, &["line 3 has 1 cells", "2"]);
    play("time,x,x\n0,1,2\n", "").fails(1, &["\"x\"", "already"]);
    play("0,1\n1,2\n", "").fails(1, &["--time COLUMN", "--rate"]);
    play("time,x\n", "").fails(1, &["no rows"]);
    play("", "").fails(1, &["empty"]);
    play("x\n1\n", "").fails(1, &["--rate"]);
    play("time,x\n0,0.123456789\n", " --encoding classic").fails(1, &["only f32"]);
    play("time,x\n0,1\n", " --trajectory --resolution 0").fails(2, &["above 0"]);
    play("time,x\n0,1\n", " --rate 0").fails(2, &["above zero"]);
    play("time,x\n0,1\n", " --wait-readers 1 --timeout 0.01").fails(3, &["too few readers"]);
    run(&hive, "play missing.csv --table t").fails(1, &["missing.csv", "No such file"]);
    run(&hive, "get t").fails(3, &["no table"]);
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn packed_frames_beat_classic_ones_and_zstd_on_every_real_recording() {
    let hive = TestHive::new();
    for file in fs::read_dir(test_data("data/traces")).unwrap().map(|entry| entry.unwrap().path()) {
        let ratio = |other: &str, resolution: f64| {
            let arguments =
                format!("bench codec --json --seconds 0 --resolution {resolution} --trace");
            let rows = Outcome::of(command(&hive, &arguments).arg(&file), b"").json();
            let bytes =
                |name| crate::tools::row(&rows, "name", name)["bytes_per_tick"].as_f64().unwrap();
            bytes(other) / bytes("packed")
        };
        let least = if file.ends_with("px4_vtol_wide.csv") { 3.0 } else { 1.0 };
        assert!(ratio("classic", 0.001) > least && ratio("xor_zstd", 0.0) >= 1.3, "{file:?}");
    }
}

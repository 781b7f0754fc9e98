//! `bench radio`.

use std::fs;

use hivesync_testkit::{TestHive, eventually, skip, works};

use crate::{run, start};

fn can_emulate() -> bool {
    let can = works(&["unshare", "--net", "--mount", "ip", "tuntap", "add", "mode", "tun", "name"]);
    if !can {
        skip("network namespaces, `ip` and TUN devices");
    }
    can
}

/// The live processes whose working directory is the test's.
fn processes(hive: &TestHive) -> usize {
    let scratch = hive.scratch().canonicalize().unwrap();
    let entries = fs::read_dir("/proc").unwrap().flatten();
    entries
        .filter(|it| fs::read_link(it.path().join("cwd")).is_ok_and(|cwd| cwd == scratch))
        .count()
}

#[test]
fn data_crosses_the_emulated_radio_in_every_way() {
    if !can_emulate() {
        return;
    }
    let hive = TestHive::new();
    let rows = run(&hive, "bench radio --case small --profile shallow --seconds 3 --json").json();
    let has = |carrier: &str| rows.iter().filter(|row| row["carrier"] == carrier).count() == 3;
    assert!(["tcp", "udp", "plain-tcp"].into_iter().all(has), "{rows:?}");
    assert_eq!(
        ["zenoh", "plain-zenoh-tcp", "plain-zenoh-quic"].map(has),
        [cfg!(feature = "zenoh"); 3]
    );
    // A run fails if nothing crosses. How much does depends on the machine, but none can beat the path.
    for row in &rows {
        assert!(row["p50_ms"].as_f64().is_none_or(|age| age >= 25.0), "{row}");
        assert!(row["arrived_percent"].as_f64().unwrap() <= 100.0, "{row}");
        assert!(row["camera_percent"].is_f64() && row["gap_ms"].is_f64(), "{row}");
        let is_ours = ["tcp", "udp", "quic"].iter().any(|name| row["carrier"] == *name);
        assert_eq!(row["targets"]["p99_ms"]["at_most"].as_f64(), is_ours.then_some(300.0), "{row}");
        assert_eq!(row["meets_targets"].is_boolean(), is_ours, "{row}");
    }
    assert!(rows.iter().any(|row| row["p50_ms"].is_f64()), "{rows:?}");
    eventually("the runs' processes end", || processes(&hive) == 0);
}

#[test]
fn a_killed_radio_benchmark_leaves_no_process_and_no_file() {
    if !can_emulate() {
        return;
    }
    let hive = TestHive::new();
    let mut bench = start(&hive, "bench radio --profile dialler --carrier udp --seconds 600");
    eventually("both sides and their bridges run", || processes(&hive) >= 5);
    bench.kill();
    eventually("they end", || processes(&hive) == 0);
    assert!(!fs::exists("/dev/shm/radio").unwrap());
}

#[test]
fn the_radio_benchmark_refuses_choices_that_leave_nothing_to_run() {
    let hive = TestHive::new();
    run(&hive, "bench radio --case bytes").fails(2, &["--trace"]);
    run(&hive, "bench radio --case step --profile wifi").fails(2, &["no chosen case"]);
    run(&hive, "bench radio --carrier pigeon").fails(2, &["udp", "plain-tcp"]);
    run(&hive, "bench radio --seconds 0").fails(2, &["above 0"]);
    run(&hive, "bench codec --seed 2").fails(2, &["--seed has no effect"]);
}

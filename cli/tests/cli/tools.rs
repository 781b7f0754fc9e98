use std::fs;
use std::process::Command;

use hivesync_testkit::TestHive;
use serde_json::{Value as Json, json};

use crate::{Outcome, run};

pub fn row<'a>(rows: &'a [Json], key: &str, value: &str) -> &'a Json {
    rows.iter().find(|row| row[key] == value).unwrap_or_else(|| panic!("no {value} in {rows:?}"))
}

#[test]
fn ls_shows_what_is_there_and_clean_removes_it() {
    let hive = TestHive::new();
    assert_eq!((run(&hive, "ls").ok(), hive.path().exists()), (String::new(), false));
    let node = hive.join("arm");
    let handles = (node.watch("joints").unwrap(), node.subscribe("log").unwrap());
    for arguments in ["set joints x=1", "set joints y=1", "pub log hi", "send arm hi"] {
        run(&hive, arguments).ok();
    }
    let rows = run(&hive, "ls --json").json();
    let [node_row, table, topic] = ["node", "table", "topic"].map(|kind| row(&rows, "kind", kind));
    assert_eq!(
        [&node_row["key"], &node_row["backlog"]],
        [&json!(node.key().to_string()), &json!(1)]
    );
    assert_eq!([&table["tick"], &table["fields"], &table["readers"][0]["lag"]], [2, 2, 2]);
    assert_eq!(
        [&topic["published"], &topic["publishers"], &topic["subscribers"][0]["lag"]],
        [1, 0, 1]
    );
    let text = run(&hive, "ls").ok();
    assert!(
        ["NODE", "\narm ", "\njoints ", "\nlog "].iter().all(|part| text.contains(part)),
        "{text}"
    );

    assert_eq!(
        run(&hive, "clean --json").json(),
        [json!({"files": 0, "bytes": 0, "in_use": true})]
    );
    drop((handles, node));
    run(&hive, "clean").ok();
    assert_eq!(hive.files("").len(), 0);
}

#[test]
fn the_demo_runs_two_processes_and_ends() {
    let hive = TestHive::new();
    let text = run(&hive, "demo --seconds 0.2").ok();
    assert!(
        ["shoulder", "200 read", "median", "bytes a tick"].iter().all(|part| text.contains(part)),
        "{text}"
    );
    assert!(hive.hive().survey().unwrap().nodes.is_empty());
}

#[test]
fn every_benchmark_runs_on_one_core_says_so_and_leaves_nothing() {
    let hive = TestHive::new();
    let core = hivesync_perf::Plan::available_cores()[0].to_string();
    for (suite, names) in [
        ("paced", ["floor", "struct_latest"]),
        ("latency", ["floor", "message"]),
        ("throughput", ["floor", "message"]),
        ("state", ["floor", "next_1000"]),
        ("bridge", ["tcp", "serve"]),
    ] {
        let mut command = Command::new("taskset");
        command.args([
            "-c",
            &core,
            env!("CARGO_BIN_EXE_hivesync"),
            "bench",
            suite,
            "--json",
            "--seconds",
            "0",
            "--out",
            "out",
            "--hive",
        ]);
        let outcome = Outcome::of(command.arg(hive.path()).current_dir(hive.scratch()), b"");
        assert!(outcome.stderr.contains("only one core"), "{outcome:?}");
        let saved = |file| fs::read_to_string(hive.scratch().join(format!("out/{file}.json")));
        assert_eq!(
            saved(suite).unwrap() + &saved("bridge-costs").unwrap_or_default(),
            outcome.stdout
        );
        let rows = outcome.json();
        for row in names.map(|name| row(&rows, "name", name)) {
            let times = ["p50_ns", "p99_ns", "p999_ns"].map(|key| row[key].as_f64().unwrap());
            assert!(times[0] > 0.0 && times.is_sorted());
        }
    }
    assert_eq!(fs::read_dir(hive.scratch()).unwrap().count(), 1, "only the results");
}

#[test]
fn bench_record_counts_what_it_has_sent_and_leaves_no_file() {
    let hive = TestHive::new();
    let mut bench = crate::command(&hive, "bench record --seconds 0.1 --json");
    let rows = Outcome::of(bench.env("TMPDIR", hive.scratch()), b"").json();
    let value = |name| row(&rows, "name", name)["value"].as_f64().unwrap();
    assert_eq!([value("messages"), value("lost")], [10_003.0, 0.0]);
    assert!(value("peak_memory") > 1.0 && value("file") > 0.018, "{rows:?}");
    assert!(crate::record_layouts::files(&hive).is_empty());
}

#[test]
fn a_benchmark_refuses_flags_that_it_would_ignore() {
    let hive = TestHive::new();
    for flags in
        ["codec --cores 0,1", "latency --resolution 1", "state --robots 2", "bulk --rate 2"]
    {
        run(&hive, &format!("bench {flags}")).fails(2, &["has no effect"]);
    }
}

#[test]
fn bench_codec_counts_the_bytes_of_each_frame() {
    let hive = TestHive::new();
    fs::write(hive.scratch().join("trace.csv"), "time,a,b\n0,1,2\n1,1,2\n2,1.01,2\n").unwrap();
    let rows =
        run(&hive, "bench codec --trace trace.csv --resolution 0.001 --json --seconds 0").json();
    // Classic: 4 bits, then 11. Packed: nothing, then 10 bits of parameters, a gap and a difference.
    assert_eq!(
        ["raw", "classic", "packed"].map(|name| row(&rows, "name", name)["bytes_per_tick"].clone()),
        [16.0, 9.5, 9.5]
    );
}

#[test]
fn doctor_checks_everything_and_fails_on_a_hive_that_cannot_be_used() {
    let hive = TestHive::new();
    let rows = run(&hive, "doctor --json").json();
    for check in [
        "room",
        "permissions",
        "descriptors",
        "memlock",
        "remove_ipc",
        "io_uring",
        "governor",
        "isolation",
    ] {
        let row = row(&rows, "check", check);
        assert_eq!(row["status"] == "ok", row["remedy"].is_null());
    }
    assert!(!hive.path().exists());

    let mut limited = Command::new("sh");
    limited
        .args(["-c", "ulimit -n 64; \"$0\" doctor --hive \"$1\"", env!("CARGO_BIN_EXE_hivesync")])
        .arg(hive.path());
    fs::write(hive.path(), "a file").unwrap();
    let outcome = Outcome::of(&mut limited, b"");
    let says = ["fail  permissions", "warn  descriptors", "ulimit -n"]
        .map(|part| outcome.stdout.contains(part));
    assert_eq!((outcome.code, says), (Some(1), [true; 3]), "{outcome:?}");
}

#[test]
fn bash_completes_commands_and_flags() {
    let hive = TestHive::new();
    let script = run(&hive, "completions bash").ok();
    std::fs::write(hive.scratch().join("completions"), script).unwrap();
    let complete = |previous: &str, word: &str| {
        let words = format!("COMP_WORDS=(hivesync {previous} {word}) COMP_CWORD=2");
        let line = format!(
            ". ./completions; {words}; _hivesync hivesync {word} {previous}; echo ${{COMPREPLY[@]}}"
        );
        let mut bash = std::process::Command::new("bash");
        crate::Outcome::of(bash.args(["-c", &line]).current_dir(hive.scratch()), b"").ok()
    };
    assert_eq!([complete("send", "--dur"), complete("token", "rev")], ["--durable\n", "revoke\n"]);
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        assert!(run(&hive, &format!("completions {shell}")).ok().contains("outbox-max-bytes"));
    }
}

#[test]
fn every_length_of_time_takes_a_unit() {
    let hive = TestHive::new();
    run(&hive, "get absent --timeout 5ms").fails(3, &["absent"]);
    run(&hive, "get absent --timeout soon").fails(2, &["500ms"]);
}

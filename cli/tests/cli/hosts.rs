//! Three hosts, each a network namespace, in a ring of cables that lose a fifth of all packets.

use std::fs;
use std::path::Path;
use std::process::Command;

use hivesync_testkit::{Process, TestHive, eventually, skip, test_data};

use crate::serving::{await_notice, keyed_hive, link};
use crate::{Outcome, command, run, start};

const NAMES: [&str; 3] = ["rover", "base", "console"];

pub struct Host {
    /// The namespace lasts as long as this process.
    pub keeper: Process,
    pub hive: TestHive,
    pub key: String,
}

impl Host {
    pub fn new() -> Self {
        let mut keeper = Process::spawn(Command::new("unshare").args(["--net", "cat"]));
        keeper.tell("inside");
        keeper.expect("inside");
        let (hive, key) = keyed_hive();
        Self { keeper, hive, key }
    }

    pub fn inside(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new("nsenter");
        command
            .args(["--net", "--target", &self.keeper.id().to_string(), program])
            .args(arguments.split(' '));
        command.env("HIVESYNC_HIVE", self.hive.path()).current_dir(self.hive.scratch());
        command
    }

    pub fn admin(&self, program: &str, arguments: &str) {
        Outcome::of(&mut self.inside(program, arguments), b"").ok();
    }

    /// Lays a cable from its device `next` to the other's device `last`.
    pub fn connect_to(&self, other: &Self) {
        let peer = format!("peer name last netns {}", other.keeper.id());
        self.admin("ip", &format!("link add next type veth {peer}"));
        self.admin("ip", "link set next up");
        other.admin("ip", "link set last up");
    }

    /// Drops the packets that match as they come in, and no longer those of an earlier call.
    pub fn drop_incoming(&self, matching: &str) {
        let chain = "add table inet t; add chain inet t in { type filter hook input priority 0; }";
        self.admin("nft", &format!("flush ruleset; {chain}; add rule inet t in {matching} drop"));
    }

    /// Drops this many of a hundred packets as they come in, so that no sender can tell.
    fn lose(&self, percent: u8) {
        self.drop_incoming(&format!("numgen random mod 100 <= {}", percent - 1));
    }
}

/// Whether hosts can be made here. If not, the test counts as skipped.
pub fn can_make_hosts() -> bool {
    let has = |tools: &[&str]| {
        let output = Command::new("unshare").arg("--net").args(tools).output();
        output.is_ok_and(|it| it.status.success())
    };
    let can = has(&["nft", "list", "ruleset"]) && has(&["ip", "link"]);
    if !can {
        skip("network namespaces, `ip` and `nft`");
    }
    can
}

/// Cable `n` leads from host `n`, at `10.0.n.1`, to the next, at `10.0.n.2`.
fn ring() -> [Host; 3] {
    let hosts = NAMES.map(|_| Host::new());
    for (cable, (near, far)) in hosts.iter().zip(hosts.iter().cycle().skip(1)).enumerate() {
        near.connect_to(far);
        for (host, device, end) in [(near, "next", 1), (far, "last", 2)] {
            host.admin("ip", &format!("address add 10.0.{cable}.{end}/24 dev {device}"));
        }
        near.lose(20);
    }
    hosts
}

/// Each dials the next: the console over TCP, and the others over UDP.
fn serve(hosts: &[Host; 3], index: usize) -> Process {
    let (next, last, carrier) = ((index + 1) % 3, (index + 2) % 3, ["udp", "udp", "tcp"][index]);
    let listen = "--listen udp://0.0.0.0:7420 --listen tcp://0.0.0.0:7420";
    let allow = format!("--allow {}={}", NAMES[last], hosts[last].key);
    let connect =
        format!("--connect {}={}@{carrier}://10.0.{index}.2:7420", NAMES[next], hosts[next].key);
    let arguments = format!("serve --key host.key --link-timeout 2 {listen} {allow} {connect}");
    Process::spawn(&mut hosts[index].inside(env!("CARGO_BIN_EXE_hivesync"), &arguments))
}

/// Reads up to tick `until`, checks each tick against its row, and returns the last and how many.
fn check_ticks(
    watcher: &mut Process,
    rows: &[&str],
    (mut last, until): (usize, usize),
) -> (usize, usize) {
    let bits = |cell: &str| cell.parse::<f32>().unwrap().to_bits();
    let mut count = 0;
    while last < until {
        let line = watcher.hear();
        let Ok(tick) = line.split(',').next().unwrap().parse::<usize>() else { continue };
        let row = rows[(tick - 1) % rows.len()];
        assert!(
            tick > last && line.split(',').skip(2).map(bits).eq(row.split(',').skip(1).map(bits)),
            "tick {tick}"
        );
        (last, count) = (tick, count + 1);
    }
    (last, count)
}

fn replay_through_loss_and_a_partition(file: &Path) {
    if !can_make_hosts() {
        return;
    }
    let (hosts, text) = (ring(), fs::read_to_string(file).unwrap());
    let ([rover, base, console], rows) = (&hosts, text.lines().skip(1).collect::<Vec<_>>());
    let mut servers = [0, 1, 2].map(|index| serve(&hosts, index));
    let mut watchers = [base, console].map(|host| start(&host.hive, "watch rover:flight --csv"));
    let mut play = command(&rover.hive, "play --table flight --rate 200 --loop --wait-readers 2");
    let mut player = Process::spawn(play.arg(file));
    let (mut seen, count) = check_ticks(&mut watchers[0], &rows, (0, 400));
    println!("the base has seen {count} of the first {seen} ticks");

    // The base's cables are pulled: no FIN, no RST.
    base.lose(100);
    let get = |host: &Host, table: &str| {
        run(&host.hive, &format!("get {table} --json --timeout 60")).json().remove(0)
    };
    await_notice(&mut servers[1], "the link to rover is down: nothing has come from it for 2 s");
    let stale = get(base, "rover:flight");
    assert!(
        stale["writer_alive"] == false && stale["age_ns"].as_u64().unwrap() > 1_000_000_000,
        "{stale}"
    );
    let during = get(rover, "flight")["tick"].as_u64().unwrap() as usize;
    let (other, _) = check_ticks(&mut watchers[1], &rows, (0, during));

    base.lose(20);
    (seen, _) = check_ticks(&mut watchers[0], &rows, (seen, during + 200));
    player.kill();
    let end = get(rover, "flight");
    for (watcher, seen) in watchers.iter_mut().zip([seen, other]) {
        check_ticks(watcher, &rows, (seen, end["tick"].as_u64().unwrap() as usize));
    }
    assert!(
        [base, console].iter().all(|host| get(host, "rover:flight")["values"] == end["values"])
    );
    let mut receiver = start(&console.hive, "recv --name operator --count 1");
    eventually("a message crosses the third cable", || {
        run(&base.hive, "send console:operator landed --timeout 5").code == Some(0)
    });
    receiver.expect("landed");
    let counts = link(&rover.hive, "base");
    assert!(
        counts["packets_lost"].as_u64().unwrap() > 20
            && counts["connections"].as_u64().unwrap() >= 2,
        "{counts}"
    );
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn a_flight_log_crosses_three_hosts_through_loss_and_a_partition() {
    replay_through_loss_and_a_partition(&test_data("data/traces/px4_vtol_wide.csv"));
}

#[test]
fn a_made_up_recording_crosses_three_hosts_through_loss_and_a_partition() {
    let (hive, row) = (TestHive::new(), |row: u16| {
        format!("{row},{},{}\n", (f32::from(row) / 50.0).sin(), row / 40)
    });
    let file = hive.scratch().join("made-up.csv");
    fs::write(&file, format!("time,wave,step\n{}", (0..500).map(row).collect::<String>())).unwrap();
    replay_through_loss_and_a_partition(&file);
}

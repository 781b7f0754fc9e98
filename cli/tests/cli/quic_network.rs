//! A small internet of network namespaces: one router, with hosts on it or behind NATs. It has no way out.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use hivesync_testkit::{Process, TestHive, eventually, skip};
use serde_json::Value as Json;

use crate::serving::{keyed_hive, link};
use crate::{Outcome, run};

/// The name server of every host. It is the router, where nothing answers.
pub const NAME_SERVER: &str = "10.0.0.53";

pub struct Host {
    /// The namespaces last as long as this process.
    keeper: Process,
    pub hive: TestHive,
    pub key: String,
    pub address: String,
}

impl Host {
    fn new() -> Self {
        let mut keeper = Process::spawn(Command::new("unshare").args(["--net", "--mount", "cat"]));
        keeper.tell("inside");
        keeper.expect("inside");
        let (hive, key) = keyed_hive();
        let host = Self { keeper, hive, key, address: String::new() };
        let file = host.write("resolv.conf", &format!("nameserver {NAME_SERVER}\n"));
        host.admin("mount", &format!("--bind {file} /etc/resolv.conf"));
        host.admin("ip", "link set lo up");
        host
    }

    /// Writes a file in its scratch directory, and returns the path.
    pub fn write(&self, name: &str, text: &str) -> String {
        let path = self.hive.scratch().join(name);
        fs::write(&path, text).unwrap();
        path.display().to_string()
    }

    pub fn inside(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--mount", "--target", &self.keeper.id().to_string()]);
        command.arg(format!("--wd={}", self.hive.scratch().display())).arg(program);
        command.args(arguments.split(' ')).env("HIVESYNC_HIVE", self.hive.path());
        command
    }

    pub fn admin(&self, program: &str, arguments: &str) -> String {
        Outcome::of(&mut self.inside(program, arguments), b"").ok()
    }

    pub fn serve_command(&self, arguments: &str) -> Command {
        self.inside(env!("CARGO_BIN_EXE_hivesync"), &format!("serve --key host.key {arguments}"))
    }

    pub fn serve(&self, arguments: &str) -> Process {
        Process::spawn(&mut self.serve_command(arguments))
    }

    /// Waits until its link to `peer` is up on this route, and returns what `ls` shows of it.
    #[track_caller]
    pub fn await_route(&self, peer: &str, route: &str) -> Json {
        eventually(&format!("the link is {route}"), || {
            let rows = run(&self.hive, "ls --json").json();
            rows.iter().any(|row| row["name"] == peer && row["route"] == route)
        });
        link(&self.hive, peer)
    }

    fn forward(&self) {
        Outcome::of(&mut self.inside("tee", "/proc/sys/net/ipv4/ip_forward"), b"1").ok();
    }

    /// Plugs in a new host at `NETWORK.2`, with this one as its gateway.
    fn plug(&self, device: &str, network: &str) -> Host {
        let host = Host { address: format!("{network}.2"), ..Host::new() };
        let target = host.keeper.id();
        self.admin("ip", &format!("link add name {device} type veth peer name wan netns {target}"));
        for (end, device, number) in [(self, device, 1), (&host, "wan", 2)] {
            end.admin("ip", &format!("address add {network}.{number}/24 dev {device}"));
            end.admin("ip", &format!("link set dev {device} up"));
        }
        host.admin("ip", &format!("route add default via {network}.1"));
        host
    }
}

/// Sets the rover's table `t`, and waits until the base has the value.
#[track_caller]
pub fn crosses(rover: &Host, base: &Host, value: u32) {
    run(&rover.hive, &format!("set t x={value}")).ok();
    eventually("the value crosses", || {
        run(&base.hive, "get rover:t --timeout 5").stdout == format!("x={value}\n")
    });
}

/// How a NAT chooses its outer ports.
#[derive(Clone, Copy)]
pub enum Nat {
    PortPreserving,
    /// Another for each destination, so that no hole can be punched.
    Symmetric,
}

pub struct Internet {
    pub router: Host,
    cables: Cell<u8>,
}

impl Internet {
    /// None, with a notice, where the test cannot run.
    pub fn new() -> Option<Self> {
        let has = |tool: &[&str]| {
            let output = Command::new("unshare").args(["--net", "--mount"]).args(tool).output();
            output.is_ok_and(|it| it.status.success())
        };
        if !(has(&["nft", "list", "ruleset"]) && has(&["ip", "link"])) {
            skip("network namespaces, `ip` and `nft`");
            return None;
        }
        let router = Host::new();
        router.forward();
        router.admin("ip", &format!("address add {NAME_SERVER}/32 dev lo"));
        router.admin(
            "nft",
            "add table ip t; add set ip t seen { type ipv4_addr; flags dynamic; }; \
             add chain ip t in { type filter hook prerouting priority 0; }; \
             add rule ip t in add @seen { ip daddr }",
        );
        Some(Self { router, cables: Cell::new(0) })
    }

    pub fn host(&self) -> Host {
        let cable = self.cables.get() + 1;
        self.cables.set(cable);
        self.router.plug(&format!("cable{cable}"), &format!("10.0.{cable}"))
    }

    /// A host, and the NAT in front of it, which lets in only answers.
    pub fn host_behind(&self, kind: Nat) -> (Host, Host) {
        let nat = self.host();
        nat.forward();
        let ports = match kind {
            Nat::PortPreserving => "persistent",
            Nat::Symmetric => "fully-random",
        };
        nat.admin(
            "nft",
            &format!(
                "add table ip t; add chain ip t out {{ type nat hook postrouting priority 100; }}; \
                 add rule ip t out oifname wan masquerade {ports}; \
                 add chain ip t in {{ type filter hook prerouting priority 0; }}; \
                 add rule ip t in iifname wan ct state new drop"
            ),
        );
        (nat.plug("lan", &format!("192.168.{}", self.cables.get())), nat)
    }

    /// Where the packets that have reached the router were meant to go.
    pub fn destinations(&self) -> BTreeSet<String> {
        let listing: Json = self.router.admin("nft", "--json list set ip t seen").parse().unwrap();
        let seen = listing["nftables"][1]["set"]["elem"].as_array().into_iter().flatten();
        seen.map(|address| address.as_str().unwrap().into()).collect()
    }

    /// Drops the packets that match, such as `numgen random mod 100 < 5`, until the next call.
    pub fn drop_where(&self, condition: Option<&str>) {
        let chain =
            "add chain ip t lose { type filter hook forward priority 0; }; flush chain ip t lose";
        let rule =
            condition.map(|it| format!("; add rule ip t lose {it} drop")).unwrap_or_default();
        self.router.admin("nft", &format!("{chain}{rule}"));
    }
}

//! A UDP link between two network namespaces whose addresses, and whose path's MTU, change.

use hivesync_testkit::Process;

use crate::hosts::{Host, can_make_hosts};
use crate::serving::{await_notice, link};
use crate::{run, start};

/// An IP version, and where the rover listens.
struct Family {
    listen: &'static str,
    prefix: &'static str,
    /// What follows an address in `ip address add`.
    options: &'static str,
    nft: &'static str,
}

const FAMILIES: [Family; 3] = [
    Family { listen: "0.0.0.0", prefix: "10.0.0.", options: "/24", nft: "ip" },
    Family { listen: "[::]", prefix: "10.0.0.", options: "/24", nft: "ip" },
    Family { listen: "[::]", prefix: "fd00::", options: "/64 nodad", nft: "ip6" },
];

impl Family {
    fn url(&self, host: u8) -> String {
        match self.nft {
            "ip6" => format!("udp://[{}{host}]:", self.prefix),
            _ => format!("udp://{}{host}:", self.prefix),
        }
    }

    fn add(&self, host: &Host, device: &str, number: u8) {
        host.admin(
            "ip",
            &format!("address add {}{number}{} dev {device}", self.prefix, self.options),
        );
    }

    /// It removes all, since the kernel removes an IPv4 subnet's other addresses with its first.
    fn replace(&self, host: &Host, device: &str, number: u8) {
        host.admin("ip", &format!("address flush dev {device} scope global"));
        self.add(host, device, number);
    }
}

fn serve(host: &Host, backend: &str, arguments: &str) -> Process {
    let arguments =
        format!("serve --key host.key --link-timeout 60 --backend {backend} {arguments}");
    Process::spawn(&mut host.inside(env!("CARGO_BIN_EXE_hivesync"), &arguments))
}

fn follow_each_change(family: &Family, backend: &str) {
    let [rover, base] = [(); 2].map(|()| Host::new());
    rover.connect_to(&base);
    // Of the rover's three, the system would answer from the first or the last.
    [1, 2, 3].into_iter().for_each(|number| family.add(&rover, "next", number));
    family.add(&base, "last", 50);
    let Family { listen, prefix, nft, .. } = family;
    base.drop_incoming(&format!("meta l4proto udp {nft} saddr != {prefix}2"));
    let mut listener =
        serve(&rover, backend, &format!("--listen udp://{listen}:7420 --allow base={}", base.key));
    await_notice(&mut listener, "listening on ");
    let mut dialler =
        serve(&base, backend, &format!("--connect rover={}@{}7420", rover.key, family.url(2)));
    await_notice(&mut dialler, "the link to rover is up");
    let mut watcher = start(&base.hive, "watch rover:t --csv");
    let mut crosses = |value: u8| {
        run(&rover.hive, &format!("set t x={value}")).ok();
        while !watcher.hear().ends_with(&format!(",{value}")) {}
    };
    crosses(1);

    base.admin("nft", "flush ruleset");
    family.replace(&rover, "next", 4);
    crosses(2);
    await_notice(&mut dialler, &format!("the link to rover has moved to {}7420", family.url(4)));

    family.replace(&base, "last", 51);
    crosses(3);
    await_notice(&mut listener, &format!("the link to base has moved to {}", family.url(51)));

    base.drop_incoming("meta length > 700");
    let mut receiver = start(&base.hive, "recv --name operator --count 1");
    let text = "long".repeat(5000);
    run(&rover.hive, &format!("send base:operator {text} --timeout 60")).ok();
    receiver.expect(&text);
    assert_eq!(link(&base.hive, "rover")["connections"], 1);
}

#[test]
fn a_link_answers_from_the_dialled_address_follows_either_side_and_survives_a_black_hole() {
    if !can_make_hosts() {
        return;
    }
    for family in &FAMILIES {
        for backend in ["io_uring", "epoll"] {
            println!("{} at {}, {backend}", family.prefix, family.listen);
            follow_each_change(family, backend);
        }
    }
}

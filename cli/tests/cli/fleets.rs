//! Event stores of several hives, with links between them on loopback.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::{fs, thread};

use hivesync::policy::events::{Archive, Delivery, Draft, EventId, Filter, Head};
use hivesync_testkit::{PATIENCE, Process, Raise, TestHive, eventually};
use rustix::process::Signal;

use crate::serving::{await_notice, keyed_hive, link};
use crate::{run, start};

struct Host {
    hive: TestHive,
    key: String,
    server: Option<Process>,
    /// Its own address on loopback, so that no other test can take its port while it is down.
    url: String,
}

struct Fleet {
    hosts: Vec<Host>,
    /// The first of each pair listens, and is started before the second.
    links: Vec<[usize; 2]>,
}

impl Fleet {
    fn new(size: usize, links: &[[usize; 2]]) -> Self {
        let host = |_| {
            let ((hive, key), [a, b, c]) = (keyed_hive(), [(); 3].map(|()| fastrand::u8(1..255)));
            Host { hive, key, server: None, url: format!("tcp://127.{a}.{b}.{c}:0") }
        };
        Self { hosts: (0..size).map(host).collect(), links: links.into() }
    }

    fn start(&mut self, own: usize, flags: &str) {
        let mut arguments =
            format!("serve --key host.key --events log --listen {}{flags}", self.hosts[own].url);
        for &[listener, caller] in &self.links {
            let peer = |other: usize| format!("h{other}={}", self.hosts[other].key);
            if own == listener {
                arguments += &format!(" --allow {}", peer(caller));
            } else if own == caller {
                arguments += &format!(" --connect {}@{}", peer(listener), self.hosts[listener].url);
            }
        }
        let host = &mut self.hosts[own];
        host.url = await_notice(host.server.insert(start(&host.hive, &arguments)), "listening on ");
    }

    fn archive(&self, host: usize) -> Archive {
        Archive::open(self.hosts[host].hive.scratch().join("log")).unwrap()
    }

    #[track_caller]
    fn converge(&self, hosts: &[usize]) -> Head {
        let archives: Vec<_> = hosts.iter().map(|&host| self.archive(host)).collect();
        eventually("the stores agree", || {
            let heads: Vec<_> = archives.iter().map(|it| it.head().unwrap()).collect();
            heads.iter().all(|head| *head == heads[0])
        });
        archives[0].head().unwrap()
    }

    fn ids(&self, host: usize) -> HashSet<EventId> {
        self.archive(host)
            .query([Filter::new()])
            .unwrap()
            .map(|event| event.unwrap().id())
            .collect()
    }

    fn fill(&self, host: usize, count: usize) {
        let mut events = self.hosts[host].hive.join("filler").events().stores(["events"]).unwrap();
        let batch: Vec<_> =
            (0..count).map(|_| events.sign(Draft::new(1, [0; 200])).unwrap()).collect();
        assert!(events.publish_all_signed(&batch, PATIENCE).unwrap().iter().all(Result::is_ok));
    }
}

#[test]
fn of_six_hives_three_are_killed_during_publishing_and_nothing_acknowledged_is_lost() {
    // A ring, and links that leave the even hives a line.
    let mut fleet =
        Fleet::new(6, &[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [0, 5], [0, 2], [2, 4]]);
    (0..6).for_each(|host| fleet.start(host, ""));
    let mut victims = [1, 3, 5].map(|host| fleet.hosts[host].server.take().unwrap());
    let (stops, counts) =
        ([(); 6].map(|()| AtomicBool::new(false)), [(); 6].map(|()| AtomicUsize::new(0)));
    let hives: Vec<_> = fleet.hosts.iter().map(|host| &host.hive).collect();
    let publish = |host: usize| {
        let (mut events, mut acknowledged) = (hives[host].join("logger").events(), Vec::new());
        while !stops[host].load(Relaxed) {
            if let Ok(receipt) = events
                .publish(Draft::new(1, [host as u8; 50]), std::time::Duration::from_millis(500))
            {
                let store = receipt.stores[0]
                    .strip_prefix('h')
                    .map_or(host, |peer| peer[..1].parse().unwrap());
                acknowledged.push((store, receipt.id));
                counts[host].fetch_add(1, Relaxed);
            }
            thread::sleep(std::time::Duration::from_millis(2));
        }
        acknowledged
    };
    let go_on = |hosts: &[usize]| {
        let before = counts.each_ref().map(|count| count.load(Relaxed));
        eventually("more is published", || {
            hosts.iter().all(|&host| counts[host].load(Relaxed) > before[host] + 30)
        });
    };
    let acknowledged: Vec<_> = thread::scope(|scope| {
        let publishers: Vec<_> = (0..6).map(|host| scope.spawn(move || publish(host))).collect();
        let stop = Raise(&stops);
        go_on(&[0, 1, 2, 3, 4, 5]);
        for victim in &mut victims {
            victim.kill();
            go_on(&[0, 2, 4]);
        }
        drop(stop);
        publishers.into_iter().flat_map(|it| it.join().unwrap()).collect()
    });
    fleet.converge(&[0, 2, 4]);
    for held in [0, 2, 4].map(|host| fleet.ids(host)) {
        assert!(acknowledged.iter().all(|(store, id)| store % 2 == 1 || held.contains(id)));
    }
    [1, 3, 5].into_iter().for_each(|host| fleet.start(host, ""));
    let (head, held) = (fleet.converge(&[0, 1, 2, 3, 4, 5]), fleet.ids(0));
    println!("{} events acknowledged, and {} in each store", acknowledged.len(), head.events);
    assert!(
        acknowledged.iter().all(|(_, id)| held.contains(id))
            && (1..6).all(|host| fleet.ids(host) == held)
    );
}

#[test]
fn catching_up_moves_about_what_is_missing_and_three_sources_send_it_once() {
    let mut fleet = Fleet::new(4, &[[0, 1], [0, 2], [0, 3], [1, 3], [2, 3]]);
    (0..3).for_each(|host| fleet.start(host, ""));
    fleet.fill(0, 5000);
    fleet.converge(&[0, 1, 2]);
    let received = |fleet: &Fleet| {
        let bytes = ["h0", "h1", "h2"]
            .map(|peer| link(&fleet.hosts[3].hive, peer)["bytes_received"].as_u64().unwrap());
        bytes.iter().sum::<u64>()
    };
    // An event has 309 bytes. `ls` lags a little, so wait until it shows them.
    let catch_up = |fleet: &mut Fleet, missing: u64| {
        fleet.start(3, "");
        fleet.converge(&[0, 3]);
        eventually("the counts show", || received(fleet) > missing * 309);
        let bytes = received(fleet);
        println!("{bytes} bytes for {missing} missing events");
        fleet.hosts[3].server = None;
        bytes
    };
    assert!(catch_up(&mut fleet, 5000) < 2 * 5000 * 309);
    fleet.fill(1, 20);
    fleet.converge(&[0, 1, 2]);
    assert!(catch_up(&mut fleet, 20) < 5000 * 309 / 50);
}

#[test]
fn events_cross_several_hops_once_and_a_publisher_without_a_store_uses_a_peers() {
    // A triangle with a tail.
    let mut fleet = Fleet::new(5, &[[0, 1], [0, 2], [1, 2], [2, 3], [3, 4]]);
    (0..5).for_each(|host| fleet.start(host, ""));
    let [near, far] = [0, 4].map(|host| fleet.hosts[host].hive.join("operator"));
    let mut log = far.events().subscribe([Filter::new()]).unwrap();
    let mut heard = || loop {
        if let Delivery::Event(event) = log.next(PATIENCE).unwrap() {
            return event.id();
        }
    };
    let mut events = near.events();
    eventually("the hives are linked", || {
        events.reachable().unwrap() == ["events", "h1:events", "h2:events"]
    });
    // Each stored event shows that all the stores on its way have met.
    for kind in [1, 20_000, 20_000, 1] {
        assert_eq!(events.publish(Draft::new(kind, ""), PATIENCE).unwrap().id, heard());
    }
    let mut afar = near.events().stores(["absent", "h2:events"]).unwrap();
    let receipt = afar.publish(Draft::new(1, vec![7; 1 << 20]), PATIENCE).unwrap();
    assert_eq!((receipt.id, &receipt.stores[0][..]), (heard(), "h2:events"));
}

#[test]
fn a_store_syncs_only_where_it_is_exported_and_ephemeral_events_need_none() {
    let mut fleet = Fleet::new(3, &[[0, 1], [0, 2]]);
    fleet.start(0, " --export h1=topic:* --export h2=*");
    (1..3).for_each(|host| fleet.start(host, ""));
    fleet.fill(0, 1);
    let mut stops = start(&fleet.hosts[1].hive, "event subscribe --kind 20000 --content");
    eventually("a stop crosses", || {
        run(&fleet.hosts[0].hive, "event publish --kind 20000 stop").ok();
        stops.heard().contains(&"stop".into())
    });
    fleet.fill(0, 1);
    assert_eq!((fleet.converge(&[0, 2]).events, fleet.archive(1).head().unwrap().events), (2, 0));
    await_notice(fleet.hosts[0].server.as_mut().unwrap(), "not syncing with h1:events");
}

#[test]
fn a_link_and_a_store_that_require_a_token_take_a_renewed_one_without_a_restart() {
    let (mut fleet, (office, root)) = (Fleet::new(2, &[[0, 1]]), keyed_hive());
    let (holder, file) =
        (fleet.hosts[1].key.clone(), fleet.hosts[1].hive.scratch().join("host.token"));
    let grant = |grants: &str| {
        fs::write(
            &file,
            run(&office, &format!("token grant --key host.key --to {holder} {grants}")).ok(),
        )
        .unwrap()
    };
    grant("bridge:other:link");
    fleet.start(0, &format!(" --trust {root} --events-trust {root}"));
    fleet.start(1, " --token host.token");
    fleet.fill(1, 1);
    await_notice(fleet.hosts[0].server.as_mut().unwrap(), "does not grant bridge:h1:link");
    grant("bridge:h1:link node:events:send events:*:sync --network 127.0.0.0/8");
    fleet.hosts[1].server.as_ref().unwrap().signal(Signal::HUP);
    assert_eq!(fleet.converge(&[0, 1]).events, 1);
}

#[test]
fn a_large_value_that_changes_faster_than_it_crosses_still_arrives() {
    let mut fleet = Fleet::new(2, &[[0, 1]]);
    fleet.start(0, " --max-bytes-per-second 400000");
    fleet.start(1, "");
    let (mut events, far) =
        (fleet.hosts[0].hive.join("mapper").events().stores(["events"]).unwrap(), fleet.archive(1));
    eventually("a version arrives", || {
        events.publish(Draft::new(10_000, vec![0; 300_000]), PATIENCE).unwrap();
        thread::sleep(std::time::Duration::from_millis(400));
        far.head().unwrap().events == 1
    });
}

#[test]
fn what_a_store_has_failed_to_pass_on_is_told_two_hops_away() {
    let mut fleet = Fleet::new(3, &[[0, 1], [1, 2]]);
    (0..3).for_each(|host| fleet.start(host, ""));
    fleet.fill(0, 1);
    fleet.converge(&[0, 1, 2]);
    let mut far = fleet.hosts[2]
        .hive
        .join("operator")
        .events()
        .subscribe([Filter::new().kind(20_000)])
        .unwrap();
    let (mut events, server) =
        (fleet.hosts[0].hive.join("chatter").events(), fleet.hosts[0].server.as_ref().unwrap());
    server.stop();
    (0..10)
        .for_each(|_| _ = events.publish(Draft::new(20_000, vec![0; 60_000]), PATIENCE).unwrap());
    server.resume();
    let heard = [(); 3].map(|()| far.next(PATIENCE).unwrap());
    assert!(
        matches!(heard, [Delivery::CaughtUp, Delivery::Event(_), Delivery::Missed(9)]),
        "{heard:?}"
    );
}

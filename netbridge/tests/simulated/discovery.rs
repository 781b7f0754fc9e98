//! Listing a peer, describing its data, and tuning its parameters.

use std::time::Duration;

use hivesync::dynamic::{Description, Directory, Entry, EntryKind};
use hivesync::{Error, FieldSpec};
use hivesync_testkit::PATIENCE;

use super::*;

/// Host 1 exports only what these patterns match.
fn exporting(carrier: Carrier, patterns: &str) -> Network {
    let mut network = Network::new(1, 2, carrier, &[[0, 1]]);
    let patterns = patterns.split(' ').map(|pattern| pattern.parse().unwrap());
    network.hosts[1].peers[0] = network.hosts[1].peers[0].clone().export(patterns);
    (0..2).for_each(|host| network.start(host));
    network
}

/// Runs the network while another thread makes a call that waits for it.
pub fn waiting<T: Send>(network: &mut Network, call: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let thread = scope.spawn(call);
        while !thread.is_finished() {
            network.run(1);
            std::thread::sleep(Duration::from_micros(200));
        }
        thread.join().unwrap()
    })
}

fn names(directory: &mut Directory) -> Vec<String> {
    let entries = directory.entries().unwrap();
    entries.iter().map(|entry| format!("{} {}", entry.kind.name(), entry.name)).collect()
}

#[test]
fn a_peer_lists_and_describes_only_what_it_exports_and_no_data_moves() {
    for carrier in CARRIERS {
        let mut network = exporting(carrier, "arm*");
        let [arm, secret] = ["arm", "secret"].map(|name| join(&network, 1, name));
        let field = FieldSpec::text("status", 9).with_description("What it does.");
        let mut table = arm.table("arm/state").fields([field.clone()]).create().unwrap();
        table.commit().unwrap();
        secret.table("keys").fields(["x"]).create().unwrap().commit().unwrap();
        let _params = [&arm, &secret].map(|node| node.param("kp", 1.0).declare().unwrap());
        let viewer = join(&network, 0, "viewer");
        let mut directory = viewer.peer_directory("h1").unwrap();
        let listed = ["node h1:arm", "table h1:arm/state", "param h1:arm/kp"];
        network.run_until("the list comes", |_| names(&mut directory) == listed);

        let mut describe = |kind, name| {
            let viewer = viewer.clone();
            waiting(&mut network, move || viewer.describe(&Entry::new(kind, name), PATIENCE))
        };
        assert!(
            matches!(describe(EntryKind::Table, "h1:arm/state"), Ok(Description::Table(it)) if it[..] == [field])
        );
        assert!(matches!(describe(EntryKind::Table, "h1:keys"), Err(Error::Refused { .. })));
        assert!(matches!(describe(EntryKind::Topic, "h1:arm/log"), Err(Error::NotFound { .. })));
        assert!(matches!(describe(EntryKind::Param, "h1:secret/kp"), Err(Error::NotFound { .. })));
        assert_eq!((table.readers(), network.counts(1, 0).ticks_sent), (0, 0));

        let log = arm.publisher("arm/log").unwrap();
        network.run_until("it is added", |_| {
            names(&mut directory).contains(&"topic h1:arm/log".into())
        });
        drop(log);
        network.run_until("it is removed", |_| names(&mut directory) == listed);
        network.weather.cuts.push([0, 1]);
        network.run_until("all are removed", |_| names(&mut directory).is_empty());
        network.weather.cuts.clear();
        network.run_until("all are back", |_| names(&mut directory) == listed);
        drop(directory);
        network.run(3000);
        assert!(
            network.hosts[0].hive.files(".doc.").is_empty()
                && network.hosts[0].hive.files(".body.").is_empty()
        );
    }
}

#[test]
fn a_long_list_on_a_slow_link_delays_neither_a_table_nor_a_topic() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let node = join(&network, 1, "many");
        let declare = |index| node.param(&format!("{index:0120}"), 0).declare().unwrap();
        let _params: Vec<_> = (0..500).map(declare).collect();
        let viewer = join(&network, 0, "viewer");
        let mut counter = Counter::new(&network);
        let (mut lines, mut log) =
            (viewer.subscribe("h1:log").unwrap(), node.publisher("log").unwrap());
        network.run(100);
        // The list takes more than half a second at this rate.
        network.weather.bytes_per_second = Some(100_000);
        let mut directory = viewer.peer_directory("h1").unwrap();
        let mut rounds = 0;
        while directory.entries().unwrap().is_empty() {
            counter.commit();
            log.publish(b"").unwrap();
            let delay = counter.converge(&mut network)
                + network.run_until("it comes", |_| lines.try_recv().unwrap().is_some());
            // At first the link does not know its new rate, and sends its initial window at once.
            assert!(delay <= Duration::from_millis(150), "{delay:?}");
            rounds += 1;
        }
        assert!(rounds > 10 && directory.entries().unwrap().len() > 500);
    }
}

#[test]
fn exports_can_allow_reading_a_parameter_without_setting_it() {
    for (patterns, settable) in [
        ("*", [true, true]),
        ("arm/*", [false, false]),
        ("param:* node:*", [false, false]),
        ("param:arm/* param-set:arm/kp", [true, false]),
    ] {
        let mut network = exporting(Carrier::Udp, patterns);
        let arm = join(&network, 1, "arm");
        let owned = ["kp", "limit"].map(|name| arm.param(name, 1).max(9).declare().unwrap());
        let mut params = join(&network, 0, "tuner").params("h1:arm").unwrap();
        waiting(&mut network, || {
            assert_eq!(params.list(PATIENCE).unwrap().len(), 2);
            let both = params.set_all([("kp", 2), ("limit", 2)], PATIENCE);
            assert_eq!(both.is_ok(), settable == [true, true], "{patterns}");
            for (name, is_settable) in ["kp", "limit"].into_iter().zip(settable) {
                let reason = params.set(name, 10, PATIENCE).unwrap_err().to_string();
                assert!(
                    reason.contains(if is_settable { "maximum" } else { "param-set:" }),
                    "{reason}"
                );
                assert_eq!(params.set(name, 3, PATIENCE).is_ok(), is_settable);
                assert_eq!(
                    params.get(name, PATIENCE).unwrap().value,
                    if is_settable { 3 } else { 1 }.into()
                );
            }
        });
        assert_eq!(owned.each_ref().map(|param| param.get() == 3), settable);
    }
}

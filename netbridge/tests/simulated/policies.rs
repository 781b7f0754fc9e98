//! The engine's policies across links.

use std::time::Duration;

use hivesync::policy::hello::{DEFAULT_DELAY, TableReplicator};
use hivesync::policy::presence::Notice;
use hivesync::policy::requests::{Call, Exchange, Incoming};
use hivesync::{Error, FieldSpec};

use super::*;

fn node(network: &Network, host: usize, name: &str) -> Node {
    network.hosts[host].hive.node(name).capabilities(["grasp"]).requests().join().unwrap()
}

#[track_caller]
fn next(network: &mut Network, exchange: &mut Exchange) -> Incoming {
    let mut found = None;
    network.run_until("something comes", |_| {
        // A death is looked for by the real clock.
        found = exchange.next(Duration::from_micros(100)).ok();
        found.is_some()
    });
    found.unwrap()
}

#[test]
fn a_peers_nodes_join_with_their_capabilities_and_leave_with_its_link() {
    let mut network = Network::pair(Carrier::Udp);
    let mut presence = join(&network, 0, "planner").presence().unwrap();
    let mut notices = |network: &mut Network, milliseconds| -> Vec<_> {
        network.run(milliseconds);
        let shown = |notice| match notice {
            Notice::Joined(it) => format!("+{} {:?}", it.name, it.capabilities),
            Notice::Left(it) => format!("-{}", it.name),
            _ => unreachable!(),
        };
        std::iter::from_fn(|| presence.try_next().unwrap()).map(shown).collect()
    };
    let (arm, camera) = (node(&network, 1, "arm"), join(&network, 1, "camera"));
    assert_eq!(notices(&mut network, 5), ["+h1:arm [\"grasp\"]", "+h1:camera []"]);
    drop(camera);
    assert_eq!(notices(&mut network, 5), ["-h1:camera"]);
    assert_eq!(
        join(&network, 0, "brief").presence().unwrap().send_to_any("grasp", b"").unwrap().key,
        arm.key()
    );
    network.weather.cuts.push([0, 1]);
    assert_eq!(notices(&mut network, 3100), ["-h1:arm"]);
}

#[test]
fn a_reply_that_is_sent_just_before_leaving_arrives_and_a_broken_link_fails_a_call() {
    for (carrier, round) in CARRIERS.into_iter().flat_map(|it| (0..8).map(move |round| (it, round)))
    {
        let mut network = Network::pair(carrier);
        let [mut caller, mut server] =
            [0, 1].map(|host| node(&network, host, "node").exchange().unwrap());
        server.offer("work", "").unwrap();
        network.run(5 + round);
        (network.weather.loss, network.weather.delay_ms) = (0.1, 5);
        caller.start(Call::new("h1:node", "work", b""), Duration::MAX).unwrap();
        let Incoming::Request(request) = next(&mut network, &mut server) else { panic!() };
        assert_eq!(request.sender_name(), "h0:node");
        network.weather.cuts.extend((round == 0).then_some([0, 1]));
        server.reply(request, &[7; 60_000]).unwrap();
        drop(server);
        match next(&mut network, &mut caller) {
            Incoming::Reply(_, Ok(reply)) => assert!(round > 0 && reply == [7; 60_000]),
            outcome => assert!(
                round == 0 && matches!(outcome, Incoming::Reply(_, Err(Error::Offline { .. }))),
                "{outcome:?}"
            ),
        }
    }
}

#[test]
fn with_three_peers_announcing_one_head_the_data_moves_once() {
    let mut network = Network::new(1, 4, Carrier::Udp, &[[0, 1], [0, 2], [0, 3], [2, 1], [3, 1]]);
    (network.weather.loss, network.weather.delay_ms) = (0.05, 2);
    (0..4).for_each(|host| network.start(host));
    let mut map = join(&network, 1, "mapper")
        .table("map")
        .fields([FieldSpec::f64("cells").array(60_000)])
        .create()
        .unwrap();
    map.commit().unwrap();
    let mut keepers =
        [0, 1, 2, 3].map(|host| TableReplicator::new(&node(&network, host, "maps")).unwrap());
    keepers[1].share("map").unwrap();
    keepers[2..]
        .iter_mut()
        .for_each(|it| it.copy("map", "map", ["h1:maps"], DEFAULT_DELAY).unwrap());
    let run_until = |network: &mut Network,
                     keepers: &mut [TableReplicator; 4],
                     done: fn(&[TableReplicator; 4]) -> bool| {
        network.run_until("it has spread", |_| {
            keepers.iter_mut().for_each(|keeper| keeper.run(Duration::from_micros(20)).unwrap());
            done(keepers)
        })
    };
    run_until(&mut network, &mut keepers, |it| it[2..].iter().all(|it| it.head("map").is_some()));
    keepers[0].copy("map", "map", ["h1:maps", "h2:maps", "h3:maps"], DEFAULT_DELAY).unwrap();
    run_until(&mut network, &mut keepers, |it| {
        it[0].head("map").is_some() && it[0].transfers().hellos_received >= 3
    });

    let mut bytes = [1, 2, 3].map(|peer| network.counts(0, peer).bytes_received);
    bytes.sort_unstable();
    assert!(bytes[1] < 20_000 && (480_000..720_000).contains(&bytes[2]), "{bytes:?}");
    assert_eq!((keepers[0].transfers().pulls, keepers[0].head("map")), (1, keepers[1].head("map")));
    assert_eq!(
        join(&network, 0, "reader").watch("map").unwrap().snapshot().unwrap().values_of(0).len(),
        60_000
    );
}

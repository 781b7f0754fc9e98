//! What is late at the end of a link is not handed over.

use std::time::Duration;

use hivesync::policy::requests::{Call, Incoming};
use hivesync::{Error, SendOptions};

use super::*;

/// Long by the real clock, by which it passes in a lane. On a link it passes by the simulated one.
const TIME: Duration = Duration::from_secs(20);

fn expired(network: &Network, host: usize, name: &str) -> u64 {
    let nodes = network.hosts[host].hive.hive().survey().unwrap().nodes;
    nodes.iter().find(|node| node.name == name).unwrap().expired
}

/// A link that outlasts a stall of more than [`TIME`].
fn patient_pair(carrier: Carrier) -> Network {
    let mut network = Network::new(1, 2, carrier, &[[0, 1]]);
    network.link_timeout = Some(3 * TIME);
    (0..2).for_each(|host| network.start(host));
    network
}

fn stall(network: &mut Network, time: Duration) {
    network.weather.cuts.push([0, 1]);
    network.run(time.as_millis() as u64);
    network.weather.cuts.clear();
}

#[test]
fn a_message_that_a_stalled_link_has_made_late_is_dropped_and_counted() {
    for carrier in CARRIERS {
        let mut network = patient_pair(carrier);
        let (planner, mut inbox) =
            (join(&network, 0, "planner"), join(&network, 1, "arm").inbox().unwrap());
        network.run(200);
        for (payload, time) in [("never", Duration::ZERO), ("late", TIME), ("timely", 10 * TIME)] {
            let options = SendOptions::default().time_to_live(time);
            planner.send_with("h1:arm", payload.as_bytes(), options).unwrap();
        }
        stall(&mut network, TIME);
        network.run_until("all are confirmed", |_| planner.flush(Duration::ZERO).is_ok());
        let timely = inbox.try_recv().unwrap().unwrap();
        assert!(*timely == *b"timely" && timely.time_left().unwrap() <= 9 * TIME);
        assert_eq!(expired(&network, 1, "arm"), 2);
    }
}

#[test]
fn a_request_that_a_stalled_link_has_made_late_never_reaches_its_server() {
    for carrier in CARRIERS {
        let mut network = patient_pair(carrier);
        let [mut caller, mut server] = [0, 1].map(|host| {
            network.hosts[host].hive.node("node").requests().join().unwrap().exchange().unwrap()
        });
        server.offer("move", "").unwrap();
        network.run(200);
        caller.start(Call::new("h1:node", "move", b"late"), TIME).unwrap();
        caller.start(Call::new("h1:node", "move", b"timely"), 10 * TIME).unwrap();
        stall(&mut network, TIME);
        let mut first = Err(Error::TimedOut);
        network.run_until("a request comes", |_| {
            first = server.next(Duration::ZERO);
            first.is_ok()
        });
        let Ok(Incoming::Request(request)) = first else { panic!("{first:?}") };
        assert!(request.arguments() == b"timely" && request.time_left().unwrap() <= 9 * TIME);
        assert_eq!(expired(&network, 1, "node"), 1);
    }
}

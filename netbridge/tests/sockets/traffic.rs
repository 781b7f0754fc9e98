//! Tables, topics and messages cross.

use std::net::UdpSocket;
use std::time::Instant;

use hivesync::{Error, FieldSpec, WaitMode};

use super::*;

#[test]
fn every_tick_and_sample_crosses_and_a_stopped_bridge_leaves_the_mirror_stale() {
    everywhere(|backend, url| {
        let (base, rover) = Host::pair(backend, url);
        let (arm, planner) = (rover.hive.join("arm"), base.hive.join("planner"));
        let mut writer = arm.table("arm/joints").fields([FieldSpec::u64("step")]).create().unwrap();
        let mut reader = planner.watch("rover:arm/joints").unwrap();
        let (written, read) =
            (writer.field::<u64>("step").unwrap(), reader.field::<u64>("step").unwrap());
        let (mut publisher, mut log) =
            (arm.publisher("log").unwrap(), planner.subscribe("rover:log").unwrap());
        eventually("it has subscribed", || publisher.subscribers() == 1);
        for step in 1..=200_u64 {
            writer.set(written, step * step);
            writer.commit_at(-(step as i64)).unwrap();
            publisher.publish(&step.to_le_bytes()).unwrap();
            let tick = reader.next(PATIENCE).unwrap();
            assert_eq!(
                (tick.tick(), tick.get(read), tick.time_ns()),
                (step, step * step, -(step as i64))
            );
            assert!(tick.writer_alive());
            assert_eq!(log.recv(PATIENCE).unwrap().payload(), step.to_le_bytes());
        }
        drop(rover);
        assert!(matches!(reader.next(PATIENCE), Err(Error::WriterGone { .. })));
        base.await_event("its bridge has stopped");
        assert_eq!(reader.latest().unwrap().get(read), 40_000);
    });
}

#[test]
fn a_flood_of_the_longest_messages_arrives_whole_and_in_order() {
    // Many flows at once, so that sends are short and the receive buffers run out.
    everywhere(|backend, url| {
        let (base, rover) = Host::pair(backend, url);
        let mut inbox = rover.hive.join("sink").inbox().unwrap();
        base.await_node("rover", "sink");
        thread::scope(|scope| {
            for source in 0..24 {
                let mut sender = base.hive.join(&source.to_string()).sender("rover:sink").unwrap();
                scope.spawn(move || {
                    (0..8).for_each(|it| {
                        _ = sender.send_timeout(&[source + it; 65_535], PATIENCE).unwrap()
                    });
                    sender.flush(PATIENCE).unwrap();
                });
            }
            let mut next: Vec<u8> = (0..24).collect();
            for _ in 0..24 * 8 {
                let message = inbox.recv(PATIENCE).unwrap();
                let next =
                    &mut next[message.sender_name()["base:".len()..].parse::<usize>().unwrap()];
                assert!(message.payload() == [*next; 65_535]);
                *next += 1;
            }
        });
    });
}

#[test]
fn an_embedded_bridge_sleeps_and_is_woken_by_the_hive_and_by_the_network() {
    everywhere(|backend, url| {
        let rover = Host::rover(backend, url, |it| it);
        let hive = TestHive::new();
        let to_rover = peer("rover").connect(rover.url());
        let mut bridge = Bridge::start(config("base", &hive, backend).peers([to_rover])).unwrap();
        let (near, far) =
            (hive.join("near"), rover.hive.node("far").wait_mode(WaitMode::Sleep).join().unwrap());
        let (mut inbox, other) = (near.inbox().unwrap(), hive.join("other"));
        while near.send("rover:far", b"").is_err() {
            bridge.wait(&mut [], Duration::from_millis(1)).unwrap();
        }
        // Round and round: across the link and back, or across it and on through shared memory. A
        // lost wake-up would cost 20 ms or more each time, and so run out of patience.
        let (started, rounds) = (Instant::now(), 4000);
        thread::scope(|scope| {
            scope.spawn(move || {
                let mut inbox = far.inbox().unwrap();
                for round in 0..rounds {
                    inbox.recv(PATIENCE).unwrap();
                    if round % 2 == 0 {
                        far.send("base:near", b"")
                    } else {
                        other.send("near", b"")
                    }
                    .unwrap();
                }
            });
            for _ in 0..rounds {
                assert_eq!(bridge.wait(&mut [&mut inbox], PATIENCE).unwrap(), Some(0));
                inbox.try_recv().unwrap().unwrap();
                let _ = near.send("rover:far", b"");
                assert!(started.elapsed() < PATIENCE);
            }
        });
        assert_eq!(bridge.wait(&mut [&mut inbox], Duration::from_millis(1)).unwrap(), None);
    });
}

#[test]
fn ipv6_and_host_names_work() {
    if UdpSocket::bind("[::1]:0").is_err() {
        return hivesync_testkit::skip("IPv6 on loopback");
    }
    everywhere(|backend, url| {
        let rover = Host::rover(backend, &url.replace("127.0.0.1", "[::1]"), |it| it);
        assert_eq!(
            Host::base(backend, rover.url()).link("rover").address,
            Some(rover.url().to_string())
        );
        // The name's first address may be the IPv6 one, at which nothing listens.
        let rover = Host::rover(backend, url, |it| it);
        let named = peer("rover")
            .connect(rover.url().to_string().replace("127.0.0.1", "localhost").parse().unwrap());
        let base = Host::start("base", backend, |it| {
            it.timeout(Duration::from_millis(300)).peers([named])
        });
        base.await_event("is up");
    });
}

#[test]
fn in_steady_state_a_message_and_a_tick_cross_without_allocating() {
    everywhere(|backend, url| {
        let hives = [TestHive::new(), TestHive::new()];
        let listening = config("rover", &hives[0], backend).listen(url.parse().unwrap());
        let mut rover = Bridge::start(listening.peers([peer("base")])).unwrap();
        let to_rover = peer("rover").connect(rover.addresses()[0].clone());
        let mut base = Bridge::start(config("base", &hives[1], backend).peers([to_rover])).unwrap();
        let (arm, planner) = (hives[0].join("arm"), hives[1].join("planner"));
        let (mut writer, mut sender) =
            (arm.table("t").fields(["x"]).create().unwrap(), arm.sender("base:planner").unwrap());
        let (mut reader, mut inbox) = (planner.watch("rover:t").unwrap(), planner.inbox().unwrap());
        let (x, started) = (writer.field::<f64>("x").unwrap(), Instant::now());
        let mut until = |done: &mut dyn FnMut() -> bool| {
            while !done() {
                assert!(started.elapsed() < PATIENCE);
                rover.poll().and(base.poll()).unwrap();
            }
        };
        let mut rounds = || {
            for round in 0..500 {
                writer.set(x, round.into());
                writer.commit().unwrap();
                until(&mut || sender.send(b"hello").is_ok());
                until(&mut || inbox.try_recv().unwrap().is_some());
                until(&mut || reader.try_next().unwrap().is_some());
            }
        };
        // Queues grow until they have met their longest backlog.
        assert!((0..50).any(|_| allocation_counter::measure(&mut rounds).count_total == 0));
    });
}

//! No wake-up is lost, and idling is nearly free.

use std::fs;
use std::time::{Duration, Instant};

use hivesync::{
    Inbox, Node, Publisher, Sender, Subscriber, TableReader, TableWriter, WaitMode, Waiter,
};
use hivesync_testkit::{PATIENCE, Role, TestHive, setting};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::time::{ClockId, clock_gettime};

fn sleeps_in(status: impl AsRef<std::path::Path>) -> u64 {
    let status = fs::read_to_string(status).unwrap();
    status
        .lines()
        .find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))
        .unwrap()
        .trim()
        .parse()
        .unwrap()
}

/// How often this thread has given up its core.
pub fn thread_sleeps() -> u64 {
    sleeps_in("/proc/thread-self/status")
}

/// One of two processes that wake each other in every way that there is.
struct Player {
    sender: Sender,
    publisher: Publisher,
    writer: TableWriter,
    inbox: Inbox,
    subscriber: Subscriber,
    reader: TableReader,
    waiter: Waiter,
}

impl Player {
    const WAYS: u64 = 6;

    fn new(node: Node, other: &str) -> Self {
        Self {
            sender: node.sender(other).unwrap(),
            publisher: node.publisher(node.name()).unwrap(),
            writer: node.table(node.name()).create().unwrap(),
            inbox: node.inbox().unwrap(),
            subscriber: node.subscribe(other).unwrap(),
            reader: node.watch(other).unwrap(),
            waiter: node.waiter().unwrap(),
        }
    }

    /// The random pauses put the data before, inside and after the other's falling asleep.
    fn dither() {
        let longest = [1, 30, 300, 3000][fastrand::usize(..4)];
        (0..fastrand::u32(..longest)).for_each(|_| std::hint::spin_loop());
    }

    fn wake(&mut self, way: u64) {
        Self::dither();
        match way {
            0 | 1 => self.writer.commit().map(drop),
            2 | 3 => self.publisher.publish(b""),
            _ => self.sender.send(b"").map(drop),
        }
        .unwrap();
    }

    fn sleep(&mut self, way: u64) {
        Self::dither();
        let (Self { inbox, subscriber, reader, waiter, .. }, started) = (self, Instant::now());
        match way {
            0 | 1 => drop(reader.next(PATIENCE).unwrap()),
            2 => drop(subscriber.recv(PATIENCE).unwrap()),
            3 => {
                assert_eq!(waiter.wait(&mut [inbox, subscriber], PATIENCE).unwrap(), 1);
                subscriber.try_recv().unwrap().unwrap();
            }
            4 => drop(inbox.recv(PATIENCE).unwrap()),
            _ => {
                while waiter.poll(&mut [subscriber, inbox]).unwrap().is_none() {
                    let descriptor = waiter.descriptor().unwrap();
                    let ready = poll(
                        &mut [PollFd::new(&descriptor, PollFlags::IN)],
                        Some(&PATIENCE.try_into().unwrap()),
                    );
                    assert_eq!(ready, Ok(1));
                }
                inbox.try_recv().unwrap().unwrap();
            }
        }
        // A wait looks once more when its time is up, and would find the data then.
        assert!(started.elapsed() < PATIENCE, "a wake-up was lost");
    }
}

#[test]
fn no_wake_up_is_lost() {
    // With the periodic look turned off, only a wake-up ends a sleep.
    let join = |node: hivesync::NodeBuilder| {
        node.wait_mode(WaitMode::Sleep)
            .liveness_interval(Duration::from_secs(86_400))
            .join()
            .unwrap()
    };
    let ways =
        || (0..setting("HIVESYNC_TEST_WAKE_UPS", 20_000) / 2).map(|round| round % Player::WAYS);
    let echo = Role::new(|cue| {
        let mut player = Player::new(join(cue.node("echo")), "ping");
        cue.say("ready");
        for way in ways() {
            player.sleep(way);
            player.wake(way);
        }
        cue.hear();
    });
    let hive = TestHive::new();
    let (mut player, mut echo) =
        (Player::new(join(hive.node("ping")), "echo"), echo.start(&hive, ""));
    echo.expect("ready");
    for way in ways() {
        player.wake(way);
        player.sleep(way);
    }
    echo.finish();
}

#[test]
fn an_idle_node_wakes_a_few_times_a_second_and_burns_next_to_nothing() {
    let idler = Role::new(|cue| {
        let Player { mut inbox, mut subscriber, mut reader, mut waiter, .. } =
            Player::new(cue.join("idler"), "nobody");
        let usage = || {
            let threads = fs::read_dir("/proc/self/task")
                .unwrap()
                .map(|task| sleeps_in(task.unwrap().path().join("status")));
            (
                threads.sum::<u64>(),
                Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap(),
            )
        };
        let (before, started) = (usage(), Instant::now());
        waiter.wait(&mut [&mut inbox, &mut subscriber], Duration::from_millis(700)).unwrap_err();
        reader.next(Duration::from_millis(700)).unwrap_err();
        let (after, seconds) = (usage(), started.elapsed().as_secs_f64());
        cue.say((after.0 - before.0) as f64 / seconds);
        cue.say((after.1 - before.1).as_secs_f64() / seconds);
    });
    let hive = TestHive::new();
    let mut idler = idler.start(&hive, "");
    let [wake_ups, share] = [(); 2].map(|()| idler.hear().parse::<f64>().unwrap());
    println!("{wake_ups:.1} wake-ups a second, {:.3}% of a core", 100.0 * share);
    // A busy machine can only lower either figure. Spinning would take a large part of a core.
    assert!(wake_ups < 40.0 && share < 0.05);
}

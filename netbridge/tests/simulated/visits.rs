//! A turn visits the links that have something to do, and no others.

use hivesync::{Inbox, Node, TableReader, TableWriter};
use hivesync_testkit::Star;

const ROBOTS: usize = 70;

/// Each robot reads a table of the base, and has a node that the base has sent to.
struct Fleet {
    writers: Vec<TableWriter>,
    readers: Vec<TableReader>,
    sender: Node,
    inbox: Inbox,
    star: Star,
}

impl Fleet {
    fn new() -> Self {
        let mut star = Star::new(ROBOTS, 1);
        let (sender, robot) = (star.base_hive.join("sender"), star.hive_of(0).join("robot"));
        let table = |number| sender.table(&format!("t{number}")).fields(["x"]).create().unwrap();
        let mut writers = Vec::from_iter((0..ROBOTS).map(table));
        writers.iter_mut().for_each(|writer| _ = writer.commit().unwrap());
        let watch = |number| robot.watch(&format!("base{number}:t{number}")).unwrap();
        let mut readers = Vec::from_iter((0..ROBOTS).map(watch));
        let mut inbox = robot.inbox().unwrap();
        star.run_until(|_| readers.iter_mut().all(|reader| reader.latest().is_ok()));
        for number in 0..ROBOTS {
            star.run_until(|_| sender.send(&format!("r{number}:robot"), b"hello").is_ok());
            star.run_until(|_| inbox.try_recv().unwrap().is_some());
        }
        (0..300).for_each(|_| star.step());
        Self { writers, readers, sender, inbox, star }
    }

    /// How many links one more turn visits. No time passes, so no timer and no audit is due.
    fn visits_in_a_turn(&mut self) -> u64 {
        let before = self.star.base.visits();
        self.star.base.turn(self.star.now, None).unwrap();
        self.star.base.visits() - before
    }

    /// Lets packets cross, with no turn of the base.
    fn deliver(&mut self) {
        self.star.work_robots();
    }

    fn rest(&mut self) {
        (0..300).for_each(|_| self.star.step());
        assert_eq!(self.visits_in_a_turn(), 0);
    }
}

#[test]
fn a_tick_or_a_message_brings_a_visit_to_its_own_link_alone() {
    let mut fleet = Fleet::new();
    for robot in [0, 37, ROBOTS - 1] {
        fleet.rest();
        // The first alerts a parked link, and the second finds that polled.
        for tick in [2, 3] {
            fleet.writers[robot].commit().unwrap();
            assert_eq!(fleet.visits_in_a_turn(), 1);
            fleet.deliver();
            assert_eq!(fleet.readers[robot].latest().unwrap().tick(), tick);
        }
        fleet.rest();
        for text in [b"one", b"two"] {
            fleet.sender.send(&format!("r{robot}:robot"), text).unwrap();
            assert_eq!(fleet.visits_in_a_turn(), 1);
            fleet.deliver();
            assert_eq!(fleet.inbox.try_recv().unwrap().as_deref(), Some(&text[..]));
        }
    }
}

#[test]
fn a_table_that_every_robot_reads_alerts_every_link() {
    let mut fleet = Fleet::new();
    let viewer = fleet.star.hive_of(0).join("viewer");
    let mut writer = fleet.sender.table("all").fields(["x"]).create().unwrap();
    writer.commit().unwrap();
    let watch = |number| viewer.watch(&format!("base{number}:all")).unwrap();
    let mut readers = Vec::from_iter((0..ROBOTS).map(watch));
    fleet.star.run_until(|_| readers.iter_mut().all(|reader| reader.latest().is_ok()));
    fleet.rest();
    writer.commit().unwrap();
    assert_eq!(fleet.visits_in_a_turn(), ROBOTS as u64);
    fleet.deliver();
    assert!(readers.iter_mut().all(|reader| reader.latest().unwrap().tick() == 2));
}

#[test]
fn a_link_that_only_brings_a_quiet_table_is_visited_for_its_heartbeats_alone() {
    let mut star = Star::new(ROBOTS, 1);
    let (viewer, robot) = (star.base_hive.join("viewer"), star.hive_of(0).join("robot"));
    let mut writer = robot.table("t").fields(["x"]).create().unwrap();
    writer.commit().unwrap();
    let watch = |number| viewer.watch(&format!("r{number}:t")).unwrap();
    let mut readers = Vec::from_iter((0..ROBOTS).map(watch));
    star.run_until(|_| readers.iter_mut().all(|reader| reader.latest().is_ok()));
    (0..300).for_each(|_| star.step());
    let before = star.base.visits();
    (0..3000).for_each(|_| star.step());
    // Each side has sent 8 heartbeats. There have been 3,000 turns, and 60 audits.
    let visits_of_each = (star.base.visits() - before) / ROBOTS as u64;
    assert!((8..=40).contains(&visits_of_each), "{visits_of_each}");
}

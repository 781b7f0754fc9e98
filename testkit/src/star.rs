//! One base with simulated TCP links to many robots, for counting and timing the base's turns.
//!
//! Several robots' bridges share a hive, to save memory. Robot `n` is the base's peer `rn`, and
//! knows the base as `basen`.

use std::collections::HashMap;
use std::time::SystemTime;

use hivesync::SecretKey;
use hivesync_netbridge::simulation::{Action, Clocks, Hub, Path, PathId};
use hivesync_netbridge::{Carrier, Config, Peer, Url};

use crate::TestHive;

const MILLISECOND: u64 = 1_000_000;
/// Each robot has one path.
const ROBOT_PATH: Path = Path { carrier: Carrier::Tcp, id: PathId::Accepted(1) };

/// The base, the robots, and links between them that have no delay.
#[derive(Debug)]
pub struct Star {
    /// The base's bridge.
    pub base: Hub,
    robots: Vec<Hub>,
    /// The base's hive.
    pub base_hive: TestHive,
    robot_hives: Vec<TestHive>,
    /// The simulated time.
    pub now: u64,
    /// The robot at the end of each of the base's paths, by the number of the dial.
    robot_of: HashMap<u64, usize>,
    /// What the robots have sent, until the base takes it.
    replies: Vec<(Path, Vec<u8>)>,
    paths: Vec<Option<Path>>,
}

fn key(number: usize) -> SecretKey {
    let mut seed = [0; 32];
    seed[..8].copy_from_slice(&(number as u64).to_le_bytes());
    SecretKey::from_seed(&seed)
}

impl Star {
    /// Deals the robots out to this many `hives`, and returns once every link is up.
    pub fn new(robots: usize, hives: usize) -> Self {
        let base_hive = TestHive::new();
        let robot_hives = Vec::from_iter((0..hives).map(|_| TestHive::new()));
        let now = hivesync::uptime_ns();
        let clocks = Clocks { wall: SystemTime::now(), now, hive_lag: 0, suspended: 0 };
        let start = |number, hive: &TestHive, peers: Vec<Peer>| {
            let config = Config::new(key(number)).hive(&hive.hive()).peers(peers);
            Hub::new(&config, number as u64, clocks).unwrap()
        };
        // A robot's port is its number plus 1.
        let robot_as_peer = |robot: usize| {
            let url = Url::new(Carrier::Tcp, ([10, 0, 0, 1], robot as u16 + 1).into());
            Peer::new(&format!("r{robot}"), key(robot).public()).connect(url)
        };
        let base_key = key(robots).public();
        let start_robot = |robot| {
            start(
                robot,
                &robot_hives[robot % hives],
                vec![Peer::new(&format!("base{robot}"), base_key)],
            )
        };
        let mut star = Self {
            base: start(robots, &base_hive, (0..robots).map(robot_as_peer).collect()),
            robots: (0..robots).map(start_robot).collect(),
            base_hive,
            robot_hives,
            now,
            robot_of: HashMap::new(),
            replies: Vec::new(),
            paths: vec![None; robots],
        };
        star.run_until(|star| (0..robots).all(|robot| star.base.is_up(&format!("r{robot}"))));
        star
    }

    /// The hive that a robot's bridge serves.
    pub fn hive_of(&self, robot: usize) -> &TestHive {
        &self.robot_hives[robot % self.robot_hives.len()]
    }

    /// Lets a millisecond pass, in which each bridge does all that it has to.
    pub fn step(&mut self) {
        self.work_base();
        self.work_robots();
    }

    /// Steps until `condition` holds, which must be within a simulated minute.
    #[track_caller]
    pub fn run_until(&mut self, mut condition: impl FnMut(&mut Self) -> bool) {
        let limit = self.now + 60_000 * MILLISECOND;
        while !condition(self) {
            assert!(self.now < limit, "the condition has never held");
            self.step();
        }
    }

    /// The first half of a step, in which only the base works.
    pub fn work_base(&mut self) {
        self.now += MILLISECOND;
        for (path, bytes) in self.replies.drain(..) {
            self.base.received(path, &bytes, self.now);
        }
        while self.base.turn(self.now, None).unwrap() <= self.now {}
    }

    /// The second half.
    pub fn work_robots(&mut self) {
        let now = self.now;
        let mut actions = Vec::new();
        self.base.take_actions(|action| actions.push(action.map(<[u8]>::to_vec)));
        for action in actions {
            let PathId::Dialled(dial) = action.path().id else {
                unreachable!("only the base dials")
            };
            match action {
                Action::Dial { path, url, .. } => {
                    let robot = usize::from(url.port()) - 1;
                    self.robot_of.insert(dial, robot);
                    self.paths[robot] = Some(path);
                    self.robots[robot].accepted(ROBOT_PATH, url, [10, 0, 0, 2].into(), now);
                    self.base.connected(path, now);
                }
                Action::Send(_, bytes) => {
                    self.robots[self.robot_of[&dial]].received(ROBOT_PATH, &bytes, now);
                }
                other => panic!("a sound TCP link has no use for {other:?}"),
            }
        }
        for (robot, path) in self.robots.iter_mut().zip(&self.paths) {
            while robot.turn(now, None).unwrap() <= now {}
            robot.take_actions(|action| {
                if let (Action::Send(_, bytes), Some(path)) = (action, path) {
                    self.replies.push((*path, bytes.to_vec()));
                }
            });
        }
    }
}

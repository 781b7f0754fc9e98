//! The robot of `demo --ui`: a rover with an arm and a camera, which patrols a ring of pillars.

use std::f64::consts::{PI, TAU};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use hivesync::data::{Image, Log, Time};
use hivesync::policy::events::Draft;
use hivesync::policy::requests::{Exchange, Incoming};
use hivesync::{Data, Error, Hive, Node};

use super::scene;

const HISTORY: Duration = Duration::from_secs(30);
const WAYPOINTS: [[f64; 2]; 4] = [[3.0, 0.0], [0.0, 2.5], [-3.0, 0.0], [0.0, -2.5]];
const TABLES_AND_TOPICS: usize = 6;
const ARRIVED_EVENT: u16 = 20_100;

#[derive(Data, Debug, Default)]
struct Joints {
    #[unit = "rad"]
    #[resolution = 0.0001]
    shoulder: f32,
    #[unit = "rad"]
    #[resolution = 0.0001]
    elbow: f32,
    #[unit = "rad"]
    #[resolution = 0.0001]
    wrist: f32,
    /// Of each joint's motor, from the shoulder to the wrist.
    #[unit = "N m"]
    #[resolution = 0.01]
    torque: [f32; 3],
}

#[derive(Data, Debug, Default)]
struct Odometry {
    #[unit = "m"]
    x: f64,
    #[unit = "m"]
    y: f64,
    #[unit = "rad"]
    heading: f64,
    #[unit = "m/s"]
    speed: f64,
}

#[derive(Data, Debug)]
struct Battery {
    #[unit = "V"]
    voltage: f32,
    #[unit = "%"]
    charge: f32,
}

#[derive(Data, Debug, Clone, Copy, PartialEq)]
enum Mode {
    Patrolling,
    Holding,
}

#[derive(Data, Debug)]
struct Command {
    mode: Mode,
    #[max_len = 32]
    goal: String,
    #[unit = "m/s"]
    speed: f64,
    #[unit = "rad/s"]
    turn: f64,
}

/// What each of the robot's nodes is given.
#[derive(Debug, Clone, Copy)]
pub struct Robot<'a> {
    pub hive: &'a Hive,
    pub must_stop: &'a AtomicBool,
}

/// Between -1 and 1.
fn noise() -> f32 {
    fastrand::f32() + fastrand::f32() - 1.0
}

/// Answers a waiting request with what `act` says of its method.
fn answer(exchange: &mut Exchange, act: impl FnOnce(&str) -> &'static str) -> Result<()> {
    match exchange.next(Duration::ZERO) {
        Ok(Incoming::Request(request)) => {
            let reply = act(request.method());
            Ok(exchange.reply(request, reply.as_bytes())?)
        }
        Ok(_) | Err(Error::TimedOut) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

impl Robot<'_> {
    pub const NODES: [fn(Self) -> Result<()>; 4] =
        [Self::arm, Self::base, Self::camera, Self::planner];

    /// Whether all its tables and topics are there.
    pub fn is_up(self) -> bool {
        let Ok(survey) = self.hive.survey() else { return false };
        let tables = survey.tables.iter().filter(|it| it.writer.is_some() && it.tick > 0);
        let topics = survey.topics.iter().filter(|it| it.publishers > 0);
        let names = tables.map(|it| &it.name).chain(topics.map(|it| &it.name));
        names.filter(|name| name.starts_with("demo/")).count() >= TABLES_AND_TOPICS
    }

    fn join(self, name: &str) -> Result<Node> {
        Ok(Node::builder(name).hive(self.hive).requests().join()?)
    }

    /// Calls `cycle` at a fixed rate, with the seconds that each cycle stands for.
    fn run_at(self, hz: u32, mut cycle: impl FnMut(f64) -> Result<()>) -> Result<()> {
        let period = Duration::from_secs(1) / hz;
        let mut due = Instant::now();
        while !self.must_stop.load(Relaxed) {
            cycle(period.as_secs_f64())?;
            // After a long stall it goes on from now, and does not race to catch up.
            due =
                if due.elapsed() > Duration::from_secs(1) { Instant::now() } else { due + period };
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        Ok(())
    }

    fn arm(self) -> Result<()> {
        let node = self.join("demo-arm")?;
        let reach = node.param("reach", 0.9_f32).range(0.0_f32..=1.5).unit("rad");
        let reach = reach.description("How far each joint swings.").declare()?;
        let tempo = node.param("tempo", 0.25_f32).range(0.0_f32..=2.0).unit("Hz").declare()?;
        let mut exchange = node.exchange()?;
        exchange.offer("park", "Folds the arm")?;
        exchange.offer("wave", "Swings the arm again")?;
        let mut writer = node.table("demo/arm/joints").history(HISTORY).create_typed::<Joints>()?;

        let mut is_parked = false;
        let mut phase = 0.0_f64;
        let mut angles = [0.0_f32; 3];
        self.run_at(1000, |seconds| {
            answer(&mut exchange, |method| {
                is_parked = method == "park";
                if is_parked { "parking" } else { "waving" }
            })?;
            phase += TAU * f64::from(tempo.get()) * seconds;
            let mut torque = [0.0; 3];
            for (index, angle) in angles.iter_mut().enumerate() {
                let swing = (phase * (1.0 + 0.37 * index as f64) + index as f64).sin() as f32;
                let error = if is_parked { 0.0 } else { reach.get() * swing } - *angle;
                *angle += 4.0 * error * seconds as f32;
                torque[index] =
                    (9.0 * error + 6.0 * angle.cos()) / (index + 1) as f32 + 0.3 * noise();
            }
            let [shoulder, elbow, wrist] = angles;
            writer.write(&Joints { shoulder, elbow, wrist, torque })?;
            Ok(())
        })
    }

    fn base(self) -> Result<()> {
        let node = Node::builder("demo-base").hive(self.hive).join()?;
        let mut commands = node.reader::<Command>("demo/planner/command")?;
        let mut odometry = node.table("demo/base/odometry").history(HISTORY).create_typed()?;
        let mut battery = node.table("demo/base/battery").history(HISTORY).create_typed()?;

        let mut now = Odometry::default();
        let mut charge = 87.0_f32;
        let mut cycles = 0_u64;
        self.run_at(100, |seconds| {
            let command = commands.latest_within(Duration::from_millis(500)).ok();
            now.speed += 2.0 * seconds * (command.as_ref().map_or(0.0, |it| it.speed) - now.speed);
            now.heading += seconds * command.map_or(0.0, |it| it.turn);
            now.heading = (now.heading + PI).rem_euclid(TAU) - PI;
            now.x += seconds * now.speed * now.heading.cos();
            now.y += seconds * now.speed * now.heading.sin();
            odometry.write(&now)?;
            if cycles.is_multiple_of(10) {
                charge = if charge < 20.0 { 100.0 } else { charge - 0.004 * now.speed as f32 };
                let voltage = 21.0 + 0.042 * charge - 0.6 * now.speed as f32 + 0.02 * noise();
                battery.write(&Battery { voltage, charge })?;
            }
            cycles += 1;
            Ok(())
        })
    }

    fn camera(self) -> Result<()> {
        let node = Node::builder("demo-camera").hive(self.hive).join()?;
        let mut odometry = node.reader::<Odometry>("demo/base/odometry")?;
        let image = Image::new(scene::WIDTH, scene::HEIGHT, "rgb8").expect("the encoding is known");
        let mut frames = node.bulk("demo/camera/front").typed_publisher(image.data_len())?;
        self.run_at(20, |_| {
            let Ok(pose) = odometry.latest() else { return Ok(()) };
            let mut pixels = frames.loan(&image, image.data_len())?;
            scene::draw([pose.x, pose.y], pose.heading, &mut pixels);
            Ok(pixels.publish()?)
        })
    }

    fn planner(self) -> Result<()> {
        let node = self.join("demo-planner")?;
        let top_speed = node.param("top_speed", 1.2).range(0.0..=3.0).unit("m/s").declare()?;
        let clockwise = node.param("clockwise", false).declare()?;
        let mut exchange = node.exchange()?;
        exchange.offer("hold", "Stops the rover where it is")?;
        exchange.offer("patrol", "Goes on with the patrol")?;
        let mut odometry = node.reader::<Odometry>("demo/base/odometry")?;
        let mut commands = node.table("demo/planner/command").history(HISTORY).create_typed()?;
        let mut logs = node.typed_publisher::<Log>("demo/log")?;
        let mut log = |level, msg: String| {
            let stamp = Time::from_ns(node.now());
            logs.publish(&Log { stamp, level, name: "planner".into(), msg, ..Log::default() })
        };
        let mut events = node.events();

        let mut mode = Mode::Patrolling;
        let mut next = 0;
        let mut was_turning = false;
        self.run_at(50, |_| {
            answer(&mut exchange, |method| {
                mode = if method == "hold" { Mode::Holding } else { Mode::Patrolling };
                if mode == Mode::Holding { "holding" } else { "patrolling" }
            })?;
            let Ok(pose) = odometry.latest() else { return Ok(()) };
            let goal = format!("waypoint {}", next + 1);
            let [east, north] = [WAYPOINTS[next][0] - pose.x, WAYPOINTS[next][1] - pose.y];
            let error = (north.atan2(east) - pose.heading + PI).rem_euclid(TAU) - PI;
            let is_turning = error.abs() > 1.0;
            if is_turning && !was_turning {
                log(
                    Log::WARN,
                    format!("{:.0}° off course, slowing down", error.abs().to_degrees()),
                )?;
            }
            was_turning = is_turning;
            if east.hypot(north) < 0.4 {
                log(Log::INFO, format!("reached {goal} at {:.2} m/s", pose.speed))?;
                events.publish(
                    Draft::new(ARRIVED_EVENT, format!("reached {goal}")),
                    Duration::ZERO,
                )?;
                next = (next + if clockwise.get() { WAYPOINTS.len() - 1 } else { 1 })
                    % WAYPOINTS.len();
            }
            let throttle = if mode == Mode::Patrolling { 1.0 } else { 0.0 };
            let speed = throttle * top_speed.get() * error.cos().max(0.15);
            let turn = throttle * (2.0 * error).clamp(-1.2, 1.2);
            commands.write(&Command { mode, goal, speed, turn })?;
            Ok(())
        })
    }
}

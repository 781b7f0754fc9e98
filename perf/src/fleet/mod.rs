//! A base station that follows many robots through a Zenoh router: as mirrors, and as whole states
//! through plain Zenoh. Each way has its own processes, and the ways take turns.

mod parts;
mod round;
mod tap;
mod way;

use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use hivesync::{Hive, now_ns};
use serde::Serialize;

pub use self::parts::play_part;
use self::{round::Round, tap::Tap, way::Way};
use crate::child::Child;
use crate::partner::Partner;

const ROUND: Duration = Duration::from_secs(2);
/// For a round's order to reach its processes.
const LEAD_NS: u64 = 10_000_000;
const WARM_UP_LIMIT: Duration = Duration::from_secs(120);

/// What to run.
#[derive(Debug, Clone)]
pub struct Plan {
    /// A hive that only this run uses.
    pub hive: Hive,
    /// How many robots there are.
    pub robots: usize,
    /// The time between two ticks of one robot.
    pub period: Duration,
    /// How long to measure each way.
    pub duration: Duration,
}

/// What one way costs. CPU is in percent of one core, and bytes are TCP's payload in both directions.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    /// The way.
    pub name: &'static str,
    /// How many robots there were.
    pub robots: usize,
    /// Each robot's ticks a second.
    pub rate_hz: f64,
    /// The share of the ticks that the base's program got.
    pub delivered: f64,
    /// The median time from when a tick was due until that program had it.
    pub p50_ns: u64,
    /// The 99th percentile of that.
    pub p99_ns: u64,
    /// Between the base and the router, for each tick of each robot.
    pub base_bytes_per_tick: f64,
    /// Between the first robot and the router.
    pub robot_bytes_per_tick: f64,
    /// The base's program. With mirrors, `serve` is apart from it.
    pub reader_cpu: f64,
    /// The base's `serve`.
    pub serve_cpu: f64,
    /// The router.
    pub router_cpu: f64,
    /// The private memory of the base's processes.
    pub base_private_bytes: f64,
    /// The shared memory that they have touched.
    pub base_shared_bytes: f64,
}

/// One way's processes, and what they have used.
struct Fleet {
    way: Way,
    reader: Partner,
    server: Option<Child>,
    robots: Partner,
    router: Partner,
    /// The base's and the first robot's.
    taps: [Tap; 2],
    next_tick: u64,
    ticks: u64,
    delays_ns: Histogram<u64>,
    used: [f64; 5],
}

fn serve(plan: &Plan, way: Way, router: SocketAddr) -> Result<Child> {
    let base = way.base(&plan.hive)?;
    let mut command = base.server()?;
    let config = base.hive.path().join("zenoh.json5");
    std::fs::write(&config, way.client_config(router))?;
    for robot in 0..plan.robots {
        command.arg(format!("--allow=r{robot}={}", way.robot(&plan.hive, robot)?.key.public()));
    }
    Ok(Child(command.arg("--zenoh").arg(config).stderr(Stdio::null()).spawn()?))
}

impl Fleet {
    fn start(plan: &Plan, way: Way, part: impl Fn() -> Command) -> Result<Self> {
        // An address of its own, on which the port is sure to be free.
        let host = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        let address = SocketAddr::from((host, 7447));
        let taps = [Tap::before(address)?, Tap::before(address)?];
        let start = |role: &str, tap: &Tap| {
            let line = format!("{role} {} {} {} {address}", way.name(), plan.robots, tap.address);
            let mut partner = Partner::start(part())?;
            partner.tell(line)?;
            partner.hear().map(|_| partner)
        };
        Ok(Self {
            way,
            router: start("router", &taps[0])?,
            server: way.mirrors().then(|| serve(plan, way, taps[0].address)).transpose()?,
            robots: start("robots", &taps[1])?,
            reader: start("base", &taps[0])?,
            taps,
            // A replay has committed one already.
            next_tick: 2,
            ticks: 0,
            delays_ns: Histogram::new(3)?,
            used: [0.0; 5],
        })
    }

    fn play(&mut self, plan: &Plan, ticks: u64) -> Result<Vec<u64>> {
        let round = Round {
            start_ns: now_ns() + LEAD_NS,
            period_ns: plan.period.as_nanos() as u64,
            first_tick: self.next_tick,
            ticks,
            robots: plan.robots as u64,
        };
        self.next_tick += ticks;
        self.reader.tell(round)?;
        self.robots.tell(round)?;
        self.robots.hear()?;
        self.reader.hear()
    }

    fn meters(&self) -> Result<[f64; 5]> {
        Ok([
            self.taps[0].bytes(),
            self.taps[1].bytes(),
            self.reader.child.cpu_seconds()?,
            self.server.as_ref().map_or(Ok(0.0), Child::cpu_seconds)?,
            self.router.child.cpu_seconds()?,
        ])
    }

    fn measure(&mut self, plan: &Plan, ticks: u64) -> Result<()> {
        let before = self.meters()?;
        self.play(plan, ticks)?.into_iter().try_for_each(|delay| self.delays_ns.record(delay))?;
        let after = self.meters()?;
        self.used = std::array::from_fn(|index| self.used[index] + after[index] - before[index]);
        self.ticks += ticks;
        Ok(())
    }

    fn row(&self, plan: &Plan) -> Result<Row> {
        let [base_bytes, robot_bytes, reader_cpu, serve_cpu, router_cpu] = self.used;
        let ticks = self.ticks as f64;
        let robots = plan.robots as f64;
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        let percent = |seconds: f64| tenths(100.0 * seconds / (ticks * plan.period.as_secs_f64()));
        let base = || self.server.iter().chain([&self.reader.child]);
        Ok(Row {
            name: self.way.name(),
            robots: plan.robots,
            rate_hz: tenths(plan.period.as_secs_f64().recip()),
            delivered: self.delays_ns.len() as f64 / (ticks * robots),
            p50_ns: self.delays_ns.value_at_quantile(0.5),
            p99_ns: self.delays_ns.value_at_quantile(0.99),
            base_bytes_per_tick: tenths(base_bytes / (ticks * robots)),
            robot_bytes_per_tick: tenths(robot_bytes / ticks),
            reader_cpu: percent(reader_cpu),
            serve_cpu: percent(serve_cpu),
            router_cpu: percent(router_cpu),
            base_private_bytes: base().map(Child::private_bytes).sum::<Result<_>>()?,
            base_shared_bytes: base().map(Child::shared_bytes).sum::<Result<_>>()?,
        })
    }
}

/// Measures each way. `part` must make a process that calls [`play_part`] with the plan's hive, and
/// this program must be `hivesync`, whose `serve` it starts. It stops early once `interrupted` holds.
pub fn measure(
    plan: &Plan,
    part: impl Fn() -> Command,
    interrupted: impl Fn() -> bool,
) -> Result<Vec<Row>> {
    let mut fleets = Vec::new();
    for way in Way::ALL {
        let mut fleet = Fleet::start(plan, way, &part)?;
        let started = Instant::now();
        while fleet.play(plan, 1)?.len() < plan.robots && !interrupted() {
            ensure!(
                started.elapsed() < WARM_UP_LIMIT,
                "as {}, the base does not hear every robot in time; try fewer",
                way.name()
            );
        }
        fleets.push(fleet);
    }
    let ticks = (ROUND.min(plan.duration).div_duration_f64(plan.period) as u64).max(2);
    for _ in 0..(plan.duration.div_duration_f64(ROUND).ceil() as u64).max(1) {
        if interrupted() {
            break;
        }
        fleets.iter_mut().try_for_each(|fleet| fleet.measure(plan, ticks))?;
    }
    fleets.iter().map(|fleet| fleet.row(plan)).collect()
}

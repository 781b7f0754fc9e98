//! The processes of a fleet. Each is told its part in a line, says when it is ready, and then answers each round.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use hivesync::{Error, Hive, Node, Source, WaitMode, now_ns};
use hivesync_netbridge::{Bridge, Config, Peer, ZenohConfig};
use rustix::process::{Signal, set_parent_process_death_signal};
use zenoh::{Session, Wait};
use zerocopy::IntoBytes;

use super::round::Round;
use super::way::Way;
use crate::codec::Trace;
use crate::partner;
use crate::replay::Replay;

struct Part<'a> {
    run: &'a Hive,
    trace: &'a Trace,
    way: Way,
    robots: usize,
    /// The first client's way to the router, on which bytes are counted, and that of the others.
    router: [SocketAddr; 2],
}

/// Is one of the processes that [`measure`](super::measure) starts. It ends with that.
pub fn play_part(run: &Hive, trace: &Trace) -> Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    let line = io::stdin().lines().next().context("no part was given")??;
    let [role, way, robots, tap, router] = line.split(' ').collect::<Vec<_>>()[..] else {
        bail!("a malformed part")
    };
    let way = Way::ALL.into_iter().find(|it| it.name() == way).context("no such way")?;
    let part =
        Part { run, trace, way, robots: robots.parse()?, router: [tap.parse()?, router.parse()?] };
    match (role, way.mirrors()) {
        ("router", _) => {
            let _session = open(&way.router_config(part.router[1]))?;
            answer(|_| Ok(Vec::new()))
        }
        ("robots", true) => part.commit(),
        ("robots", false) => part.put(),
        (_, true) => part.watch(),
        (_, false) => part.subscribe(),
    }
}

fn open(config: &str) -> Result<Session> {
    zenoh::Config::from_json5(config)
        .and_then(|it| zenoh::open(it).wait())
        .map_err(|it| anyhow!(it))
}

/// A base answers with the delay of each tick that came.
fn answer(mut play: impl FnMut(Round) -> Result<Vec<u64>>) -> Result<()> {
    partner::answer(&[])?;
    io::stdin().lines().try_for_each(|line| Ok(partner::answer(&play(line?.parse()?)?)?))
}

impl Part<'_> {
    fn config(&self, client: usize) -> String {
        self.way.client_config(self.router[client.min(1)])
    }

    /// Robots that were alike would flatter compression.
    fn first_row(&self, robot: usize) -> usize {
        robot * self.trace.ticks() / self.robots
    }

    fn commit(&self) -> Result<()> {
        let trace = if self.way == Way::Exact { &self.trace.exact()? } else { self.trace };
        let base = self.way.base(self.run)?.key.public();
        let mut replays = Vec::new();
        for robot in 0..self.robots {
            let host = self.way.robot(self.run, robot)?;
            replays.push(Replay::new(&host.hive, trace, self.first_row(robot))?);
            let zenoh = ZenohConfig::from_json5(&self.config(robot))?.name(&format!("r{robot}"));
            let config = Config::new(host.key).hive(&host.hive).wait_mode(WaitMode::Sleep);
            let config = config.zenoh(zenoh).peers([Peer::new("base", base)]);
            thread::spawn(move || {
                let served =
                    Bridge::start(config).and_then(|mut it| it.wait(&mut [], Duration::MAX));
                eprintln!("the bridge of robot {robot} has ended: {served:?}");
            });
        }
        answer(|round| round.play(|robot, _| replays[robot].commit()).map(|()| Vec::new()))
    }

    fn watch(&self) -> Result<()> {
        let base = self.way.base(self.run)?;
        let node = Node::builder("reader").hive(&base.hive).wait_mode(WaitMode::Sleep).join()?;
        let readers = (0..self.robots).map(|robot| node.watch(&format!("r{robot}:t")));
        let mut readers = readers.collect::<Result<Vec<_>, _>>()?;
        let mut waiter = node.waiter()?;
        answer(|round| {
            let mut delays = Vec::new();
            while let Some(left) = round.time_left() {
                let mut sources: Vec<_> =
                    readers.iter_mut().map(|it| it as &mut dyn Source).collect();
                let robot = match waiter.wait(&mut sources, left) {
                    Err(Error::TimedOut) => break,
                    ready => ready?,
                };
                let tick = match readers[robot].try_next() {
                    Err(Error::WriterGone { .. }) => None,
                    tick => tick?,
                };
                let due = tick.and_then(|tick| round.due_ns(robot, tick.tick()));
                delays.extend(due.map(|due| now_ns() - due));
            }
            Ok(delays)
        })
    }

    fn put(&self) -> Result<()> {
        let sessions = (0..self.robots).map(|robot| open(&self.config(robot)));
        let sessions = sessions.collect::<Result<Vec<_>>>()?;
        let declare = |(robot, session): (usize, &Session)| {
            session.declare_publisher(format!("state/{robot}")).wait().map_err(|it| anyhow!(it))
        };
        let publishers = sessions.iter().enumerate().map(declare).collect::<Result<Vec<_>>>()?;
        let put = |robot: usize, tick: u64| {
            let image =
                self.trace.image((self.first_row(robot) + tick as usize) % self.trace.ticks());
            let state = [&tick.to_le_bytes(), image.as_bytes()].concat();
            publishers[robot].put(state).wait().map_err(|it| anyhow!(it))
        };
        answer(|round| round.play(put).map(|()| Vec::new()))
    }

    fn subscribe(&self) -> Result<()> {
        let session = open(&self.config(0))?;
        let arrivals = Arc::new(Mutex::new(Vec::new()));
        for robot in 0..self.robots {
            let arrivals = arrivals.clone();
            let mut state = Vec::new();
            let keep = move |sample: zenoh::sample::Sample| {
                state.clear();
                sample.payload().slices().for_each(|slice| state.extend_from_slice(slice));
                let tick = state.first_chunk().copied().map_or(0, u64::from_le_bytes);
                arrivals.lock().unwrap_or_else(PoisonError::into_inner).push((
                    robot,
                    tick,
                    now_ns(),
                ));
            };
            // One for each robot, since Zenoh then sends a number in place of the key expression.
            let subscriber =
                session.declare_subscriber(format!("state/{robot}")).callback_mut(keep);
            subscriber.background().wait().map_err(|it| anyhow!(it))?;
        }
        answer(|round| {
            if let Some(time_left) = round.time_left() {
                thread::sleep(time_left);
            }
            let arrivals =
                std::mem::take(&mut *arrivals.lock().unwrap_or_else(PoisonError::into_inner));
            let delay =
                |(robot, tick, at): (usize, u64, u64)| Some(at - round.due_ns(robot, tick)?);
            Ok(arrivals.into_iter().filter_map(delay).collect())
        })
    }
}

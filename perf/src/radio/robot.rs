//! The robot's process, which also conducts the run.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use hivesync::now_ns;

use super::arrivals::{Arrival, Arrivals};
use super::emulator::Emulator;
use super::figures::Outcome;
use super::load::{Load, Stream};
use super::namespaces::{self, Networks};
use super::row::Row;
use super::run::{Change, Order, Run, Side};
use super::way::Way;
use crate::child::Child;
use crate::codec::Trace;
use crate::partner::Partner;

const FIRST_ARRIVAL_LIMIT: Duration = Duration::from_secs(60);
const CHECK_PERIOD: Duration = Duration::from_millis(20);

/// What the other threads tell the one that conducts.
enum News {
    Arrived { place: usize, arrival: Arrival },
    Failed(anyhow::Error),
}

struct Conductor {
    news: Receiver<News>,
    reporter: Sender<News>,
    server: Option<Child>,
    /// In the order of the case's streams.
    streams: Vec<Arrivals>,
}

impl Conductor {
    /// Does `work` until the process ends. If that fails, the run does.
    fn spawn(&self, work: impl FnOnce() -> Result<()> + Send + 'static) {
        let reporter = self.reporter.clone();
        thread::spawn(move || work().map_err(|error| reporter.send(News::Failed(error))));
    }

    fn start_sending(&mut self, way: &Way, load: Load) {
        self.streams.push(Arrivals { load: load.clone(), all: Vec::new() });
        let way = way.clone();
        let name = load.stream.name();
        self.spawn(move || way.send(&load).with_context(|| format!("cannot send the {name}")));
    }

    fn listen_to(&self, mut base: Partner) {
        let reporter = self.reporter.clone();
        self.spawn(move || {
            loop {
                let [place, sequence, at_ns] = base.hear()?[..] else {
                    bail!("a malformed answer")
                };
                let arrival = Arrival { sequence, at_ns };
                let _ = reporter.send(News::Arrived { place: place as usize, arrival });
            }
        });
    }

    /// Notes what arrives in this time.
    fn wait(&mut self, duration: Duration) -> Result<()> {
        let end = Instant::now() + duration;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            thread::sleep(left.min(CHECK_PERIOD));
            self.server.iter_mut().try_for_each(Child::check_running)?;
            for news in self.news.try_iter() {
                match news {
                    News::Arrived { place, arrival } => self.streams[place].all.push(arrival),
                    News::Failed(error) => return Err(error),
                }
            }
        }
        Ok(())
    }

    fn wait_for_first_arrival(&mut self) -> Result<()> {
        let started = Instant::now();
        while self.streams.iter().all(|stream| stream.all.is_empty()) {
            ensure!(
                started.elapsed() < FIRST_ARRIVAL_LIMIT,
                "nothing has crossed in {FIRST_ARRIVAL_LIMIT:?}; RUST_LOG=debug may show why"
            );
            self.wait(CHECK_PERIOD)?;
        }
        Ok(())
    }
}

/// `trace` has the values of the table. The threads and the base go on until they are killed.
pub(super) fn play(run: &Run, trace: Trace) -> Result<Vec<Row>> {
    let scene = run.scene()?;
    namespaces::keep_files_private()?;
    let mut base = Partner::start(namespaces::base_command())?;
    base.hear()?;
    let networks = Networks { base_process: base.child.0.id() };
    let devices = [networks.plug_in(Side::Robot)?, networks.plug_in(Side::Base)?];
    let emulator = Arc::new(Emulator::new(devices, scene.first, run.seed));

    let (way, server) = Way::open(run, Side::Robot)?;
    let (reporter, news) = mpsc::channel();
    let mut conductor = Conductor { news, reporter, server, streams: Vec::new() };
    let running = emulator.clone();
    conductor.spawn(move || running.run());
    base.tell(serde_json::to_string(&Order::Base(run.clone()))?)?;
    conductor.listen_to(base);

    let trace = Arc::new(trace);
    for &stream in Stream::of(run.case) {
        // The competing flow is the last stream. It meets a path that is already in use.
        if stream == Stream::Flow {
            conductor.wait_for_first_arrival()?;
        }
        conductor.start_sending(&way, Load::new(stream, run.case, &scene, trace.clone()));
    }
    conductor.wait_for_first_arrival()?;
    conductor.wait(run.warm_up())?;

    let start_ns = now_ns();
    emulator.take_counts();
    match scene.change {
        Change::Nothing => {}
        Change::Path(profile) => emulator.set_profile(profile),
        Change::Address(side) => networks.renumber(side)?,
    }
    conductor.wait(run.duration)?;
    let counts = emulator.take_counts();
    let window = start_ns..now_ns();
    conductor.wait(run.grace() + scene.measured().round_trip)?;
    Ok(Outcome { run, path: scene.measured(), window, counts, streams: &conductor.streams }.rows())
}

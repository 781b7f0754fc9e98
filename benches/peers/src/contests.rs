//! Who runs beside whom. Each contest has a case named `hivesync`, which the others are held against.

use std::time::Duration;

use anyhow::Result;
use hivesync::WaitMode::{self, Sleep, Spin};
use hivesync_netbridge::{Backend, Carrier};
use hivesync_perf::links::{Bridged, Floor, RawTcp, Reading, Structs, Tables, UnixSocket};
use hivesync_perf::{Case, Load, Setup};

use crate::commits::{self, Commits};
use crate::fan_out::{self, FanOut};
use crate::paths::blackboard::Blackboard;
use crate::paths::iceoryx::{PublishSubscribe, Semaphores};
use crate::paths::ours::{Bulk, Messages, Topics};
use crate::paths::zenoh::{self, Zenoh};
use crate::paths::{Path, Shape, aeron, bcast, rtipc, shaq};
use crate::work::{Payloads, WholeState};

type Iceoryx = PublishSubscribe<iceoryx2::service::ipc::Service>;

/// What is longer goes in messages of this size, where an engine has no larger ones.
const PIECE: usize = 32 << 10;
/// More than a core's own caches hold.
const SWEEP_BYTES: usize = 4 << 20;
const SIZES: [(&str, usize); 6] =
    [("8b", 8), ("256b", 256), ("4k", 4 << 10), ("32k", PIECE), ("1m", 1 << 20), ("16m", 16 << 20)];

type Reader = fn(&Setup) -> Result<()>;

pub struct Contest {
    pub name: String,
    pub cases: Vec<Case>,
    /// The title of its plot, if it gets one.
    pub title: Option<&'static str>,
    /// Whether something else keeps the receiver's core busy.
    pub has_neighbour: bool,
    /// For each case, if processes of their own read it: what each of those does.
    pub readers: Vec<Reader>,
}

impl Contest {
    fn new(name: impl Into<String>, cases: impl IntoIterator<Item = Case>) -> Self {
        Self {
            name: name.into(),
            cases: cases.into_iter().collect(),
            title: None,
            has_neighbour: false,
            readers: Vec::new(),
        }
    }

    fn plotted(self, title: &'static str) -> Self {
        Self { title: Some(title), ..self }
    }

    fn under(self, load: Load) -> Self {
        Self { cases: self.cases.into_iter().map(|case| case.under(load)).collect(), ..self }
    }
}

fn shaped<P: Path>(name: &'static str, bytes: usize, wait: WaitMode, shape: Shape) -> Case {
    Case::new(name, bytes, wait, move |setup| Payloads::<P>::open(setup, shape))
}

fn whole<P: Path>(name: &'static str, bytes: usize, wait: WaitMode) -> Case {
    shaped::<P>(name, bytes, wait, Shape::single(bytes))
}

fn pieces<P: Path>(name: &'static str, bytes: usize, wait: WaitMode) -> Case {
    shaped::<P>(name, bytes, wait, Shape::single(bytes.min(PIECE)))
}

fn ours(bytes: usize, wait: WaitMode) -> Vec<Case> {
    match bytes {
        ..4096 => vec![whole::<Messages>("hivesync", bytes, wait)],
        4096..=PIECE => vec![
            whole::<Messages>("hivesync", bytes, wait),
            whole::<Messages<{ 16 << 20 }>>("hivesync_long_lane", bytes, wait),
        ],
        _ => vec![
            whole::<Bulk>("hivesync", bytes, wait),
            pieces::<Messages>("hivesync_pieces", bytes, wait),
            pieces::<Messages<{ 16 << 20 }>>("hivesync_long_lane", bytes, wait),
        ],
    }
}

fn polling(bytes: usize) -> impl Iterator<Item = Case> {
    let peers =
        [pieces::<aeron::Ipc>("aeron", bytes, Spin), whole::<Iceoryx>("iceoryx2", bytes, Spin)];
    ours(bytes, Spin).into_iter().chain(peers)
}

/// The peers whose payloads have a size that is fixed when they are compiled, and bcast.
fn small_queues<const BYTES: usize>() -> [Case; 3] {
    [
        whole::<shaq::Single<BYTES>>("shaq", BYTES, Spin),
        whole::<bcast::Ring>("bcast", BYTES, Spin),
        whole::<rtipc::Queue<BYTES>>("rtipc", BYTES, Spin),
    ]
}

fn sized<const BYTES: usize>(size: &str) -> Contest {
    Contest::new(format!("polling-{size}"), polling(BYTES).chain(small_queues::<BYTES>()))
}

/// A message of 32 bytes, and beside it tables of that size.
fn message(name: &str) -> Contest {
    let table = |name, reading| Case::new(name, 32, Spin, move |it| Tables::open(it, 8, reading));
    let typed = |name, reading| Case::new(name, 32, Spin, move |it| Structs::open(it, reading));
    let tables = [
        table("table_latest", Reading::Latest),
        table("table_next", Reading::Next),
        typed("struct_latest", Reading::Latest),
        typed("struct_next", Reading::Next),
    ];
    Contest::new(name, floor(Spin).chain(polling(32)).chain(small_queues::<32>()).chain(tables))
}

/// A sample of 32 bytes to several readers, which are handles that one thread reads in turn.
fn topic(name: impl Into<String>, readers: usize) -> Contest {
    let shape = Shape { readers, ..Shape::single(32) };
    let cases = [
        shaped::<Topics>("hivesync", 32, Spin, shape),
        shaped::<Topics<true>>("hivesync_timed", 32, Spin, shape),
        shaped::<aeron::Ipc>("aeron", 32, Spin, shape),
        shaped::<Iceoryx>("iceoryx2", 32, Spin, shape),
        shaped::<shaq::Broadcast<32>>("shaq", 32, Spin, shape),
        shaped::<bcast::Ring>("bcast", 32, Spin, shape),
    ];
    Contest::new(name, cases)
}

fn sockets(bytes: usize) -> [Case; 2] {
    [
        Case::new("zenoh", bytes, Sleep, |setup| Zenoh::open(setup, zenoh::Carrier::UnixSocket)),
        Case::new("unix_socket", bytes, Sleep, UnixSocket::open),
    ]
}

/// Aeron has no way to sleep until a message comes.
fn sleeping(bytes: usize) -> impl Iterator<Item = Case> {
    let iceoryx = whole::<PublishSubscribe<Semaphores>>("iceoryx2", bytes, Sleep);
    ours(bytes, Sleep).into_iter().chain([iceoryx]).chain(sockets(bytes))
}

fn floor(wait: WaitMode) -> impl Iterator<Item = Case> {
    std::iter::once(Case::new("floor", 8, wait, Floor::open))
}

fn senders(senders: usize) -> Contest {
    let shape = Shape { senders, ..Shape::single(32) };
    let cases = [
        shaped::<Messages>("hivesync", 32, Spin, shape),
        shaped::<aeron::Ipc>("aeron", 32, Spin, shape),
        shaped::<Iceoryx>("iceoryx2", 32, Spin, shape),
        shaped::<shaq::Broadcast<32>>("shaq", 32, Spin, shape),
    ];
    Contest::new(format!("senders-{senders}"), cases)
}

fn state<P: Path>(name: &'static str, bytes: usize, wait: WaitMode, changed: usize) -> Case {
    Case::new(name, bytes, wait, move |setup| WholeState::<P>::open(setup, changed))
}

fn table<const BYTES: usize>(changed: usize, reading: Reading) -> Contest {
    let cases = [
        Case::new("hivesync", BYTES, Spin, move |setup| Tables::open(setup, changed, reading)),
        state::<Iceoryx>("iceoryx2", BYTES, Spin, changed),
        state::<Blackboard<BYTES>>("blackboard", BYTES, Spin, changed),
        state::<rtipc::Queue<BYTES>>("rtipc", BYTES, Spin, changed),
    ];
    let aeron = (BYTES <= PIECE).then(|| state::<aeron::Ipc>("aeron", BYTES, Spin, changed));
    Contest::new(format!("table-{}", BYTES / 4), cases.into_iter().chain(aeron))
}

fn sleeping_table(values: usize, changed: usize, reading: Reading) -> Contest {
    let bytes = 4 * values;
    let cases = [
        Case::new("hivesync", bytes, Sleep, move |setup| Tables::open(setup, changed, reading)),
        state::<PublishSubscribe<Semaphores>>("iceoryx2", bytes, Sleep, changed),
    ];
    Contest::new(format!("sleeping-table-{values}"), cases.into_iter().chain(sockets(bytes)))
}

fn commits() -> Contest {
    let cases = [("hivesync", 1, 0), ("64_polling", 64, 0), ("63_stopped", 1, 63)];
    let case = |(name, polling, stopped)| {
        Case::new(name, 64, Spin, move |setup| Commits::open(setup, polling, stopped)).alone()
    };
    let readers = vec![Commits::read as Reader; cases.len()];
    Contest { readers, ..Contest::new(commits::CONTEST, cases.map(case)) }.under(Load::Bursts(5000))
}

fn fan_out(count: usize) -> Contest {
    fn case<P: Path>(name: &'static str, count: usize) -> (Case, Reader) {
        let open = move |setup: &Setup| FanOut::<P>::open(setup, count);
        (Case::new(name, 32, Sleep, open).alone(), FanOut::<P>::read)
    }
    let both = [
        case::<Topics>("hivesync", count),
        case::<PublishSubscribe<Semaphores>>("iceoryx2", count),
    ];
    let (cases, readers): (Vec<_>, _) = both.into_iter().unzip();
    Contest { readers, ..Contest::new(fan_out::contest(count), cases) }.under(Load::Bursts(1))
}

fn link(name: &str, wait: WaitMode) -> Contest {
    let cases = [
        Case::new("floor", 32, wait, RawTcp::open),
        Case::new("hivesync", 32, wait, |setup| {
            Bridged::embedded(setup, Carrier::Tcp, Backend::IoUring)
        }),
        Case::new("zenoh", 32, wait, |setup| Zenoh::open(setup, zenoh::Carrier::Tcp)),
    ];
    Contest::new(name, cases)
}

fn every(microseconds: u64) -> Load {
    Load::paced(Duration::from_micros(microseconds))
}

/// Those with Zenoh come last, since its threads stay.
pub fn all() -> Vec<Contest> {
    let robot = Load::Paced { period: Duration::from_millis(1), sweep_bytes: SWEEP_BYTES };
    let mut ping_pong = message("polling");
    ping_pong.cases.push(whole::<Blackboard<32>>("blackboard", 32, Spin));
    let mut all = vec![
        message("paced").under(every(100)).plotted("32 bytes at 10 kHz, one way, polling"),
        message("robot").under(robot).plotted("32 bytes at 1 kHz, one way, with cold caches"),
        ping_pong,
        topic("topic-paced", 1).under(every(100)),
        topic("topic-robot", 1).under(robot),
        Contest::new("polling-rate", polling(32).chain(small_queues::<32>()))
            .under(Load::Bursts(20_000)),
        sized::<8>("8b"),
        sized::<256>("256b"),
        sized::<4096>("4k"),
        sized::<PIECE>("32k"),
        Contest::new("polling-1m", polling(1 << 20)),
        Contest::new("polling-16m", polling(16 << 20)),
    ];
    all.extend([1, 8, 64].map(|count| topic(format!("readers-{count}"), count)));
    let socket = whole::<Iceoryx>("iceoryx2_default", 32, Sleep);
    let jitter = Contest { has_neighbour: true, ..Contest::new("jitter", sleeping(32)) };
    all.extend([
        senders(64),
        table::<40>(1, Reading::Latest),
        table::<4000>(100, Reading::Latest),
        table::<{ 4 * 65_535 }>(65, Reading::Next),
        commits(),
        fan_out(8),
        fan_out(64),
        Contest::new("sleeping", floor(Sleep).chain(sleeping(32)).chain([socket])),
        Contest::new("sleeping-10khz", sleeping(32)).under(every(100)),
        Contest::new("sleeping-robot", sleeping(32)).under(robot),
        Contest::new("sleeping-rate", sleeping(32)).under(Load::Bursts(20_000)),
        jitter.under(every(1000)).plotted("Waking at 1 kHz beside a busy neighbour"),
        sleeping_table(1000, 100, Reading::Latest),
        sleeping_table(65_535, 65, Reading::Next),
        link("link-polling", Spin),
        link("link-sleeping", Sleep),
    ]);
    all.extend(
        SIZES.map(|(size, bytes)| Contest::new(format!("sleeping-{size}"), sleeping(bytes))),
    );
    all
}

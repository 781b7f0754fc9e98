//! Who runs beside whom. Each contest has a case named `hivesync`, which the others are held against.

use std::time::Duration;

use hivesync::WaitMode::{self, Sleep, Spin};
use hivesync_netbridge::{Backend, Carrier};
use hivesync_perf::links::{Bridged, Floor, RawTcp, Reading, Tables, UnixSocket};
use hivesync_perf::{Case, Load};

use crate::commits::Commits;
use crate::paths::blackboard::Blackboard;
use crate::paths::iceoryx::{PublishSubscribe, Semaphores};
use crate::paths::ours::{Bulk, Messages, Topics};
use crate::paths::zenoh::{self, Zenoh};
use crate::paths::{Path, Shape, aeron};
use crate::work::{Payloads, WholeState};

type Iceoryx = PublishSubscribe<iceoryx2::service::ipc::Service>;

/// What is longer goes in messages of this size, where an engine has no larger ones.
const PIECE: usize = 32 << 10;
const SIZES: [(&str, usize); 6] =
    [("8b", 8), ("256b", 256), ("4k", 4 << 10), ("32k", PIECE), ("1m", 1 << 20), ("16m", 16 << 20)];

pub struct Contest {
    pub name: String,
    pub cases: Vec<Case>,
    /// The title of its plot, if it gets one.
    pub title: Option<&'static str>,
    /// Whether something else keeps the receiver's core busy.
    pub has_neighbour: bool,
}

impl Contest {
    fn new(name: impl Into<String>, cases: impl IntoIterator<Item = Case>) -> Self {
        Self {
            name: name.into(),
            cases: cases.into_iter().collect(),
            title: None,
            has_neighbour: false,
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
        ..=PIECE => vec![whole::<Messages>("hivesync", bytes, wait)],
        _ => vec![
            whole::<Bulk>("hivesync", bytes, wait),
            pieces::<Messages>("hivesync_pieces", bytes, wait),
        ],
    }
}

fn polling(bytes: usize) -> impl Iterator<Item = Case> {
    let peers =
        [pieces::<aeron::Ipc>("aeron", bytes, Spin), whole::<Iceoryx>("iceoryx2", bytes, Spin)];
    ours(bytes, Spin).into_iter().chain(peers)
}

/// Aeron has no way to sleep until a message comes.
fn sleeping(bytes: usize) -> impl Iterator<Item = Case> {
    ours(bytes, Sleep).into_iter().chain([
        whole::<PublishSubscribe<Semaphores>>("iceoryx2", bytes, Sleep),
        Case::new("zenoh", bytes, Sleep, |setup| Zenoh::open(setup, zenoh::Carrier::UnixSocket)),
        Case::new("unix_socket", bytes, Sleep, UnixSocket::open),
    ])
}

fn floor(wait: WaitMode) -> impl Iterator<Item = Case> {
    std::iter::once(Case::new("floor", 8, wait, Floor::open))
}

fn crowd<Ours: Path>(name: String, senders: usize, readers: usize) -> Contest {
    let shape = Shape { bytes: 32, senders, readers };
    let cases = [
        shaped::<Ours>("hivesync", 32, Spin, shape),
        shaped::<aeron::Ipc>("aeron", 32, Spin, shape),
        shaped::<Iceoryx>("iceoryx2", 32, Spin, shape),
    ];
    Contest::new(name, cases)
}

fn table<const BYTES: usize>(changed: usize, reading: Reading) -> Contest {
    fn state<P: Path>(name: &'static str, bytes: usize, changed: usize) -> Case {
        Case::new(name, bytes, Spin, move |setup| WholeState::<P>::open(setup, changed))
    }
    let cases = [
        Case::new("hivesync", BYTES, Spin, move |setup| Tables::open(setup, changed, reading)),
        state::<Iceoryx>("iceoryx2", BYTES, changed),
        state::<Blackboard<BYTES>>("blackboard", BYTES, changed),
    ];
    let aeron = (BYTES <= PIECE).then(|| state::<aeron::Ipc>("aeron", BYTES, changed));
    Contest::new(format!("table-{}", BYTES / 4), cases.into_iter().chain(aeron))
}

fn commits() -> Contest {
    let cases = [("hivesync", 1, 0), ("64_polling", 64, 0), ("63_stopped", 1, 63)];
    let case = |(name, polling, stopped)| {
        Case::new(name, 64, Spin, move |setup| Commits::open(setup, polling, stopped))
    };
    Contest::new("commits", cases.map(case)).under(Load::Bursts(5000))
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
    Load::Paced(Duration::from_micros(microseconds))
}

/// Those with Zenoh come last, since its threads stay.
pub fn all() -> Vec<Contest> {
    let blackboard = whole::<Blackboard<32>>("blackboard", 32, Spin);
    let mut all = vec![
        Contest::new("polling", floor(Spin).chain(polling(32)).chain([blackboard]))
            .plotted("32-byte message, polling"),
        Contest::new("polling-100khz", polling(32))
            .under(every(10))
            .plotted("32 bytes at 100 kHz, polling, from when it was due"),
        Contest::new("polling-rate", polling(32)).under(Load::Bursts(20_000)),
    ];
    all.extend(SIZES.map(|(size, bytes)| Contest::new(format!("polling-{size}"), polling(bytes))));
    all.extend([1, 8, 64].map(|count| crowd::<Topics>(format!("readers-{count}"), 1, count)));
    let socket = whole::<Iceoryx>("iceoryx2_default", 32, Sleep);
    let jitter = Contest { has_neighbour: true, ..Contest::new("jitter", sleeping(32)) };
    all.extend([
        crowd::<Messages>("senders-64".into(), 64, 1),
        table::<40>(1, Reading::Latest),
        table::<4000>(100, Reading::Latest),
        table::<{ 4 * 65_535 }>(65, Reading::Next),
        commits(),
        Contest::new("sleeping", floor(Sleep).chain(sleeping(32)).chain([socket]))
            .plotted("32-byte message, sleeping"),
        Contest::new("sleeping-10khz", sleeping(32))
            .under(every(100))
            .plotted("32 bytes at 10 kHz, sleeping, from when it was due"),
        Contest::new("sleeping-rate", sleeping(32)).under(Load::Bursts(20_000)),
        jitter.under(every(1000)).plotted("Waking at 1 kHz beside a busy neighbour"),
        link("link-polling", Spin),
        link("link-sleeping", Sleep).plotted("32 bytes over TCP on loopback, sleeping"),
    ]);
    all.extend(
        SIZES.map(|(size, bytes)| Contest::new(format!("sleeping-{size}"), sleeping(bytes))),
    );
    all
}

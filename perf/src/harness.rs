//! Runs cases between two pinned processes, in interleaved rounds.

use std::io::{self, BufRead, BufReader, Write};
use std::ops::Range;
use std::process::{ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use hdrhistogram::Histogram;
use hivesync::{Hive, WaitMode};
use rustix::process::{Signal, set_parent_process_death_signal};
use serde::Serialize;

use crate::case::Player;
use crate::child::Child;
use crate::{Case, Setup, Side, median};

/// How long a case runs in one round: short, so that its neighbours meet the same machine.
const TURN: Duration = Duration::from_millis(2);
const MIN_TURN_PINGS: u64 = 4;

/// How to run.
#[derive(Debug, Clone)]
pub struct Plan {
    /// A hive that only this run uses.
    pub hive: Hive,
    /// The cores of the two processes.
    pub cores: [usize; 2],
    /// How long to measure.
    pub duration: Duration,
}

impl Plan {
    /// The last two cores that this process may use, since interrupts favour the first. With only
    /// one, that one twice.
    pub fn available_cores() -> [usize; 2] {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let mut last = cores.iter().rev().map(|core| core.id);
        let echo = last.next().unwrap_or(0);
        [last.next().unwrap_or(echo), echo]
    }

    /// Whether both processes share a core. Polling would then only measure the scheduler, so
    /// every case sleeps.
    pub fn shares_a_core(&self) -> bool {
        self.cores[0] == self.cores[1]
    }

    fn wait(&self, case: &Case) -> WaitMode {
        if self.shares_a_core() { WaitMode::Sleep } else { case.wait }
    }

    fn open(&self, cases: &[Case], side: Side) -> Result<Vec<Box<dyn Player>>> {
        let open = |case: &Case| {
            let setup = Setup {
                hive: self.hive.clone(),
                side,
                name: case.name,
                bytes: case.bytes,
                wait: self.wait(case),
            };
            (case.open)(&setup).with_context(|| format!("cannot set up {}", case.name))
        };
        cases.iter().map(open).collect()
    }

    fn pin(&self, side: Side) -> Result<()> {
        let id = self.cores[side as usize];
        let allowed = id < 1024 && core_affinity::set_for_current(CoreId { id });
        ensure!(allowed, "cannot run on core {id}; choose cores that this process may use");
        Ok(())
    }
}

/// What was measured for one case. Times are one way: half a round trip, or for a burst, the
/// burst's time divided by its messages.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    /// The case.
    pub name: &'static str,
    /// The payload's size.
    pub bytes: usize,
    /// `spin`, `spin_then_sleep` or `sleep`.
    pub wait: &'static str,
    /// The median.
    pub p50_ns: f64,
    /// The 99th percentile.
    pub p99_ns: f64,
    /// The 99.9th percentile.
    pub p999_ns: f64,
    /// The median over the rounds of this case's median divided by its floor's.
    pub floor_ratio: f64,
    /// Messages a second, for a burst.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_second: Option<u64>,
    /// How many pings were timed.
    pub samples: u64,
}

/// One case's progress.
struct Tally {
    index: usize,
    player: Box<dyn Player>,
    next: u64,
    turn_pings: u64,
    round_trips_ns: Histogram<u64>,
    round_medians_ns: Vec<f64>,
}

impl Tally {
    /// Tells the other process of this case's next turn.
    fn order(&mut self, orders: &mut ChildStdin) -> Result<Range<u64>> {
        let start = self.next;
        self.next += self.turn_pings;
        orders.write_all(format!("{} {start} {}\n", self.index, self.next).as_bytes())?;
        Ok(start..self.next)
    }

    fn play(&mut self, sequences: Range<u64>, times: &mut Vec<u64>, count: bool) -> Result<()> {
        // Touched now, so that no page fault is timed.
        times.resize(sequences.clone().count(), 1);
        times.clear();
        self.player.ping(sequences, times)?;
        // The first few refill the caches that the other cases emptied.
        let timed = &times[1 + times.len() / 8..];
        let middle = median(timed.iter().map(|&time| time as f64).collect());
        self.turn_pings = ((TURN.as_nanos() as f64 / middle.max(1.0)) as u64).max(MIN_TURN_PINGS);
        if count {
            self.round_medians_ns.push(middle);
            timed.iter().try_for_each(|&time| self.round_trips_ns.record(time))?;
        }
        Ok(())
    }
}

/// Measures `cases`. `peer` must start a process that calls [`echo`] with the same plan and cases.
/// It stops early once `interrupted` holds.
///
/// Cases that sleep run apart from those that poll, since a hypervisor packs idle cores together
/// and is slow to part them. The first case of each kind is its floor.
pub fn measure(
    plan: &Plan,
    cases: &[Case],
    mut peer: Command,
    interrupted: impl Fn() -> bool,
) -> Result<Vec<Row>> {
    let players = plan.open(cases, Side::Ping)?;
    let peer = peer.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut peer = Child(peer.context("cannot start the second process")?);
    let (mut orders, answers) =
        peer.0.stdin.take().zip(peer.0.stdout.take()).context("no pipes")?;
    ensure!(BufReader::new(answers).lines().next().is_some(), "the second process failed to start");
    plan.pin(Side::Ping)?;

    let histogram = Histogram::new(3)?;
    let tallies = players.into_iter().enumerate().map(|(index, player)| Tally {
        index,
        player,
        next: 1,
        turn_pings: MIN_TURN_PINGS,
        round_trips_ns: histogram.clone(),
        round_medians_ns: Vec::new(),
    });
    let (sleeping, polling): (Vec<_>, _) =
        tallies.partition(|tally| cases[tally.index].wait == WaitMode::Sleep);
    let mut rows = Vec::new();
    for mut kind in [polling, sleeping].into_iter().filter(|kind| !kind.is_empty()) {
        let duration = plan.duration.mul_f64(kind.len() as f64 / cases.len() as f64);
        play_rounds(&mut kind, &mut orders, duration / 10, false, &interrupted)?;
        play_rounds(&mut kind, &mut orders, duration, true, &interrupted)?;
        rows.extend(kind.iter().map(|tally| row(plan, &cases[tally.index], tally, &kind[0])));
    }
    // It ends by itself, and so removes what iceoryx2 keeps outside the hive.
    drop(orders);
    peer.0.wait()?;
    Ok(rows)
}

/// Plays whole rounds for `duration`, and one at least. Rounds that do not `count` only warm up.
fn play_rounds(
    tallies: &mut [Tally],
    orders: &mut ChildStdin,
    duration: Duration,
    count: bool,
    interrupted: impl Fn() -> bool,
) -> Result<()> {
    let (started, mut times) = (Instant::now(), Vec::new());
    // Each turn is ordered one ahead, so that the other process never idles between them.
    let mut turn = Some((0, tallies[0].order(orders)?));
    while let Some((index, sequences)) = turn {
        let next = (index + 1) % tallies.len();
        let goes_on = next != 0 || (started.elapsed() < duration && !interrupted());
        turn = if goes_on { Some((next, tallies[next].order(orders)?)) } else { None };
        tallies[index].play(sequences, &mut times, count)?;
    }
    Ok(())
}

fn row(plan: &Plan, case: &Case, tally: &Tally, floor: &Tally) -> Row {
    let share = case.burst.unwrap_or(2) as f64;
    let rounded = |value: f64, scale: f64| (value * scale).round() / scale;
    let quantile =
        |quantile| rounded(tally.round_trips_ns.value_at_quantile(quantile) as f64 / share, 10.0);
    let rounds = tally.round_medians_ns.iter().zip(&floor.round_medians_ns);
    Row {
        name: case.name,
        bytes: case.bytes,
        wait: match plan.wait(case) {
            WaitMode::Spin => "spin",
            WaitMode::Sleep => "sleep",
            _ => "spin_then_sleep",
        },
        p50_ns: quantile(0.5),
        p99_ns: quantile(0.99),
        p999_ns: quantile(0.999),
        floor_ratio: rounded(
            median(rounds.map(|(own, floor)| own / share / (floor / 2.0)).collect()),
            1000.0,
        ),
        per_second: case.burst.map(|_| (1e9 * share / tally.round_trips_ns.mean()) as u64),
        samples: tally.round_trips_ns.len(),
    }
}

/// The second process of [`measure`]. It ends with the first.
pub fn echo(plan: &Plan, cases: &[Case]) -> Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    let mut players = plan.open(cases, Side::Echo)?;
    plan.pin(Side::Echo)?;
    writeln!(io::stdout(), "ready")?;
    for order in io::stdin().lines() {
        let numbers = order?.split(' ').map(str::parse).collect::<Result<Vec<u64>, _>>()?;
        let [index, start, end] = numbers.try_into().ok().context("a malformed order")?;
        players.get_mut(index as usize).context("an order for no case")?.echo(start..end)?;
    }
    Ok(())
}

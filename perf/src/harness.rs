//! Runs cases between two pinned processes, in interleaved rounds.

use std::io;
use std::ops::Range;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use hivesync::{Hive, WaitMode};
use rustix::process::{Signal, set_parent_process_death_signal};

use crate::links::Floor;
use crate::partner::{Partner, answer, numbers};
use crate::player::{Bystander, Player};
use crate::samples::{Crossings, Samples};
use crate::{Case, Load, Row, Setup, Side, median};

/// How long a case runs in one round: short, so that its neighbours meet the same machine.
const TURN: Duration = Duration::from_millis(2);
const MIN_TURN_PINGS: u64 = 4;
/// A paced turn is longer, so that a backlog has time to grow.
const PACED_TURN: Duration = Duration::from_millis(10);
const MIN_PACED_TURN_PINGS: u64 = 24;
/// How many pings show how far apart the cores are.
const PROBE_PINGS: u64 = 128;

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

    /// What one side of a case is opened with.
    pub fn setup(&self, case: &Case, side: Side) -> Setup {
        let Case { name, bytes, load, .. } = *case;
        let hive = self.hive.clone();
        let cores = self.cores;
        let wait = self.wait(case);
        Setup { hive, cores, side, name, bytes, wait, load }
    }

    /// A player for each case, and then the probe's.
    fn open(&self, cases: &[Case], side: Side) -> Result<Vec<Box<dyn Player>>> {
        let open = |case: &Case| {
            if case.is_alone && side == Side::Echo {
                return Ok(Box::new(Bystander) as Box<dyn Player>);
            }
            (case.open)(&self.setup(case, side))
                .with_context(|| format!("cannot set up {}", case.name))
        };
        cases.iter().chain([&probe_case()]).map(open).collect()
    }

    /// Moves this process to the second core, and makes it end with its parent.
    pub fn become_echo(&self) -> Result<()> {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        self.pin(Side::Echo)
    }

    fn pin(&self, side: Side) -> Result<()> {
        let id = self.cores[side as usize];
        let allowed = id < 1024 && core_affinity::set_for_current(CoreId { id });
        ensure!(allowed, "cannot run on core {id}; choose cores that this process may use");
        Ok(())
    }
}

/// Runs between all other turns, to show how far apart the cores are.
fn probe_case() -> Case {
    Case::new("distance", 8, WaitMode::Spin, Floor::open)
}

/// One case's progress.
struct Tally {
    index: usize,
    player: Box<dyn Player>,
    load: Load,
    is_alone: bool,
    next: u64,
    turn_pings: u64,
    samples: Samples,
}

impl Tally {
    fn new(index: usize, player: Box<dyn Player>, case: &Case) -> Result<Self> {
        let Case { load, is_alone, .. } = *case;
        let samples = Samples::new()?;
        Ok(Self { index, player, load, is_alone, next: 1, turn_pings: MIN_TURN_PINGS, samples })
    }

    /// Tells the other process of this case's next turn.
    fn order(&mut self, peer: &mut Partner) -> Result<Range<u64>> {
        let start = self.next;
        self.next += self.turn_pings;
        peer.tell(format_args!("{} {start} {}", self.index, self.next))?;
        Ok(start..self.next)
    }

    /// Plays a turn that has been ordered, and leaves its times in `times`.
    fn play(&mut self, pings: Range<u64>, peer: &mut Partner, times: &mut Vec<u64>) -> Result<()> {
        self.player.ping(self.load, pings.clone(), emptied(times, pings))?;
        if let Load::Paced { .. } = self.load {
            let mut read_at = 0;
            for (time, step) in times.iter_mut().zip(peer.hear_polling()?) {
                read_at += step;
                *time = read_at - *time;
            }
        }
        // The first few refill the caches that the other cases emptied.
        times.drain(..1 + times.len() / 8);
        Ok(())
    }

    /// Chooses how many pings the next turn has.
    fn adapt(&mut self, times: &[u64]) {
        self.turn_pings = match self.load {
            Load::Paced { period, .. } => {
                MIN_PACED_TURN_PINGS.max(PACED_TURN.div_duration_f64(period) as u64)
            }
            _ => MIN_TURN_PINGS.max((TURN.as_nanos() as f64 / middle(times).max(1.0)) as u64),
        };
    }
}

fn middle(times: &[u64]) -> f64 {
    median(times.iter().map(|&time| time as f64).collect())
}

/// Measures how long one cache line takes to cross. With one core it does nothing.
struct Probe {
    tally: Tally,
    has_two_cores: bool,
    times: Vec<u64>,
}

impl Probe {
    fn order(&mut self, peer: &mut Partner) -> Result<Option<Range<u64>>> {
        self.tally.turn_pings = PROBE_PINGS;
        self.has_two_cores.then(|| self.tally.order(peer)).transpose()
    }

    fn play(&mut self, pings: Option<Range<u64>>, peer: &mut Partner) -> Result<f64> {
        let Some(pings) = pings else { return Ok(0.0) };
        self.tally.play(pings, peer, &mut self.times)?;
        Ok(middle(&self.times) / Load::PingPong.trips())
    }
}

/// Its pages are touched now, so that no page fault is timed.
fn emptied(times: &mut Vec<u64>, samples: Range<u64>) -> &mut Vec<u64> {
    times.resize(samples.count(), 1);
    times.clear();
    times
}

/// Measures `cases`. `peer` must start a process that calls [`echo`] with the same plan and cases.
/// It stops early once `interrupted` holds.
///
/// Cases that sleep run apart from those that poll, since a hypervisor packs idle cores together
/// and is slow to part them. The first case of each kind is its floor.
pub fn measure(
    plan: &Plan,
    cases: &[Case],
    peer: Command,
    interrupted: impl Fn() -> bool,
) -> Result<Vec<Row>> {
    let mut players = plan.open(cases, Side::Ping)?;
    let mut peer = Partner::start(peer)?;
    peer.hear()?;
    plan.pin(Side::Ping)?;

    let tally = Tally::new(cases.len(), players.remove(cases.len()), &probe_case())?;
    let mut probe = Probe { tally, has_two_cores: !plan.shares_a_core(), times: Vec::new() };
    let tallies = players.into_iter().zip(cases).enumerate();
    let tallies = tallies.map(|(index, (player, case))| Tally::new(index, player, case));
    let tallies = tallies.collect::<Result<Vec<_>>>()?.into_iter();
    let (sleeping, polling): (Vec<_>, _) =
        tallies.partition(|tally| cases[tally.index].wait == WaitMode::Sleep);
    // The players stay until the other process has ended, since its ends may need them.
    let mut kinds = [polling, sleeping];
    let mut rows = Vec::new();
    for kind in kinds.iter_mut().filter(|kind| !kind.is_empty()) {
        let duration = plan.duration.mul_f64(kind.len() as f64 / cases.len() as f64);
        play_rounds(kind, &mut probe, &mut peer, duration / 10, &interrupted)?;
        // That was only to warm up.
        for tally in kind.iter_mut() {
            tally.samples = Samples::new()?;
        }
        play_rounds(kind, &mut probe, &mut peer, duration, &interrupted)?;
        let floor = rows.len();
        for Tally { index, samples, .. } in kind {
            let case = &cases[*index];
            rows.push(Row::new(case, plan.wait(case), samples.clone(), rows.get(floor)));
        }
    }
    // Its input is closed. It ends by itself, and so removes what iceoryx2 keeps outside the hive.
    peer.child.0.wait()?;
    Ok(rows)
}

/// Plays whole rounds for `duration`, and one at least.
fn play_rounds(
    tallies: &mut [Tally],
    probe: &mut Probe,
    peer: &mut Partner,
    duration: Duration,
    interrupted: impl Fn() -> bool,
) -> Result<()> {
    let started = Instant::now();
    let mut times = Vec::new();
    // Each turn is ordered one ahead, so that the other process never idles between them.
    let probe_pings = probe.order(peer)?;
    let mut turn = Some((0, tallies[0].order(peer)?));
    let mut before_ns = probe.play(probe_pings, peer)?;
    while let Some((index, pings)) = turn {
        // A case with processes of its own needs the second core, so the probe must not poll there yet.
        let early_probe = (!tallies[index].is_alone).then(|| probe.order(peer)).transpose()?;
        tallies[index].play(pings, peer, &mut times)?;
        let probe_pings = early_probe.map_or_else(|| probe.order(peer), Ok)?;
        tallies[index].adapt(&times);
        let next = (index + 1) % tallies.len();
        let goes_on = next != 0 || (started.elapsed() < duration && !interrupted());
        turn = if goes_on { Some((next, tallies[next].order(peer)?)) } else { None };
        let after_ns = probe.play(probe_pings, peer)?;
        tallies[index].samples.add_turn(&times, Crossings([before_ns, after_ns]))?;
        before_ns = after_ns;
    }
    Ok(())
}

/// The second process of [`measure`]. It ends with the first.
pub fn echo(plan: &Plan, cases: &[Case]) -> Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    let mut players = plan.open(cases, Side::Echo)?;
    plan.pin(Side::Echo)?;
    answer(&[])?;
    let mut times = Vec::new();
    for order in io::stdin().lines() {
        let [index, start, end] = numbers(&order?)?.try_into().ok().context("a malformed order")?;
        let player = players.get_mut(index as usize).context("an order for no case")?;
        let load = cases.get(index as usize).map_or(Load::PingPong, |case| case.load);
        if let Load::Paced { .. } = load {
            player.echo(load, start..end, emptied(&mut times, start..end))?;
            // Steps are short enough for the pipe to take them all at once.
            times.iter_mut().fold(0, |last, time| std::mem::replace(time, *time - last));
            answer(&times)?;
        } else {
            player.echo(load, start..end, &mut times)?;
        }
    }
    Ok(())
}

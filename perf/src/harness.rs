//! Runs cases between two pinned processes, in interleaved rounds.

use std::io;
use std::ops::Range;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use hdrhistogram::Histogram;
use hivesync::{Hive, WaitMode};
use rustix::process::{Signal, set_parent_process_death_signal};

use crate::partner::{Partner, answer, numbers};
use crate::player::{Bystander, Player};
use crate::{Case, Load, Row, Setup, Side, median};

/// How long a case runs in one round: short, so that its neighbours meet the same machine.
const TURN: Duration = Duration::from_millis(2);
const MIN_TURN_PINGS: u64 = 4;
/// A paced turn is longer, so that a backlog has time to grow.
const PACED_TURN: Duration = Duration::from_millis(50);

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

    fn open(&self, cases: &[Case], side: Side) -> Result<Vec<Box<dyn Player>>> {
        let open = |case: &Case| {
            if case.is_alone && side == Side::Echo {
                return Ok(Box::new(Bystander) as Box<dyn Player>);
            }
            (case.open)(&self.setup(case, side))
                .with_context(|| format!("cannot set up {}", case.name))
        };
        cases.iter().map(open).collect()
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

/// One case's progress.
struct Tally {
    index: usize,
    player: Box<dyn Player>,
    load: Load,
    next: u64,
    turn_pings: u64,
    samples_ns: Histogram<u64>,
    round_medians_ns: Vec<f64>,
}

impl Tally {
    /// Tells the other process of this case's next turn.
    fn order(&mut self, peer: &mut Partner) -> Result<Range<u64>> {
        let start = self.next;
        self.next += self.turn_pings;
        peer.tell(format_args!("{} {start} {}", self.index, self.next))?;
        Ok(start..self.next)
    }

    fn play(
        &mut self,
        samples: Range<u64>,
        peer: &mut Partner,
        times: &mut Vec<u64>,
        count: bool,
    ) -> Result<()> {
        self.player.ping(self.load, samples.clone(), emptied(times, samples))?;
        if let Load::Paced(_) = self.load {
            let mut read_at = 0;
            for (time, step) in times.iter_mut().zip(peer.hear_polling()?) {
                read_at += step;
                *time = read_at - *time;
            }
        }
        // The first few refill the caches that the other cases emptied.
        let timed = &times[1 + times.len() / 8..];
        let middle = median(timed.iter().map(|&time| time as f64).collect());
        let pings = match self.load {
            Load::Paced(period) => PACED_TURN.div_duration_f64(period),
            _ => TURN.as_nanos() as f64 / middle.max(1.0),
        };
        self.turn_pings = (pings as u64).max(MIN_TURN_PINGS);
        if count {
            self.round_medians_ns.push(middle);
            timed.iter().try_for_each(|&time| self.samples_ns.record(time))?;
        }
        Ok(())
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
    let players = plan.open(cases, Side::Ping)?;
    let mut peer = Partner::start(peer)?;
    peer.hear()?;
    plan.pin(Side::Ping)?;

    let histogram = Histogram::new(3)?;
    let tallies = players.into_iter().enumerate().map(|(index, player)| Tally {
        index,
        player,
        load: cases[index].load,
        next: 1,
        turn_pings: MIN_TURN_PINGS,
        samples_ns: histogram.clone(),
        round_medians_ns: Vec::new(),
    });
    let (sleeping, polling): (Vec<_>, _) =
        tallies.partition(|tally| cases[tally.index].wait == WaitMode::Sleep);
    // The players stay until the other process has ended, since its ends may need them.
    let mut kinds = [polling, sleeping];
    let mut rows = Vec::new();
    for kind in kinds.iter_mut().filter(|kind| !kind.is_empty()) {
        let duration = plan.duration.mul_f64(kind.len() as f64 / cases.len() as f64);
        play_rounds(kind, &mut peer, duration / 10, false, &interrupted)?;
        play_rounds(kind, &mut peer, duration, true, &interrupted)?;
        let floor = rows.len();
        for Tally { index, samples_ns, round_medians_ns, .. } in kind {
            let case = &cases[*index];
            let floor = rows.get(floor);
            rows.push(Row::new(
                case,
                plan.wait(case),
                samples_ns.clone(),
                round_medians_ns.clone(),
                floor,
            ));
        }
    }
    // Its input is closed. It ends by itself, and so removes what iceoryx2 keeps outside the hive.
    peer.child.0.wait()?;
    Ok(rows)
}

/// Plays whole rounds for `duration`, and one at least. Rounds that do not `count` only warm up.
fn play_rounds(
    tallies: &mut [Tally],
    peer: &mut Partner,
    duration: Duration,
    count: bool,
    interrupted: impl Fn() -> bool,
) -> Result<()> {
    let started = Instant::now();
    let mut times = Vec::new();
    // Each turn is ordered one ahead, so that the other process never idles between them.
    let mut turn = Some((0, tallies[0].order(peer)?));
    while let Some((index, sequences)) = turn {
        let next = (index + 1) % tallies.len();
        let goes_on = next != 0 || (started.elapsed() < duration && !interrupted());
        turn = if goes_on { Some((next, tallies[next].order(peer)?)) } else { None };
        tallies[index].play(sequences, peer, &mut times, count)?;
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
        let load = cases.get(index as usize).context("an order for no case")?.load;
        if let Load::Paced(_) = load {
            players[index as usize].echo(load, start..end, emptied(&mut times, start..end))?;
            // Steps are short enough for the pipe to take them all at once.
            times.iter_mut().fold(0, |last, time| std::mem::replace(time, *time - last));
            answer(&times)?;
        } else {
            players[index as usize].echo(load, start..end, &mut times)?;
        }
    }
    Ok(())
}

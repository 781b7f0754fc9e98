//! One case's times, sorted by how far apart the two cores were.

use anyhow::Result;
use hdrhistogram::Histogram;

/// Between cores that share a cache, a line crosses in 30 to 100 ns. Between others it takes 200 or more.
const FAR_NS: f64 = 150.0;

/// How far apart the two cores are. A hypervisor may change that at any moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Distance {
    /// A cache line crosses in less than 150 ns.
    Near,
    /// It takes longer.
    Far,
}

impl Distance {
    /// Both of them.
    pub const ALL: [Self; 2] = [Self::Near, Self::Far];

    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Near => "near",
            Self::Far => "far",
        }
    }

    fn of(crossing_ns: f64) -> Self {
        if crossing_ns < FAR_NS { Self::Near } else { Self::Far }
    }
}

/// How long a cache line took to cross, just before and just after a case's turn.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Crossings(pub [f64; 2]);

impl Crossings {
    /// None if the cores were moved meanwhile.
    fn distance(self) -> Option<Distance> {
        let [before, after] = self.0.map(Distance::of);
        (before == after).then_some(before)
    }
}

/// One case's turn in one round.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Turn {
    pub median_ns: f64,
    pub crossing_ns: f64,
    pub distance: Option<Distance>,
}

/// Every time that was measured for one case.
#[derive(Debug, Clone)]
pub(crate) struct Samples {
    all: Histogram<u64>,
    by_distance: [Histogram<u64>; 2],
    /// One for each round.
    pub turns: Vec<Turn>,
}

impl Samples {
    pub fn new() -> Result<Self> {
        let all = Histogram::new(3)?;
        Ok(Self { by_distance: [all.clone(), all.clone()], all, turns: Vec::new() })
    }

    pub fn add_turn(&mut self, times_ns: &[u64], crossings: Crossings) -> Result<()> {
        let distance = crossings.distance();
        for &time in times_ns {
            self.all.record(time)?;
            if let Some(distance) = distance {
                self.by_distance[distance as usize].record(time)?;
            }
        }
        let median_ns = crate::median(times_ns.iter().map(|&time| time as f64).collect());
        self.turns.push(Turn { median_ns, crossing_ns: crossings.0[1], distance });
        Ok(())
    }

    /// Adds the rounds of a later run.
    pub fn append(&mut self, later: &Self) -> Result<()> {
        self.all.add(&later.all)?;
        for (own, later) in self.by_distance.iter_mut().zip(&later.by_distance) {
            own.add(later)?;
        }
        self.turns.extend(&later.turns);
        Ok(())
    }

    /// The times at one distance, or with None all of them.
    pub fn histogram(&self, distance: Option<Distance>) -> &Histogram<u64> {
        distance.map_or(&self.all, |distance| &self.by_distance[distance as usize])
    }
}

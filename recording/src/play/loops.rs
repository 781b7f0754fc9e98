//! Keeps times rising through the rounds of a replay that starts again at its end.

use crate::stream::Message;

/// The least time between the last message of a round and the first of the next.
const MIN_STEP_NS: i64 = 1_000_000;

/// The times of some messages.
#[derive(Debug, Clone, Copy)]
struct Span {
    first_ns: i64,
    last_ns: i64,
    /// Between the last two times that differ.
    step_ns: i64,
}

impl Span {
    fn extend(span: &mut Option<Self>, time_ns: i64) {
        let span = span.get_or_insert(Self { first_ns: time_ns, last_ns: time_ns, step_ns: 0 });
        if time_ns != span.last_ns {
            span.step_ns = time_ns.saturating_sub(span.last_ns);
            span.last_ns = time_ns;
        }
    }

    /// From its first time until its first time in the next round.
    fn period_ns(self) -> i64 {
        self.last_ns.saturating_sub(self.first_ns).saturating_add(self.step_ns.max(MIN_STEP_NS))
    }
}

#[derive(Debug)]
pub struct Loops {
    shift_ns: i64,
    /// The times at which this round's messages were recorded.
    recorded: Option<Span>,
    /// The source times of each stream in this round.
    sources: Vec<Option<Span>>,
    /// The time that each stream was last given in the round before, until it is given another.
    last_given: Vec<Option<i64>>,
}

impl Loops {
    pub fn new(streams: usize) -> Self {
        Self {
            shift_ns: 0,
            recorded: None,
            sources: vec![None; streams],
            last_given: vec![None; streams],
        }
    }

    /// What is added to source times, and to the hive's clock, in this round.
    pub fn shift_ns(&self) -> i64 {
        self.shift_ns
    }

    /// The same for a value from before the round's start. It may be much older than that start, and
    /// must still come after the last round.
    pub fn shift_for_earlier(&mut self, value: &Message) -> i64 {
        let last_ns = self.last_given[value.stream].take();
        let least_ns = last_ns.map(|last| last.saturating_sub(value.time_ns).saturating_add(1));
        self.shift_ns.max(least_ns.unwrap_or(i64::MIN))
    }

    /// Whether this round has had no message.
    pub fn is_round_empty(&self) -> bool {
        self.recorded.is_none()
    }

    pub fn note(&mut self, message: &Message) {
        Span::extend(&mut self.recorded, message.log_ns);
        Span::extend(&mut self.sources[message.stream], message.time_ns);
    }

    /// Returns how long the round from `from_ns` to `last_ns` has lasted.
    /// If the replay `drives_clock`, source times keep their distance to that clock.
    pub fn end_round(&mut self, from_ns: i64, last_ns: i64, drives_clock: bool) -> i64 {
        let step_ns = self.recorded.take().map_or(0, |span| span.step_ns);
        let length_ns = Span { first_ns: from_ns, last_ns, step_ns }.period_ns();
        for (given, span) in self.last_given.iter_mut().zip(&self.sources) {
            *given = span.map(|span| span.last_ns.saturating_add(self.shift_ns));
        }
        let longest_source =
            self.sources.iter_mut().filter_map(Option::take).map(Span::period_ns).max();
        let period_ns = length_ns.max(longest_source.filter(|_| !drives_clock).unwrap_or(0));
        self.shift_ns = self.shift_ns.saturating_add(period_ns);
        length_ns
    }
}

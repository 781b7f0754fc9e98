//! When each row is played. That follows the file's times, except where they jump or step back.

use crate::duration_text;

const SECOND_NS: i64 = 1_000_000_000;
/// A step is a gap if it is this many times the usual one, and at least [`MIN_GAP_NS`].
const GAP_STEPS: i64 = 20;
const MIN_GAP_NS: i64 = 10 * SECOND_NS;
/// A gap up to this long is waited out. A longer one is more likely a clock that was set.
const MAX_PAUSE_NS: i64 = 600 * SECOND_NS;
/// A longer step is a jump, even if it is the only step of the file.
const MAX_STEP_NS: i64 = 366 * 86_400 * SECOND_NS;

/// The steps of one kind: how many there are, and the largest.
#[derive(Debug, Clone, Copy, Default)]
pub struct Steps {
    pub count: u64,
    pub first_line: u64,
    largest_line: u64,
    largest_ns: i64,
}

impl Steps {
    fn add(&mut self, line: u64, size_ns: i64) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count += 1;
        if size_ns > self.largest_ns {
            self.largest_ns = size_ns;
            self.largest_line = line;
        }
    }

    fn notice(&self, verb: &str, outcome: &str) -> Option<String> {
        let others = match self.count {
            0 => return None,
            1 => String::new(),
            count => format!(" (the largest of {count} such steps, from line {})", self.first_line),
        };
        let size = duration_text(self.largest_ns);
        Some(format!("at line {} the time {verb} {size}{others}; {outcome}", self.largest_line))
    }
}

/// Turns the times of a file's rows, in order, into times that never fall.
#[derive(Debug, Clone, Default)]
pub struct Timeline {
    usual_step_ns: i64,
    pub first_ns: Option<i64>,
    last_ns: i64,
    /// The time before the last step back, until the times have caught up with it.
    before_step_back_ns: Option<i64>,
    /// How long the rows so far last.
    pub elapsed_ns: i64,
    /// How many rows are later than the row before.
    pub moves: u64,
    pub blanks: Steps,
    pub steps_back: Steps,
    pauses: Steps,
    pub jumps: Steps,
}

impl Timeline {
    pub fn new(usual_step_ns: i64) -> Self {
        Self { usual_step_ns, ..Self::default() }
    }

    /// The same timeline before its first row.
    pub fn rewound(&self) -> Self {
        Self::new(self.usual_step_ns)
    }

    /// Moves on to the row in this line.
    pub fn advance(&mut self, line: u64, time_ns: Option<i64>) {
        let Some(time_ns) = time_ns else { return self.blanks.add(line, 0) };
        if self.first_ns.is_none() {
            self.first_ns = Some(time_ns);
            self.last_ns = time_ns;
        }
        // Rows that are out of order must not make the replay longer.
        let resumed = self.before_step_back_ns.take_if(|before| time_ns >= *before);
        let step_ns = time_ns.saturating_sub(resumed.unwrap_or(self.last_ns));
        if step_ns < 0 {
            self.steps_back.add(line, step_ns.saturating_neg());
            self.before_step_back_ns = Some(self.last_ns);
        } else if step_ns > 0 {
            self.moves += 1;
            self.elapsed_ns = self.elapsed_ns.saturating_add(self.wait_ns(line, step_ns));
        }
        self.last_ns = time_ns;
    }

    fn wait_ns(&mut self, line: u64, step_ns: i64) -> i64 {
        let is_gap = step_ns >= MIN_GAP_NS.max(self.usual_step_ns.saturating_mul(GAP_STEPS));
        if step_ns > MAX_STEP_NS || (is_gap && step_ns > MAX_PAUSE_NS) {
            self.jumps.add(line, step_ns);
            return self.usual_step_ns.min(SECOND_NS);
        }
        if is_gap {
            self.pauses.add(line, step_ns);
        }
        step_ns
    }

    /// Names the lines at which the replay waits long, or does not follow the times.
    pub fn notices(&self) -> impl Iterator<Item = String> {
        let notices = [
            self.jumps.notice("jumps ahead by", "the replay does not wait for that"),
            self.pauses.notice("pauses for", "the replay waits as long, unless you give --rate"),
            self.steps_back.notice("steps back by", "the replay goes on without a wait"),
        ];
        notices.into_iter().flatten()
    }
}

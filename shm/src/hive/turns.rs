//! How the driver of a simulated clock gives a node turns, in lock-step.
//!
//! ```text
//! word 0       the node itself while the driver leads it, or else 0
//! word 1       the number of the last turn that the driver has given
//! word 2       the number of the last turn that the node has finished
//! word 3       the number of the last turn in which the node has found something to do
//! word 4       the steady time at which the node wants its next turn
//! word 5       a signal, on which both sleep
//! ```

use super::NodeId;
use crate::Region;
use crate::ordering::Edge;
use crate::ring::Signal;

const LED: usize = 0;
const GIVEN: usize = 1;
const FINISHED: usize = 2;
const WORKED: usize = 3;
const HAS_DEADLINE: u64 = 1 << 63;
const DEADLINE: usize = 4;
const SIGNAL: usize = 5;

/// What a node reports when it finishes a turn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TurnOutcome {
    /// Whether any of its waits has ended in this turn.
    pub has_worked: bool,
    /// The low 63 bits of the steady time at which its timer is due, if it waits for one.
    pub deadline_ns: Option<u64>,
}

/// The words of one node's turns.
#[derive(Debug, Clone)]
pub struct Turns {
    node: NodeId,
    words: Region,
    signal: Signal,
}

impl Turns {
    pub(super) const WORDS: usize = SIGNAL + Signal::WORDS;

    pub(super) fn new(node: NodeId, words: Region) -> Self {
        Self { node, signal: Signal::at(&words, SIGNAL), words }
    }

    /// Where the node waits for a turn, and the driver for its end.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Whether a driver has asked the node to take turns. That driver may have died since. The word
    /// names the node, since another may have taken the slot before the driver has written it.
    #[inline(always)]
    pub fn is_led(&self) -> bool {
        self.words.load(LED) == self.node.to_bits()
    }

    /// For the driver: begins or ends leading the node.
    pub fn set_led(&self, is_led: bool) {
        self.words.store(LED, if is_led { self.node.to_bits() } else { 0 });
        self.signal.notify(|| ());
    }

    /// For the driver: gives the node a turn, after all that it is to see has been written.
    pub fn give(&self) {
        let turn = self.words.load(GIVEN).wrapping_add(1);
        // Pairs with the acquire in `current`.
        self.words.word(GIVEN).store(turn, Edge::Announce.release());
        self.signal.notify(|| ());
    }

    /// For the driver: how the last turn has ended, if it has.
    pub fn outcome(&self) -> Option<TurnOutcome> {
        let turn = self.words.load(GIVEN);
        // Pairs with the release in `finish`.
        (self.words.word(FINISHED).load(Edge::Announce.acquire()) == turn).then(|| {
            let deadline = self.words.load(DEADLINE);
            TurnOutcome {
                has_worked: self.words.load(WORKED) == turn,
                deadline_ns: (deadline & HAS_DEADLINE != 0).then_some(deadline & !HAS_DEADLINE),
            }
        })
    }

    /// For the node: the number of its turn, if it has one.
    pub(super) fn current(&self) -> Option<u64> {
        // Pairs with the release in `give`.
        let turn = self.words.word(GIVEN).load(Edge::Announce.acquire());
        (turn != self.words.load(FINISHED)).then_some(turn)
    }

    pub(super) fn note_work(&self, turn: u64) {
        self.words.store(WORKED, turn);
    }

    pub(super) fn finish(&self, turn: u64, deadline_ns: Option<u64>) {
        self.words.store(DEADLINE, deadline_ns.map_or(0, |time| time | HAS_DEADLINE));
        // Pairs with the acquire in `outcome`.
        self.words.word(FINISHED).store(turn, Edge::Announce.release());
        self.signal.notify(|| ());
    }
}

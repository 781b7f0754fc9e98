//! One thing to measure.

use std::fmt;

use anyhow::Result;
use hivesync::WaitMode;

use crate::player::Player;
use crate::{Link, Load, Setup};

type Open = dyn Fn(&Setup) -> Result<Box<dyn Player>>;

/// One row of a run.
pub struct Case {
    pub(crate) name: &'static str,
    pub(crate) bytes: usize,
    pub(crate) wait: WaitMode,
    pub(crate) load: Load,
    pub(crate) is_alone: bool,
    pub(crate) open: Box<Open>,
}

impl Case {
    /// A case whose ends `open` makes, one in each process.
    pub fn new<L: Link + 'static>(
        name: &'static str,
        bytes: usize,
        wait: WaitMode,
        open: impl Fn(&Setup) -> Result<L> + 'static,
    ) -> Self {
        Self {
            name,
            bytes,
            wait,
            load: Load::PingPong,
            is_alone: false,
            open: Box::new(move |setup| Ok(Box::new(open(setup)?))),
        }
    }

    /// The same under another load than ping-pong.
    #[must_use]
    pub fn under(self, load: Load) -> Self {
        Self { load, ..self }
    }

    /// Leaves the second process out, for a case that starts its own.
    #[must_use]
    pub fn alone(self) -> Self {
        Self { is_alone: true, ..self }
    }

    /// The name of its row.
    pub fn name(&self) -> &'static str {
        self.name
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Case({})", self.name)
    }
}

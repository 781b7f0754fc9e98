//! What a run reports.

use serde::{Deserialize, Serialize};

use super::run::Case;

/// A number, and its target if it has one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Figure {
    /// It ends with the unit.
    pub name: String,
    /// None if what it measures never happened.
    pub value: Option<f64>,
    /// The least that meets the target.
    pub at_least: Option<f64>,
    /// The most that meets it.
    pub at_most: Option<f64>,
}

fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

impl Figure {
    pub(super) fn new(name: &str, value: impl Into<Option<f64>>) -> Self {
        Self { name: name.into(), value: value.into().map(tenths), at_least: None, at_most: None }
    }

    pub(super) fn at_least(self, target: impl Into<Option<f64>>) -> Self {
        Self { at_least: target.into().map(tenths), ..self }
    }

    pub(super) fn at_most(self, target: impl Into<Option<f64>>) -> Self {
        Self { at_most: target.into().map(tenths), ..self }
    }

    /// None if it has no target.
    pub fn meets_target(&self) -> Option<bool> {
        self.at_least.or(self.at_most)?;
        let allowed = self.at_least.unwrap_or(f64::MIN)..=self.at_most.unwrap_or(f64::MAX);
        Some(self.value.is_some_and(|value| allowed.contains(&value)))
    }
}

/// The figures of one stream in one run. All rows of a case have the same figures.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Row {
    /// The run's case.
    pub case: Case,
    /// Its profile.
    pub profile: String,
    /// Its carrier.
    pub carrier: String,
    /// `camera`, `table`, `topic` or `urgent`.
    pub stream: String,
    /// What was measured.
    pub figures: Vec<Figure>,
    /// The longest that the emulator waited for a core. Ages can be too high by about as much.
    pub stall_ms: f64,
}

impl Row {
    /// Whether every figure meets its target. None if none has one.
    pub fn meets_targets(&self) -> Option<bool> {
        self.figures.iter().filter_map(Figure::meets_target).reduce(|all, one| all && one)
    }
}

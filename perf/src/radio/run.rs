//! The cases, and the paths on which each is run.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::path::Profile;

/// What a run finds out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Case {
    /// How much of the bottleneck a camera gets.
    Camera,
    /// How fresh a small table, a small topic and urgent messages stay beside a camera.
    Small,
    /// How soon a camera fills the path again after its rate or its delay has changed.
    Step,
    /// How stale a table gets when one side's address changes.
    Address,
    /// How a camera shares the path with a TCP flow.
    BesideTcp,
    /// How many bytes a tick takes.
    Bytes,
}

/// The two hosts. The robot listens and sends, and the base dials.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Robot,
    Base,
}

/// What happens after the warm-up.
#[derive(Debug, Clone, Copy)]
pub(super) enum Change {
    Nothing,
    Path(Profile),
    Address(Side),
}

/// A path, and what becomes of it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scene {
    pub first: Profile,
    pub change: Change,
}

impl Scene {
    fn steady(first: Profile) -> Self {
        Self { first, change: Change::Nothing }
    }

    fn step(name: &'static str, first: Profile, second: Profile) -> Self {
        Self { first: Profile { name, ..first }, change: Change::Path(second) }
    }

    fn new_address(name: &'static str, side: Side) -> Self {
        Self { first: Profile::clean(name, 2_000_000, 100), change: Change::Address(side) }
    }

    /// The path while it is measured.
    pub fn measured(&self) -> Profile {
        if let Change::Path(second) = self.change { second } else { self.first }
    }
}

impl Case {
    /// Every case.
    pub const ALL: [Self; 6] =
        [Self::Camera, Self::Small, Self::Step, Self::Address, Self::BesideTcp, Self::Bytes];

    /// What it is called.
    pub fn name(self) -> &'static str {
        ["camera", "small", "step", "address", "beside-tcp", "bytes"][self as usize]
    }

    /// The names of the profiles on which it is run.
    pub fn profiles(self) -> Vec<&'static str> {
        self.scenes().iter().map(|scene| scene.first.name).collect()
    }

    /// Whether it is run with this carrier. Only these two can follow a new address.
    pub fn suits(self, carrier: &str) -> bool {
        self != Self::Address || matches!(carrier, "udp" | "quic")
    }

    fn scenes(self) -> Vec<Scene> {
        let path = |megabits: u64, round_trip_ms| Profile {
            queue_bytes: 125_000,
            ..Profile::clean("", megabits * 1_000_000, round_trip_ms)
        };
        let shared = |name| Profile { name, ..Profile::SHALLOW };
        match self {
            Self::Camera | Self::Small => Profile::ALL.map(Scene::steady).into(),
            Self::Step => vec![
                Scene::step("rate-up", path(1, 100), path(4, 100)),
                Scene::step("rate-down", path(4, 100), path(1, 100)),
                Scene::step("delay-up", path(2, 20), path(2, 200)),
                Scene::step("delay-down", path(2, 200), path(2, 20)),
            ],
            Self::Address => vec![
                Scene::new_address("dialler", Side::Base),
                Scene::new_address("listener", Side::Robot),
            ],
            Self::BesideTcp => vec![
                Scene::steady(shared("shallow-queue")),
                Scene::steady(shared("medium-queue").queue_ms(100)),
                Scene::steady(shared("deep-queue").queue_ms(2_000)),
            ],
            Self::Bytes => {
                vec![Scene::steady(Profile::clean("clean", 50_000_000, 10).queue_ms(100))]
            }
        }
    }
}

/// One case, on one path, with one carrier.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Run {
    /// What to find out.
    pub case: Case,
    /// One of the case's [profiles](Case::profiles).
    pub profile: String,
    /// The scheme of a bridge's URL, [`PLAIN_TCP`](super::PLAIN_TCP), or one of
    /// [`ZENOH_WAYS`](super::ZENOH_WAYS).
    pub carrier: String,
    /// How long to measure.
    pub duration: Duration,
    /// Decides the path's jitter and losses.
    pub seed: u64,
}

impl Run {
    pub(super) fn scene(&self) -> Result<Scene> {
        let scene = self.case.scenes().into_iter().find(|scene| scene.first.name == self.profile);
        scene.context("the case has no such profile")
    }

    /// From the first arrival until the measurement starts.
    pub(super) fn warm_up(&self) -> Duration {
        self.duration * 2 / 5
    }

    /// How long after the measurement a late sample still counts as arrived.
    pub(super) fn grace(&self) -> Duration {
        self.duration / 10
    }

    /// About how long it takes.
    pub fn length(&self) -> Duration {
        self.warm_up() + self.duration + self.grace() + Duration::from_secs(1)
    }
}

impl fmt::Display for Run {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} on {} over {}", self.case.name(), self.profile, self.carrier)
    }
}

/// Tells a process its part.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Order {
    Robot(Run),
    Base(Run),
}

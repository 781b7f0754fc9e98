//! Quality of service: what a publisher offers and a subscriber asks for.

use rustdds::policy::{Deadline, Durability, History, Liveliness, Reliability, ResourceLimits};
use rustdds::{Duration, QosPolicies};

/// The policies that decide whether two ROS endpoints match.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Qos {
    pub is_reliable: bool,
    /// Whether it is transient-local, so that a late subscriber gets the last message.
    pub is_latched: bool,
    deadline: Duration,
    is_manually_alive: bool,
    lease: Duration,
}

impl Qos {
    /// ROS's default.
    pub const RELIABLE: Self = Self {
        is_reliable: true,
        is_latched: false,
        deadline: Duration::INFINITE,
        is_manually_alive: false,
        lease: Duration::INFINITE,
    };
    pub const LATCHED: Self = Self { is_latched: true, ..Self::RELIABLE };

    /// Discovery may leave a default out, and a writer's default is to be reliable.
    pub(super) fn discovered(policies: &QosPolicies, is_writer: bool) -> Self {
        let (is_manually_alive, lease) = match policies.liveliness() {
            None => (false, Duration::INFINITE),
            Some(Liveliness::Automatic { lease_duration }) => (false, lease_duration),
            Some(
                Liveliness::ManualByParticipant { lease_duration }
                | Liveliness::ManualByTopic { lease_duration },
            ) => (true, lease_duration),
        };
        Self {
            is_reliable: policies.reliability().map_or(is_writer, |_| policies.is_reliable()),
            is_latched: policies.durability().is_some_and(|it| it != Durability::Volatile),
            deadline: policies.deadline().map_or(Duration::INFINITE, |deadline| deadline.0),
            is_manually_alive,
            lease,
        }
    }

    /// The most that a subscriber can ask for and still hear all of these publishers.
    pub fn to_hear(publishers: impl IntoIterator<Item = Self>) -> Self {
        publishers.into_iter().fold(Self::LATCHED, |asked, offered| Self {
            is_reliable: asked.is_reliable && offered.is_reliable,
            is_latched: asked.is_latched && offered.is_latched,
            ..asked
        })
    }

    /// This offer, raised to what a subscriber asks for.
    pub fn raised_to(self, asked: Self) -> Self {
        Self {
            is_reliable: self.is_reliable || asked.is_reliable,
            is_latched: self.is_latched || asked.is_latched,
            deadline: self.deadline.min(asked.deadline),
            is_manually_alive: self.is_manually_alive || asked.is_manually_alive,
            lease: self.lease.min(asked.lease),
        }
    }

    pub fn latched(self, is_latched: bool) -> Self {
        Self { is_latched, ..self }
    }

    /// It keeps the last `depth` messages, and at most `max_messages` with the unacknowledged ones.
    pub(super) fn to_policies(self, depth: i32, max_messages: i32) -> QosPolicies {
        let lease_duration = self.lease;
        QosPolicies::builder()
            .reliability(match self.is_reliable {
                true => Reliability::Reliable { max_blocking_time: Duration::ZERO },
                false => Reliability::BestEffort,
            })
            .durability(match self.is_latched {
                true => Durability::TransientLocal,
                false => Durability::Volatile,
            })
            .deadline(Deadline(self.deadline))
            .liveliness(match self.is_manually_alive {
                true => Liveliness::ManualByTopic { lease_duration },
                false => Liveliness::Automatic { lease_duration },
            })
            .history(History::KeepLast { depth })
            .resource_limits(ResourceLimits {
                max_samples: max_messages,
                max_instances: 1,
                max_samples_per_instance: max_messages,
            })
            .build()
    }
}

//! Quality of service: what a publisher offers and a subscriber asks for.

use zerodds_qos::{
    DeadlineQosPolicy, DurabilityKind, Duration, LivelinessKind, LivelinessQosPolicy,
    ReliabilityKind,
};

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

    pub(super) fn discovered(
        reliability: ReliabilityKind,
        durability: DurabilityKind,
        deadline: DeadlineQosPolicy,
        liveliness: LivelinessQosPolicy,
    ) -> Self {
        Self {
            is_reliable: reliability == ReliabilityKind::Reliable,
            is_latched: durability != DurabilityKind::Volatile,
            deadline: deadline.period,
            is_manually_alive: liveliness.kind != LivelinessKind::Automatic,
            lease: liveliness.lease_duration,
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

    pub(super) fn durability(self) -> DurabilityKind {
        if self.is_latched { DurabilityKind::TransientLocal } else { DurabilityKind::Volatile }
    }

    pub(super) fn deadline(self) -> DeadlineQosPolicy {
        DeadlineQosPolicy { period: self.deadline }
    }

    pub(super) fn liveliness(self) -> LivelinessQosPolicy {
        let kind = match self.is_manually_alive {
            true => LivelinessKind::ManualByTopic,
            false => LivelinessKind::Automatic,
        };
        LivelinessQosPolicy { kind, lease_duration: self.lease }
    }
}

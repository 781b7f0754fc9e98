//! The ways in which samples get from the robot to the base.

use anyhow::Result;
use hivesync::Hive;

use super::load::{Load, Stream};
#[cfg(feature = "zenoh")]
use super::plain_zenoh;
use super::run::{Run, Side};
use super::{hives, plain_tcp};
use crate::child::Child;

/// Stands in a carrier's place for TCP with no hive.
pub const PLAIN_TCP: &str = "plain-tcp";
/// The same for Zenoh with no hive, over each of its reliable link protocols.
pub const ZENOH_WAYS: [&str; 2] = ["plain-zenoh-tcp", "plain-zenoh-quic"];

#[derive(Clone)]
pub(super) enum Way {
    Hives(Hive),
    PlainTcp,
    #[cfg(feature = "zenoh")]
    PlainZenoh(zenoh::Session),
}

impl Way {
    /// Opens one side, and returns its `serve` if it has one.
    pub fn open(run: &Run, side: Side) -> Result<(Self, Option<Child>)> {
        match run.carrier.as_str() {
            PLAIN_TCP => Ok((Self::PlainTcp, None)),
            #[cfg(feature = "zenoh")]
            name if ZENOH_WAYS.contains(&name) => {
                let endpoints = if name == ZENOH_WAYS[0] {
                    plain_zenoh::tcp_endpoints(&run.scene()?.first)
                } else {
                    plain_zenoh::quic_endpoints()
                };
                Ok((Self::PlainZenoh(plain_zenoh::open(side, &endpoints)?), None))
            }
            _ => hives::serve(run, side).map(|(server, hive)| (Self::Hives(hive), Some(server))),
        }
    }

    /// Returns only if it fails.
    pub fn send(&self, load: &Load) -> Result<()> {
        match self {
            _ if load.stream == Stream::Flow => plain_tcp::send(load),
            Self::Hives(hive) => hives::send(hive, load),
            Self::PlainTcp => plain_tcp::send(load),
            #[cfg(feature = "zenoh")]
            Self::PlainZenoh(session) => plain_zenoh::send(session, load),
        }
    }

    /// Gives `arrived` the number of each sample. Returns only if it fails.
    pub fn receive(&self, stream: Stream, arrived: impl Fn(u64)) -> Result<()> {
        match self {
            _ if stream == Stream::Flow => plain_tcp::receive(stream, arrived),
            Self::Hives(hive) => hives::receive(hive, stream, arrived),
            Self::PlainTcp => plain_tcp::receive(stream, arrived),
            #[cfg(feature = "zenoh")]
            Self::PlainZenoh(session) => plain_zenoh::receive(session, stream, arrived),
        }
    }
}

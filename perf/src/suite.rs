//! The cases of each benchmark.

use std::time::Duration;

use hivesync::WaitMode::{self, Sleep, Spin, SpinThenSleep};
use hivesync_netbridge::Backend::{self, Epoll, IoUring};
use hivesync_netbridge::Carrier::{self, Tcp, Udp};

use crate::links::{
    Bridged, Ephemeral, Floor, Frames, Messages, RawTcp, Reading, Requests, Signatures, Structs,
    Tables, Topics, UnixSocket,
};
use crate::{Case, Load};

/// A set of cases that run side by side.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Suite {
    /// One message, sample or tick every 100 µs, from when it was due until it has been read.
    Paced,
    /// One message, sample or tick at a time, in ping-pong.
    Latency,
    /// Messages one way, flat out.
    Throughput,
    /// Wide tables, from commit until the reader has the values.
    State,
    /// Messages between two hives on loopback. Its floor is a raw TCP socket. The program must be
    /// `hivesync`, whose `serve` it starts.
    Bridge,
    /// Bulk frames from 4 KB to 16 MB, whose payload is not touched.
    Bulk,
    /// An ephemeral event. Its floor is one signature and one verification.
    Events,
}

/// A table of `values` `f32`s, of which each tick changes `changed`.
fn table(name: &'static str, values: usize, changed: usize, reading: Reading) -> Case {
    Case::new(name, 4 * values, Spin, move |setup| Tables::open(setup, changed, reading))
}

fn structs(name: &'static str, reading: Reading) -> Case {
    Case::new(name, 32, Spin, move |setup| Structs::open(setup, reading))
}

/// The cases of 32 bytes that run both at a fixed rate and in ping-pong.
fn topics_and_tables() -> [Case; 6] {
    [
        Case::new("topic", 32, Spin, Topics::<false>::open),
        Case::new("topic_given_time", 32, Spin, Topics::<true>::open),
        table("table_latest", 8, 8, Reading::Latest),
        table("table_next", 8, 8, Reading::Next),
        structs("struct_latest", Reading::Latest),
        structs("struct_next", Reading::Next),
    ]
}

fn bursts(name: &'static str, bytes: usize, messages: u64) -> Case {
    Case::new(name, bytes, Spin, Messages::open).under(Load::Bursts(messages))
}

fn link(name: &'static str, wait: WaitMode, carrier: Carrier, backend: Backend) -> Case {
    Case::new(name, 32, wait, move |setup| Bridged::embedded(setup, carrier, backend))
}

impl Suite {
    /// Its cases, the floor first.
    pub fn cases(self) -> Vec<Case> {
        let mut cases = vec![match self {
            Self::Bridge => Case::new("tcp", 32, Spin, RawTcp::open),
            Self::Events => Case::new("sign_verify", 32, Spin, Signatures::open),
            _ => Case::new("floor", 8, Spin, Floor::open),
        }];
        cases.extend(match self {
            Self::Paced => {
                let mut cases = vec![Case::new("message", 32, Spin, Messages::open)];
                cases.extend(topics_and_tables());
                cases
            }
            Self::Latency => {
                let mut cases = vec![
                    Case::new("message", 32, Spin, Messages::open),
                    Case::new("message_default", 32, SpinThenSleep, Messages::open),
                    Case::new("message_4k", 4096, Spin, Messages::open),
                    Case::new("request", 32, Spin, Requests::open),
                ];
                cases.extend(topics_and_tables());
                cases.extend([
                    Case::new("futex", 8, Sleep, Floor::open),
                    Case::new("message_sleep", 32, Sleep, Messages::open),
                    Case::new("unix_socket", 32, Sleep, UnixSocket::open),
                ]);
                cases
            }
            Self::Throughput => vec![
                bursts("message", 32, 20_000),
                bursts("message_256", 256, 10_000),
                bursts("message_4k", 4096, 1_000),
                bursts("message_64k", 65_528, 100),
            ],
            Self::Bridge => vec![
                link("link", Spin, Tcp, IoUring),
                link("link_epoll", Spin, Tcp, Epoll),
                link("link_udp", Spin, Udp, IoUring),
                Case::new("tcp_sleep", 32, Sleep, RawTcp::open),
                link("link_sleep", Sleep, Tcp, IoUring),
                link("link_epoll_sleep", Sleep, Tcp, Epoll),
                link("link_udp_sleep", Sleep, Udp, IoUring),
                Case::new("serve", 32, Sleep, Bridged::served),
            ],
            Self::Bulk => [
                ("frame_4k", 4 << 10),
                ("frame_64k", 64 << 10),
                ("frame_1m", 1 << 20),
                ("frame_16m", 16 << 20),
            ]
            .map(|(name, bytes)| Case::new(name, bytes, Spin, Frames::open))
            .into(),
            Self::Events => vec![Case::new("ephemeral", 32, Spin, Ephemeral::open)],
            Self::State => vec![
                table("latest_10", 10, 1, Reading::Latest),
                table("latest_1000", 1000, 100, Reading::Latest),
                table("latest_1000_one_field", 1000, 100, Reading::LatestOfOne),
                table("next_1000", 1000, 100, Reading::Next),
                table("next_65535", 65_535, 65, Reading::Next),
            ],
        });
        if self == Self::Paced {
            let load = Load::paced(Duration::from_micros(100));
            return cases.into_iter().map(|case| case.under(load)).collect();
        }
        cases
    }
}

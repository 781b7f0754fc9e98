//! What a bridge shows of each of its peers.

use std::ops::Range;
use std::time::Duration;

use hivesync_shm::Region;
use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::{Hive, PeerFile, PeerView};

use crate::clock::ClockOffset;
use crate::{Key, Result};

const KEY: usize = 0;
/// One more than the nanoseconds, or 0 while the link is down.
const ROUND_TRIP: usize = 4;
const COUNTS: usize = 5;
const CLOCK_OFFSET: usize = 38;
/// One more than the nanoseconds, or 0 while the offset is unknown.
const CLOCK_UNCERTAINTY: usize = 39;
const ADDRESS: Range<usize> = 40..48;
const PROBLEM: Range<usize> = 48..88;

macro_rules! link_counts {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// What has crossed the links to one peer since its bridge started.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct LinkCounts {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl LinkCounts {
            /// Each count, with its field's name.
            pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name)),*].into_iter()
            }

            fn from_fn(mut next: impl FnMut() -> u64) -> Self {
                Self { $($name: next()),* }
            }
        }
    };
}

link_counts! {
    /// How often the link has come up.
    connections,
    /// Bytes given to the network, without the headers of IP, TCP or UDP.
    bytes_sent,
    /// Bytes taken from it, likewise.
    bytes_received,
    /// Packets given to the network.
    packets_sent,
    /// Those of them that it lost, as far as acknowledgements tell.
    packets_lost,
    /// Packets that were forged, damaged or repeated.
    packets_rejected,
    /// Ticks sent.
    ticks_sent,
    /// Ticks that were not sent, because a later one was.
    ticks_merged,
    /// Ticks that mirrors have shown.
    ticks_received,
    /// Tables that were sent whole.
    baselines,
    /// Tables that went on from where an earlier link had ended.
    resumptions,
    /// Mirrors that had diverged.
    repairs,
    /// Samples sent.
    samples_sent,
    /// Samples that were not sent, because the link was behind or capped.
    samples_skipped,
    /// Samples received.
    samples_received,
    /// Samples that the peer skipped.
    samples_missed,
    /// Messages sent.
    messages_sent,
    /// Messages for the peer that are not known to have arrived, and never will be.
    messages_unconfirmed,
    /// Messages put into local lanes.
    messages_received,
}

/// A peer of a live bridge.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkInfo {
    /// The peer's name.
    pub name: String,
    /// Its key.
    pub key: Key,
    /// The name of the bridge's node.
    pub bridge: String,
    /// The time to the peer and back, or None while the link is down.
    pub round_trip: Option<Duration>,
    /// How the peer's clock relates to this host's, while the link is up.
    pub clock_offset: Option<ClockOffset>,
    /// Whether the link is closed, but the peer is there and it opens on demand.
    pub is_idle: bool,
    /// The carrier and the other end of the last link, if there has been one.
    pub address: Option<String>,
    /// Why the link is down, if that is known.
    pub problem: Option<String>,
    /// The peer's nodes that can be sent to, by name.
    pub nodes: Vec<String>,
    /// What has crossed.
    pub counts: LinkCounts,
}

impl LinkInfo {
    /// Whether the peer cannot be reached: its link is not up, and does not open on demand either.
    pub fn is_down(&self) -> bool {
        self.round_trip.is_none() && !self.is_idle
    }
}

/// What a bridge writes for [`LinkInfo`].
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs, reason = "these are the fields of `LinkInfo`")]
pub struct Report<'a> {
    pub key: Key,
    pub round_trip_ns: Option<u64>,
    pub clock_offset: Option<ClockOffset>,
    pub address: &'a str,
    pub problem: &'a str,
    pub counts: &'a LinkCounts,
}

impl Report<'_> {
    /// Makes the report visible to `ls`. Text that is too long is cut.
    pub fn write(&self, file: &PeerFile) {
        let words = file.report();
        words.write(KEY, self.key.as_bytes());
        words.store(ROUND_TRIP, self.round_trip_ns.map_or(0, |ns| ns.saturating_add(1)));
        if let Some(ClockOffset { offset_ns, .. }) = self.clock_offset {
            words.store(CLOCK_OFFSET, offset_ns as u64);
        }
        let uncertainty = self.clock_offset.map(|it| saturating_ns(it.uncertainty));
        file.announce_in_report(
            CLOCK_UNCERTAINTY,
            uncertainty.map_or(0, |ns| ns.saturating_add(1)),
        );
        (COUNTS..).zip(self.counts.named()).for_each(|(word, (_, count))| words.store(word, count));
        for (place, text) in [(ADDRESS, self.address), (PROBLEM, self.problem)] {
            place.clone().for_each(|word| words.store(word, 0));
            words.write(place.start, &text.as_bytes()[..text.len().min(8 * place.len())]);
        }
    }
}

fn text(words: &Region, place: Range<usize>) -> String {
    let mut bytes = vec![0; 8 * place.len()];
    words.read(place.start, &mut bytes);
    String::from_utf8_lossy(&bytes).trim_end_matches('\0').into()
}

/// Where a node of this name is: on loopback, or at the other end of its peer's link.
#[cfg(feature = "events")]
pub(crate) fn address_of(hive: &Hive, node: &str) -> Option<std::net::IpAddr> {
    let Some((peer, _)) = crate::name::split_peer(node) else { return Some([127, 0, 0, 1].into()) };
    let url = text(&PeerView::open(hive, peer).ok()??.report(), ADDRESS);
    Some(url.split_once("://")?.1.parse::<std::net::SocketAddr>().ok()?.ip())
}

fn offset_in(view: &PeerView) -> Option<ClockOffset> {
    let uncertainty =
        Duration::from_nanos(view.announced_in_report(CLOCK_UNCERTAINTY).checked_sub(1)?);
    Some(ClockOffset { offset_ns: view.report().load(CLOCK_OFFSET) as i64, uncertainty })
}

pub(crate) fn clock_offset(hive: &Hive, peer: &str) -> Result<Option<ClockOffset>> {
    let view = PeerView::open(hive, peer)?.filter(|view| hive.is_alive(view.bridge()));
    Ok(view.as_ref().and_then(offset_in))
}

pub(super) fn link_info(hive: &Hive, name: &str) -> Result<Option<LinkInfo>> {
    let Some(view) = PeerView::open(hive, name)? else { return Ok(None) };
    let Some(bridge) = hive.node(view.bridge()) else { return Ok(None) };
    let words = view.report();
    let mut key = [0; 32];
    words.read(KEY, &mut key);
    let mut nodes: Vec<_> = view.nodes().map(|node| node.name).collect();
    nodes.sort();
    let mut counts = (COUNTS..).map(|word| words.load(word));
    let given = |slot| Some(text(&words, slot)).filter(|it| !it.is_empty());
    Ok(Some(LinkInfo {
        name: name.into(),
        key: Key::from_bytes(key),
        bridge: bridge.name,
        round_trip: words.load(ROUND_TRIP).checked_sub(1).map(Duration::from_nanos),
        clock_offset: offset_in(&view),
        is_idle: view.is_opening() && words.load(ROUND_TRIP) == 0,
        address: given(ADDRESS),
        problem: given(PROBLEM),
        nodes,
        counts: LinkCounts::from_fn(|| counts.next().unwrap_or(0)),
    }))
}

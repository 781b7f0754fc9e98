//! Plain Zenoh, set up for freshness. It runs over TCP, or over QUIC.

use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use zenoh::qos::{CongestionControl, Priority};
use zenoh::{Session, Wait};

use super::load::{Load, Stream, sequence_of};
use super::path::Profile;
use super::run::Side;

/// Long enough on the longest path.
const SECOND_HANDSHAKE: Duration = Duration::from_secs(3);

/// Two connections, so that small samples do not wait in the camera's socket. That one's buffer
/// suits the path, which keeps the path's queue short.
pub(super) fn tcp_endpoints(path: &Profile) -> Vec<String> {
    let robot = Side::Robot.address();
    let in_flight = path.bytes_per_second() * (path.round_trip + 2 * path.jitter).as_secs_f64();
    // The kernel doubles it.
    let buffer = (in_flight as u32).max(4096);
    vec![
        format!("tcp/{robot}:7447?prio=0-5"),
        format!("tcp/{robot}:7448?prio=6-7#so_sndbuf={buffer}"),
    ]
}

/// QUIC without encryption, with a stream for each priority.
pub(super) fn quic_endpoints() -> Vec<String> {
    vec![format!("udp/{}:7447?rel=1;multistream=1", Side::Robot.address())]
}

pub(super) fn open(side: Side, endpoints: &[String]) -> Result<Session> {
    let (listen, connect) = match side {
        Side::Robot => (endpoints, &[][..]),
        Side::Base => (&[][..], endpoints),
    };
    // With the usual waits, a slow path would get only the start of every frame.
    let config = format!(
        "{{ mode: 'peer', listen: {{ endpoints: {listen:?} }}, connect: {{ endpoints: {connect:?} }},
           scouting: {{ multicast: {{ enabled: false }}, gossip: {{ enabled: false }} }},
           transport: {{ unicast: {{ max_links: 2 }}, link: {{ tx: {{ batch_size: 8192, queue: {{
             size: {{ real_time: 1, interactive_high: 1, data_high: 1, background: 1 }},
             congestion_control: {{ drop: {{
               wait_before_drop: 500000, max_wait_before_drop_fragments: 60000000 }} }}
           }} }} }} }} }}"
    );
    let config = zenoh::Config::from_json5(&config).map_err(|it| anyhow!(it))?;
    zenoh::open(config).wait().map_err(|it| anyhow!(it))
}

pub(super) fn send(session: &Session, load: &Load) -> Result<()> {
    let (priority, congestion) = match load.stream {
        Stream::Urgent => (Priority::RealTime, CongestionControl::Block),
        Stream::Table => (Priority::InteractiveHigh, CongestionControl::Drop),
        Stream::Topic => (Priority::DataHigh, CongestionControl::Drop),
        Stream::Camera | Stream::Flow => (Priority::Background, CongestionControl::Drop),
    };
    let publisher = session.declare_publisher(load.stream.name());
    let publisher = publisher.priority(priority).congestion_control(congestion).express(true);
    let publisher = publisher.wait().map_err(|it| anyhow!(it))?;
    if load.stream == Stream::Camera {
        while !publisher.matching_status().wait().map_err(|it| anyhow!(it))?.matching() {
            thread::sleep(Duration::from_millis(20));
        }
        // Until its own connection is up, the camera would fill that of the small streams.
        thread::sleep(SECOND_HANDSHAKE);
    }
    load.play(|_, payload| publisher.put(payload).wait().map_err(|it| anyhow!(it)))
}

pub(super) fn receive(session: &Session, stream: Stream, arrived: impl Fn(u64)) -> Result<()> {
    let subscriber = session.declare_subscriber(stream.name()).wait().map_err(|it| anyhow!(it))?;
    loop {
        let sample = subscriber.recv().map_err(|it| anyhow!(it))?;
        arrived(sequence_of(&sample.payload().to_bytes()));
    }
}

//! Simulated time: `/clock` and the hive's clock.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hivesync::clock::SimulatedClock;
use hivesync::data::Time;
use hivesync::{Data, Node};

use crate::dds::{Qos, Topic, Writer, decode, encode};
use crate::import::Subscription;
use crate::shared::Shared;
use crate::status::{Problem, RouteStatus};
use crate::workers::{Signals, thread_waker};

pub const TOPIC: &str = "clock";
const DDS_TOPIC: &str = "rt/clock";
const TYPE: &str = "rosgraph_msgs/msg/Clock";
const CHECK_PERIOD: Duration = Duration::from_millis(100);
const PUBLISHING_PERIOD: Duration = Duration::from_millis(5);

#[derive(Data, Debug)]
struct Clock {
    clock: Time,
}

fn follow(node: &Node, clock: &mut Option<SimulatedClock>, time_ns: i64) -> hivesync::Result<()> {
    match clock {
        Some(clock) if time_ns < clock.now() => clock.jump_to(time_ns),
        Some(clock) => clock.advance_to(time_ns, Duration::ZERO),
        None => node.simulate_clock(time_ns).map(|taken| *clock = Some(taken)),
    }
}

/// Drives the hive's clock from the first message of `/clock` until its publishers have left.
pub fn import(shared: &Shared, node: &Node, signals: &Signals, status: &RouteStatus) -> Result<()> {
    let publishers = || {
        let writers = shared.participant.graph().writers(DDS_TOPIC).to_vec();
        Vec::from_iter(writers.into_iter().filter(|writer| writer.type_name == TYPE))
    };
    let qos = || Qos::to_hear(publishers().iter().map(|it| it.qos)).latched(false);
    let Some(example) = publishers().pop() else {
        status.set_state("no publisher");
        thread::park_timeout(CHECK_PERIOD);
        return Ok(());
    };
    let mut subscription = Subscription::open(&shared.participant, DDS_TOPIC, &example, qos())?;
    let (waker, mut clock) = (thread_waker(), None);
    status.set_state("active");
    while !signals.is_stopped() && !publishers().is_empty() && qos() == subscription.qos {
        subscription.wake_on_arrival(&waker);
        while let Some(arrival) = subscription.take(status) {
            match decode::<Clock>(&arrival.message) {
                Ok(time) => {
                    let followed = follow(node, &mut clock, time.clock.to_ns());
                    followed.context("cannot drive the hive's clock")?;
                    status.start(TYPE);
                    status.count_message();
                }
                Err(error) => status.report(Problem::Message, error.context("dropping a message")),
            }
        }
        thread::park_timeout(CHECK_PERIOD);
    }
    Ok(())
}

/// Publishes the hive's clock while that is simulated: each change, and ten times a second in a pause.
pub fn export(shared: &Shared, node: &Node, signals: &Signals, status: &RouteStatus) -> Result<()> {
    let message_type = shared.types.local(TYPE)?;
    let topic = Topic { name: DDS_TOPIC, type_name: TYPE, hash: Some(&message_type.hash) };
    let writer = Writer::open(&shared.participant, topic, Qos::RELIABLE, 1)?;
    shared.types.publish(message_type);
    status.start(TYPE);
    let (mut published_ns, mut published_at) = (None, Instant::now());
    while !signals.is_stopped() {
        let clock = node.clock();
        let is_read = !shared.participant.graph().readers(DDS_TOPIC).is_empty();
        if !(clock.is_simulated && is_read) {
            status.set_state(if is_read { "the clock is real" } else { "no subscriber" });
            thread::park_timeout(CHECK_PERIOD);
            continue;
        }
        status.set_state("active");
        if published_ns != Some(clock.now_ns) || published_at.elapsed() > CHECK_PERIOD {
            writer.write(&encode(&Clock { clock: Time::from_ns(clock.now_ns) })?)?;
            status.count_message();
            published_ns = Some(clock.now_ns);
            published_at = Instant::now();
        }
        thread::sleep(PUBLISHING_PERIOD);
    }
    Ok(())
}

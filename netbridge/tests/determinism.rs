//! One seed reproduces a simulation exactly: every datagram, every event and every tick that is read.
//!
//! Hives take their commit times from the system's clock, and their ids and keys from the system's
//! entropy. This program interposes on the C library for both, and derives them from the seed.
//! Only the handshake's ephemeral keys stay random, as they must, so datagrams are compared by
//! their time, path and length, and not by their encrypted bytes.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use hivesync_netbridge::Carrier;
use hivesync_testkit::{Network, Weather};

const SECOND: u64 = 1_000_000_000;

static TIME_NS: AtomicU64 = AtomicU64::new(SECOND);
static ENTROPY: AtomicU64 = AtomicU64::new(0);

/// # Safety
/// `time` must be valid for writes.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(_: libc::clockid_t, time: *mut libc::timespec) -> libc::c_int {
    let now = TIME_NS.load(Relaxed);
    let now = libc::timespec { tv_sec: (now / SECOND) as _, tv_nsec: (now % SECOND) as _ };
    // SAFETY: the caller vouches for `time`.
    unsafe { time.write(now) };
    0
}

/// # Safety
/// `buffer` must be valid for writes of `len` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn getrandom(buffer: *mut u8, len: usize, _: libc::c_uint) -> isize {
    let mut random = fastrand::Rng::with_seed(ENTROPY.fetch_add(1, Relaxed));
    for index in 0..len {
        // SAFETY: the caller vouches for `len` bytes.
        unsafe { buffer.add(index).write(random.u8(..)) };
    }
    len as isize
}

/// All that can be seen of three hosts in bad weather, one of which restarts.
fn simulate(seed: u64, carrier: Carrier) -> Vec<String> {
    TIME_NS.store(SECOND, Relaxed);
    ENTROPY.store(seed << 32, Relaxed);
    let mut network = Network::new(seed, 3, carrier, &[[0, 1], [1, 0], [2, 1]]);
    network.weather = Weather {
        loss: 0.2,
        duplication: 0.05,
        delay_ms: 15,
        jitter_ms: 20,
        bytes_per_second: Some(20_000),
        cuts: Vec::new(),
    };
    (0..3).for_each(|host| network.start(host));
    let nodes = [0, 1, 2].map(|host| network.hosts[host].hive.join("node"));
    let mut writer = nodes[1].table("t").fields(["x"]).create().unwrap();
    let x = writer.field::<f64>("x").unwrap();
    let mut readers = [0, 2].map(|host| nodes[host].watch("h1:t").unwrap());
    let mut inbox = nodes[1].inbox().unwrap();
    let mut seen = Vec::new();
    for step in 0..4000u32 {
        TIME_NS.fetch_add(SECOND / 1000, Relaxed);
        writer.set(x, f64::from(step).sin());
        writer.commit().unwrap();
        if step % 50 == 0 {
            let is_sent = nodes[0].send("h1:node", &step.to_be_bytes()).is_ok();
            seen.push(format!("{step}: sent {is_sent}"));
        }
        if step == 2000 {
            network.start(1);
        }
        network.captured = Some(Vec::new());
        network.run(1);
        for (host, path, bytes) in network.captured.take().unwrap() {
            seen.push(format!("{step}: datagram from {host} on {path:?}, {} bytes", bytes.len()));
        }
        for host in &mut network.hosts {
            seen.extend(host.events.drain(..).map(|event| format!("{step}: event {event}")));
        }
        for reader in &mut readers {
            while let Ok(tick) = reader.next(Duration::ZERO) {
                seen.push(format!("{step}: tick {} {:?}", tick.tick(), tick.age()));
            }
        }
        while let Some(message) = inbox.try_recv().unwrap() {
            seen.push(format!("{step}: message {:?}", message.payload()));
        }
    }
    seen
}

#[test]
fn one_seed_reproduces_a_simulation_exactly() {
    for carrier in [Carrier::Udp, Carrier::Tcp] {
        // Each thread draws from the entropy for its first hash map, which must not count.
        simulate(0, carrier);
        let first = simulate(1, carrier);
        for kind in ["event", "tick", "message"] {
            assert!(first.iter().any(|line| line.contains(kind)), "no {kind} over {carrier:?}");
        }
        let second = simulate(1, carrier);
        assert_eq!(first.iter().zip(&second).find(|(first, second)| first != second), None);
        assert_eq!(first.len(), second.len());
        // Only datagrams are lost at random.
        assert!(carrier == Carrier::Tcp || first != simulate(2, carrier));
    }
}

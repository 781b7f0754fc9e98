//! Zenoh, from peer to peer. It cannot poll. Payloads are read, timed and answered in its callbacks,
//! which spares it the wake-up of the program's own thread.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use hivesync::now_ns;
use hivesync_perf::links::{TIMEOUT, fill, stands_for};
use hivesync_perf::{Link, Load, Setup, Side};
use serde_json::json;
use zenoh::pubsub::Publisher;
use zenoh::qos::CongestionControl;
use zenoh::sample::Sample;
use zenoh::shm::{
    BlockOn, GarbageCollect, PosixShmProviderBackend, ShmProvider, ShmProviderBuilder,
};
use zenoh::{Session, Wait};

/// From this size on, payloads are written in its shared memory.
const SHARED_FROM: usize = 32 << 10;
const NAP: Duration = Duration::from_millis(1);

#[derive(Debug, Clone, Copy)]
pub enum Carrier {
    UnixSocket,
    Tcp,
}

struct SendingEnd {
    publisher: Publisher<'static>,
    memory: Option<ShmProvider<PosixShmProviderBackend>>,
    bytes: usize,
}

impl SendingEnd {
    fn put(&self, sequence: u64) -> zenoh::Result<()> {
        let Some(memory) = &self.memory else {
            let mut payload = vec![0; self.bytes];
            fill(&mut payload, sequence);
            return self.publisher.put(payload).wait();
        };
        let mut payload =
            memory.alloc(self.bytes).with_policy::<BlockOn<GarbageCollect>>().wait()?;
        fill(&mut payload, sequence);
        self.publisher.put(payload).wait()
    }
}

pub struct Zenoh {
    sender: Arc<SendingEnd>,
    /// What each payload stood for, and when it had been read.
    arrivals: Receiver<(Option<u64>, u64)>,
    read_at_ns: u64,
    side: Side,
    is_matched: bool,
    session: Session,
}

fn config(setup: &Setup, carrier: Carrier) -> zenoh::Result<zenoh::Config> {
    let file = setup.hive.path().join(setup.name).with_extension("zenoh");
    if setup.side == Side::Ping {
        let endpoint = match carrier {
            Carrier::UnixSocket => format!("unixsock-stream/{}-socket", file.display()),
            Carrier::Tcp => {
                format!("tcp/{}", std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?)
            }
        };
        std::fs::write(&file, endpoint)?;
    }
    let endpoints = |side| json!({ "endpoints": Vec::from_iter(std::fs::read_to_string(&file).ok().filter(|_| setup.side == side)) });
    // For a rate, its batching gains more.
    let low_latency = !matches!(setup.load, Load::Bursts(_));
    let config = json!({
        "mode": "peer", "listen": endpoints(Side::Ping), "connect": endpoints(Side::Echo),
        "scouting": { "multicast": { "enabled": false } },
        "transport": {
            "unicast": { "lowlatency": low_latency, "qos": { "enabled": false } },
            "shared_memory": { "enabled": setup.bytes >= SHARED_FROM },
        },
    });
    zenoh::Config::from_json5(&config.to_string())
}

impl Zenoh {
    pub fn open(setup: &Setup, carrier: Carrier) -> Result<Self> {
        Self::join(setup, carrier).map_err(|error| anyhow!(error))
    }

    fn join(setup: &Setup, carrier: Carrier) -> zenoh::Result<Self> {
        let session = zenoh::open(config(setup, carrier)?).wait()?;
        let (own, other) = setup.names();
        let &Setup { side, load, bytes, .. } = setup;
        let (post, arrivals) = mpsc::channel();
        let memory = || ShmProviderBuilder::default_backend(4 * bytes + (1 << 20)).wait();
        let sender = Arc::new(SendingEnd {
            publisher: session
                .declare_publisher(own)
                .congestion_control(CongestionControl::Block)
                .wait()?,
            memory: (bytes >= SHARED_FROM).then(memory).transpose()?,
            bytes,
        });
        let answerer = Arc::downgrade(&sender);
        let read = move |sample: Sample| {
            let payload = sample.payload().to_bytes();
            let first = payload.first_chunk().copied().map(u64::from_le_bytes);
            let mut sequence = first.filter(|&first| stands_for(&payload, first));
            if let Some(asked) = sequence.filter(|&it| side == Side::Echo && load.answers(it)) {
                sequence = answerer.upgrade().and_then(|it| it.put(asked).ok()).and(sequence);
            }
            // It fails only once the link has been dropped.
            let _ = post.send((sequence, now_ns()));
        };
        session.declare_subscriber(other).callback(read).background().wait()?;
        Ok(Self { sender, arrivals, read_at_ns: 0, side, is_matched: false, session })
    }

    #[cold]
    fn await_subscriber(&mut self) -> Result<()> {
        let started = Instant::now();
        while !self.sender.publisher.matching_status().wait().is_ok_and(|it| it.matching()) {
            ensure!(started.elapsed() < TIMEOUT, "the other side does not subscribe");
            std::thread::sleep(NAP);
        }
        self.is_matched = true;
        Ok(())
    }
}

impl Link for Zenoh {
    fn send(&mut self, sequence: u64) -> Result<()> {
        if self.side == Side::Echo {
            return Ok(());
        }
        if !self.is_matched {
            self.await_subscriber()?;
        }
        self.sender.put(sequence).map_err(|error| anyhow!(error))
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let arrived;
        (arrived, self.read_at_ns) = match self.side {
            Side::Ping => self.arrivals.recv_timeout(TIMEOUT)?,
            // It only keeps count, so the callback must not have to wake it.
            Side::Echo => loop {
                match self.arrivals.try_recv() {
                    Ok(arrival) => break arrival,
                    Err(_) => std::thread::sleep(NAP),
                }
            },
        };
        Ok(arrived == Some(sequence))
    }

    fn read_at_ns(&self) -> Option<u64> {
        Some(self.read_at_ns)
    }
}

impl Drop for Zenoh {
    fn drop(&mut self) {
        let _ = self.session.close().wait();
    }
}

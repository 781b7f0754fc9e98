//! What a bridge costs in bytes: on the wire for a tick, and in memory for a link.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hivesync::{Hive, Node, SecretKey, TableReader};
use hivesync_netbridge::{Backend, Bridge, Carrier, Config, Peer, Url};
use serde::Serialize;

use crate::codec::Trace;
use crate::hosts::Host;
use crate::links::TIMEOUT;
use crate::replay::Replay;

const PERIOD: Duration = Duration::from_millis(1);
/// Longer than a bridge takes to acknowledge, and to show its counts.
const SETTLING: Duration = Duration::from_millis(120);
const LINKS: usize = 100;

/// One figure.
#[derive(Debug, Clone, Serialize)]
pub struct Cost {
    /// What was measured.
    pub name: String,
    /// How many bytes.
    pub bytes: f64,
    /// What they are.
    pub of: &'static str,
}

fn cost(name: String, bytes: f64, of: &'static str) -> Cost {
    Cost { name, bytes: (bytes * 10.0).round() / 10.0, of }
}

/// Polls the bridges until every reader has the last tick, and for `at_least` this long.
fn spread(
    source: &Replay<'_>,
    bridges: &mut [Bridge],
    readers: &mut [TableReader],
    at_least: Duration,
) -> Result<()> {
    let started = Instant::now();
    let has_it =
        |reader: &mut TableReader| reader.latest().is_ok_and(|it| it.tick() == source.tick());
    while started.elapsed() < at_least || !readers.iter_mut().all(has_it) {
        ensure!(started.elapsed() < TIMEOUT, "a tick does not cross");
        bridges.iter_mut().try_for_each(Bridge::poll)?;
    }
    Ok(())
}

/// The bytes of every IP packet that loopback has carried.
fn loopback_bytes() -> Result<u64> {
    let devices = fs::read_to_string("/proc/net/dev")?;
    let counts = devices.lines().find_map(|line| line.trim_start().strip_prefix("lo:"));
    Ok(counts
        .and_then(|counts| counts.split_whitespace().next())
        .context("no loopback")?
        .parse()?)
}

fn wire(run: &Hive, carrier: Carrier, trace: &Trace, ticks: u64) -> Result<[Cost; 2]> {
    let name = format!("{carrier:?}").to_lowercase();
    let origin = Host::new(run, &format!("{name}-origin"))?;
    let mirror = Host::new(run, &format!("{name}-mirror"))?;
    // The default time-out, which decides how many heartbeats there are.
    let config = |host: &Host| Config::new(host.key.clone()).hive(&host.hive);
    let anywhere = Url::new(carrier, ([127, 0, 0, 1], 0).into());
    let first = Bridge::start(
        config(&origin).listen(anywhere).peers([Peer::new("mirror", mirror.key.public())]),
    )?;
    let peer = Peer::new("origin", origin.key.public()).connect(first.addresses()[0].clone());
    let bridges = &mut [first, Bridge::start(config(&mirror).peers([peer]))?];
    let readers = &mut [Node::builder("reader").hive(&mirror.hive).join()?.watch("origin:t")?];
    let mut source = Replay::new(&origin.hive, trace, 0)?;
    let count =
        |source: &Replay<'_>, bridges: &mut [Bridge], readers: &mut [TableReader]| -> Result<_> {
            spread(source, bridges, readers, SETTLING)?;
            let counts = origin.hive.survey()?.links.first().context("no link")?.counts;
            Ok([counts.bytes_sent + counts.bytes_received, loopback_bytes()?])
        };
    spread(&source, bridges, readers, Duration::ZERO)?;
    let before = count(&source, bridges, readers)?;
    for _ in 0..ticks {
        source.commit()?;
        spread(&source, bridges, readers, PERIOD)?;
    }
    let after = count(&source, bridges, readers)?;
    let [link, ip] = [0, 1].map(|index| (after[index] - before[index]) as f64 / ticks as f64);
    Ok([
        cost(format!("tick_{name}"), link, "a tick at 1 kHz, sealed, both ways"),
        cost(format!("tick_{name}_ip"), ip, "the same in IP packets, with all else on loopback"),
    ])
}

/// One `serve`, and a hundred peers that each mirror its table.
fn memory(run: &Hive, trace: &Trace) -> Result<[Cost; 2]> {
    let station = Host::new(run, "station")?;
    let fleet = Host::new(run, "fleet")?;
    let keys = (0..LINKS).map(|_| SecretKey::generate()).collect::<Result<Vec<_>, _>>()?;
    let allowed =
        keys.iter().enumerate().map(|(index, key)| format!("--allow=p{index}={}", key.public()));
    let (server, url) = station.serve(&allowed.collect::<Vec<_>>())?;
    let mut source = Replay::new(&station.hive, trace, 0)?;
    let before = server.private_bytes()?;
    let node = Node::builder("reader").hive(&fleet.hive).join()?;
    let mut bridges = Vec::new();
    let mut readers = Vec::new();
    for (index, key) in keys.into_iter().enumerate() {
        let peer = Peer::new(&format!("s{index}"), station.key.public()).connect(url.clone());
        let config = Config::new(key).hive(&fleet.hive).timeout(TIMEOUT).backend(Backend::Epoll);
        bridges.push(Bridge::start(config.peers([peer]))?);
        readers.push(node.watch(&format!("s{index}:t"))?);
    }
    for _ in 0..100 {
        spread(&source, &mut bridges, &mut readers, Duration::ZERO)?;
        source.commit()?;
    }
    let after = server.private_bytes()?;
    Ok([
        cost(format!("memory_{LINKS}_links"), after, "the private memory of one `serve`"),
        cost(
            "memory_per_link".into(),
            (after - before) / LINKS as f64,
            "what each link with its table adds",
        ),
    ])
}

/// Sends `trace` over each carrier for `duration`, and then to a hundred peers. `run` is a hive
/// that only this uses. The program must be `hivesync`, whose `serve` it starts.
pub fn bridge_costs(run: &Hive, trace: &Trace, duration: Duration) -> Result<Vec<Cost>> {
    let ticks = (duration.as_millis() as u64).max(10);
    Ok([
        wire(run, Carrier::Tcp, trace, ticks)?,
        wire(run, Carrier::Udp, trace, ticks)?,
        memory(run, trace)?,
    ]
    .concat())
}

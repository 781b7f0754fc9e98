//! `serve`: the bridge as a process.

mod file;
mod flags;
mod relay;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync::{SecretKey, WaitMode};
use hivesync_netbridge::{Backend, Bridge, Config, Peer, Url};
use rustix::process::{
    Resource, Rlimit, Signal, getrlimit, set_parent_process_death_signal, setrlimit,
};
use signal_hook::consts::SIGHUP;

use self::flags::PeerFlags;
use self::relay::RelaySettings;
use crate::context::{Context, Usage, seconds};
use crate::output::notice;

/// How soon it tells of an event, and acts on a signal.
const SLICE: Duration = Duration::from_millis(50);

#[derive(Debug, Args)]
pub struct Serve {
    /// Settings in TOML. Flags add addresses and further peers, and override its other settings.
    /// SIGHUP reads its peers again
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    peers: PeerFlags,
    #[command(flatten)]
    settings: Settings,
    /// End with the process that started this one
    #[arg(long, hide = true)]
    with_parent: bool,
}

/// What only a restart can change.
#[derive(Debug, Clone, Default, PartialEq, Args)]
struct Settings {
    /// The file that holds this hive's key, from `hivesync keygen` [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Take calls at tcp://HOST:PORT or udp://HOST:PORT
    #[arg(long, value_name = "URL")]
    listen: Vec<Url>,
    /// Give up a silent link after this long [default: 3]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// The longest UDP payload [default: 1200]
    #[arg(long, value_name = "BYTES")]
    mtu: Option<usize>,
    /// The best back end to try: io_uring, io_uring-6.1, io_uring-6.0 or epoll [default: io_uring]
    #[arg(long, value_name = "NAME")]
    backend: Option<Backend>,
    /// Poll without pause: the lowest latency, for a whole core
    #[arg(long)]
    spin: bool,
    #[command(flatten)]
    relay: RelaySettings,
}

impl Settings {
    fn over(self, file: Self) -> Self {
        Self {
            key: self.key.or(file.key),
            listen: [file.listen, self.listen].concat(),
            timeout: self.timeout.or(file.timeout),
            mtu: self.mtu.or(file.mtu),
            backend: self.backend.or(file.backend),
            spin: self.spin || file.spin,
            relay: self.relay.over(file.relay),
        }
    }

    fn config(&self, key: SecretKey) -> Config {
        let config =
            Config::new(key).wait_mode(if self.spin { WaitMode::Spin } else { WaitMode::Sleep });
        let config = self.listen.iter().cloned().fold(config, Config::listen);
        let config = self.timeout.into_iter().fold(config, Config::timeout);
        let config = self.mtu.into_iter().fold(config, Config::mtu);
        let config = self.relay.config().into_iter().fold(config, Config::relay);
        self.backend.into_iter().fold(config, Config::backend)
    }
}

impl Serve {
    fn load(&self) -> Result<(Settings, Vec<Peer>)> {
        let (settings, mut peers) =
            self.config.as_deref().map(file::read).transpose()?.unwrap_or_default();
        peers.extend(self.peers.to_peers()?);
        Ok((self.settings.clone().over(settings), peers))
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let is_stale = Arc::new(AtomicBool::new(false));
        signal_hook::flag::register(SIGHUP, is_stale.clone())?;
        if self.with_parent {
            set_parent_process_death_signal(Some(Signal::TERM))?;
        }
        let (settings, peers) = self.load()?;
        let has_links =
            !(settings.listen.is_empty() && peers.iter().all(|peer| peer.urls().is_empty()));
        let has_relay = settings.relay.arp_listen.is_some();
        let remedy = match self.config {
            Some(_) => "give the file `listen` and a [peers.NAME] table, or a peer `connect`",
            None => {
                "give --listen URL with --allow NAME=KEY, --connect NAME=KEY@URL, or --arp-listen ADDR"
            }
        };
        ensure!(has_links || has_relay, Usage(format!("there is nothing to serve; {remedy}")));
        ensure!(
            has_relay || settings.relay == RelaySettings::default(),
            Usage("the relay has settings but no address; give --arp-listen ADDR".into())
        );
        // Each link and client takes a descriptor, and the usual soft limit is 1,024.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        let key = settings.key.as_ref().map_or_else(SecretKey::generate, SecretKey::load)?;
        let (public, allows_nobody) = (key.public(), peers.is_empty());
        let config = settings.config(key).hive(&context.hive).peers(peers);
        config.check().map_err(|error| Usage(error.to_string()))?;

        context.end_gracefully();
        let mut bridge = Bridge::start(config)?;
        bridge
            .addresses()
            .iter()
            .for_each(|address| notice(format_args!("listening on {address}")));
        if let Some(address) = bridge.relay_address() {
            notice(format_args!("relaying on {}", address.to_string().replacen("tcp", "ws", 1)));
        }
        if settings.key.is_none() && has_links {
            notice(
                "this key lasts only until the next start; `hivesync keygen FILE` makes one for --key",
            );
        }
        if allows_nobody && has_links {
            notice(format_args!("no link can come up yet; {remedy}"));
        }
        notice(format_args!(
            "serving {:?} on {}, with the key {public}",
            context.hive.path(),
            bridge.backend()
        ));
        while !context.is_interrupted() {
            std::iter::from_fn(|| bridge.next_event()).for_each(notice);
            bridge.wait(&mut [], SLICE)?;
            if is_stale.swap(false, Relaxed) {
                match self.reload(&mut bridge, &settings) {
                    Ok(outcome) => notice(outcome),
                    Err(error) => notice(format_args!("keeping the old settings: {error:#}")),
                }
            }
        }
        Ok(())
    }

    fn reload(&self, bridge: &mut Bridge, running: &Settings) -> Result<&'static str> {
        ensure!(self.config.is_some(), "there is no --config file to read again");
        let (settings, peers) = self.load()?;
        bridge.set_peers(peers)?;
        Ok(if settings == *running {
            "read the peers again"
        } else {
            "read the peers again; the other settings change only with a restart"
        })
    }
}

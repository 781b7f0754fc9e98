//! Starts and stops a gateway.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tokio::sync::oneshot;

use crate::config::Config;
use crate::http;
use crate::shared::Shared;

/// How long the sessions may take to leave the hive.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

/// A running gateway. Dropping it disconnects its clients, and finishes any recording.
#[derive(Debug)]
pub struct Gateway {
    shared: Arc<Shared>,
    address: SocketAddr,
    /// Dropping the sender ends the thread.
    network: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Gateway {
    /// Joins the hive, and serves it on this socket.
    pub fn start(listener: TcpListener, config: Config) -> Result<Self> {
        let address = listener.local_addr()?;
        ensure!(
            address.ip().to_canonical().is_loopback() || config.has_authentication(),
            "a gateway that other hosts can reach needs authentication"
        );
        let shared = Arc::new(Shared::new(config)?);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        runtime.spawn(http::accept_forever(listener, shared.clone()));
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("web".into()).spawn(move || {
            let _ = runtime.block_on(stopped);
        })?;
        Ok(Self { shared, address, network: Some((stop, thread)) })
    }

    fn url_with(&self, token: Option<&str>) -> String {
        let scheme = if self.shared.config.tls.is_some() { "https" } else { "http" };
        let mut address = self.address;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        // A browser sends no fragment to any server, so the token appears in no proxy's log.
        let show = if self.shared.config.shows_busiest { "&show=busiest" } else { "" };
        let fragment = token.map(|token| format!("#token={token}{show}"));
        format!("{scheme}://{address}/{}", fragment.unwrap_or_default())
    }

    /// Where the dashboard is, with the random token if the gateway has made one.
    pub fn url(&self) -> String {
        self.url_with(self.shared.access.random_token())
    }

    /// The same with a token that works only once. Give this to a browser, since other users can
    /// read its command line.
    pub fn single_use_url(&self) -> String {
        self.url_with(self.shared.access.issue_ticket().as_deref())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.network.take() {
            drop(stop);
            let _ = thread.join();
        }
        let _ = self.shared.recording.stop();
        let started = Instant::now();
        while !self.shared.sessions.is_empty() && started.elapsed() < STOP_TIMEOUT {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

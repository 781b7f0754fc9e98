//! Listens for viewers, and carries the bytes between each one and its own server.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use hivesync::{TokenBucket, now_ns};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::admission::{self, Verdict};
use crate::backlog::Backlog;
use crate::config::Config;
use crate::viewer::Viewer;

/// The most viewers at once.
pub const MAX_VIEWERS: usize = 32;
/// The most connections, with those that have not been admitted yet.
const MAX_CONNECTIONS: usize = 256;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a viewer may be unreachable, or read nothing, before it is dropped.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
/// A server that has sent nothing for this long holds nothing.
const IDLE_TIME: Duration = Duration::from_millis(50);
/// The kernel would otherwise hold megabytes for a slow viewer.
const MAX_UNSENT_BYTES: u32 = 32 << 10;

/// A running server. Dropping it disconnects its viewers.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    /// Dropping the sender ends the thread.
    network: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// Reads the request, and returns it with a place for its viewer.
async fn admit(
    stream: &mut TcpStream,
    config: &Config,
    places: Arc<Semaphore>,
) -> Result<(Vec<u8>, OwnedSemaphorePermit)> {
    let mut head = Vec::new();
    let reason = loop {
        ensure!(stream.read_buf(&mut head).await? > 0, "it has hung up");
        match admission::judge(&head, config) {
            Verdict::Incomplete => {}
            Verdict::Refused(reason) => break reason,
            Verdict::Admitted => match places.try_acquire_owned() {
                Ok(place) => return Ok((head, place)),
                Err(_) => break format!("there are {MAX_VIEWERS} viewers, which is the limit"),
            },
        }
    };
    let response = format!(
        "HTTP/1.1 403 Forbidden\r\nContent-Type: text/plain; charset=utf-8\r\n\
         X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n{reason}\n"
    );
    stream.write_all(response.as_bytes()).await?;
    bail!(reason)
}

/// Returns when either side has closed or failed.
async fn carry(outer: &mut TcpStream, inner: &mut TcpStream, backlog: &Backlog) {
    let (mut from_viewer, mut to_viewer) = outer.split();
    let (mut from_server, mut to_server) = inner.split();
    let downstream = async {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let Ok(read) = timeout(IDLE_TIME, from_server.read(&mut buffer)).await else {
                backlog.clear();
                continue;
            };
            let len @ 1.. = read? else { return io::Result::Ok(()) };
            timeout(SILENCE_TIMEOUT, to_viewer.write_all(&buffer[..len])).await??;
            backlog.remove_sent(len);
        }
    };
    tokio::select! {
        _ = downstream => {}
        _ = tokio::io::copy(&mut from_viewer, &mut to_server) => {}
    }
}

async fn serve_viewer(
    mut stream: TcpStream,
    config: &Config,
    places: Arc<Semaphore>,
) -> Result<()> {
    let (head, place) = timeout(HANDSHAKE_TIMEOUT, admit(&mut stream, config, places)).await??;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_notsent_lowat(MAX_UNSENT_BYTES)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(SILENCE_TIMEOUT / 3))?;
    socket.set_tcp_user_timeout(Some(SILENCE_TIMEOUT))?;

    let viewer = Viewer::start(config, place).await?;
    let mut inner = TcpStream::connect(viewer.address).await?;
    inner.set_nodelay(true)?;
    inner.write_all(&head).await?;
    // By then the server has counted this connection, and so knows whether another came before it.
    inner.readable().await?;
    sleep(IDLE_TIME).await;
    viewer.begin_feeding();
    carry(&mut stream, &mut inner, &viewer.backlog).await;
    Ok(())
}

async fn accept_forever(listener: TcpListener, config: Arc<Config>) {
    let places = Arc::new(Semaphore::new(MAX_VIEWERS));
    let mut connections = JoinSet::new();
    // Strangers must not be able to fill a disk through the log.
    let mut warnings = TokenBucket::new(1, 20);
    loop {
        let problem = tokio::select! {
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, peer)) => {
                    let config = config.clone();
                    let places = places.clone();
                    connections.spawn(async move { (peer, serve_viewer(stream, &config, places).await) });
                    continue;
                }
                Err(error) => {
                    sleep(Duration::from_millis(100)).await;
                    format!("cannot accept a viewer: {error}")
                }
            },
            Some(ended) = connections.join_next() => match ended {
                Ok((peer, Err(error))) => format!("refused the viewer at {peer}: {error:#}"),
                _ => continue,
            },
        };
        if warnings.take_one(now_ns()) {
            tracing::warn!("the Foxglove server {problem}");
        }
    }
}

impl Server {
    /// Serves the hive on this socket. It reads nothing of the hive until a viewer connects.
    pub fn start(listener: std::net::TcpListener, config: Config) -> Result<Self> {
        let address = listener.local_addr()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
        runtime.spawn(accept_forever(listener, config.into()));
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("foxglove".into()).spawn(move || {
            let _ = runtime.block_on(stopped);
        })?;
        Ok(Self { address, network: Some((stop, thread)) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.network.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

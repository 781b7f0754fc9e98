//! Looks host names up without blocking the bridge.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, TryRecvError};

use crate::transport::Path;
use crate::{MILLISECOND, Url};

/// The end of a look-up wakes nobody, so it is looked for this often.
const POLL_INTERVAL: u64 = 2 * MILLISECOND;

/// All of a host's addresses. This blocks.
pub(super) fn resolve(url: &Url) -> io::Result<Vec<SocketAddr>> {
    Ok((url.host(), url.port()).to_socket_addrs()?.collect())
}

/// The `attempt`th of a host's addresses, in a circle.
pub(super) fn choose(addresses: &[SocketAddr], attempt: usize) -> io::Result<SocketAddr> {
    let chosen = attempt.checked_rem(addresses.len()).map(|index| addresses[index]);
    chosen.ok_or_else(|| io::Error::other("the host has no address"))
}

/// It outlasts a dial that runs out of time and serves the next, since DNS can be slower than that.
struct LookUp {
    url: Url,
    /// The path that waits for it.
    path: Option<Path>,
    attempt: usize,
    answer: Receiver<io::Result<Vec<SocketAddr>>>,
}

#[derive(Default)]
pub(super) struct Resolver {
    look_ups: Vec<LookUp>,
}

impl Resolver {
    pub fn begin(&mut self, path: Path, url: Url, attempt: usize) {
        if let Some(unfinished) =
            self.look_ups.iter_mut().find(|it| it.path.is_none() && it.url == url)
        {
            unfinished.path = Some(path);
            unfinished.attempt = attempt;
            return;
        }
        let (found, answer) = mpsc::channel();
        self.look_ups.push(LookUp { url: url.clone(), path: Some(path), attempt, answer });
        let is_literal = url.host().parse::<IpAddr>().is_ok();
        let work = move || _ = found.send(resolve(&url));
        if is_literal {
            work();
        } else {
            // If this fails the channel closes, which `next_finished` reports.
            let _ = std::thread::Builder::new().name("hivesync-dns".into()).spawn(work);
        }
    }

    pub fn cancel(&mut self, path: Path) {
        for look_up in &mut self.look_ups {
            look_up.path.take_if(|waiting| *waiting == path);
        }
    }

    #[inline]
    pub fn poll_at(&self, now: u64) -> u64 {
        if self.look_ups.iter().any(|it| it.path.is_some()) {
            now + POLL_INTERVAL
        } else {
            u64::MAX
        }
    }

    /// A path whose look-up has ended, and the address to dial.
    #[inline]
    pub fn next_finished(&mut self) -> Option<(Path, io::Result<SocketAddr>)> {
        if self.look_ups.is_empty() { None } else { self.take_finished() }
    }

    #[cold]
    fn take_finished(&mut self) -> Option<(Path, io::Result<SocketAddr>)> {
        for (index, look_up) in self.look_ups.iter().enumerate() {
            let Some(path) = look_up.path else { continue };
            let addresses = match look_up.answer.try_recv() {
                Ok(addresses) => addresses,
                Err(TryRecvError::Empty) => continue,
                Err(TryRecvError::Disconnected) => {
                    Err(io::Error::other("no thread could look the host up"))
                }
            };
            let attempt = self.look_ups.remove(index).attempt;
            return Some((path, addresses.and_then(|all| choose(&all, attempt))));
        }
        None
    }
}

//! The local API: one JSON object a line, each way.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::Agent;
use crate::contacts::{Contact, Mode, PublicKey};
use crate::lock::lock;
use crate::relays::Failure;

const MAX_LINE_BYTES: u64 = 1 << 20;
const MAX_CONNECTIONS: usize = 256;
/// How soon a connection that waits notices that its other end has left.
const SLICE: Duration = Duration::from_millis(500);

/// Where the local API listens. Whoever reaches it acts with the agent's key, so that is never the network.
#[derive(Debug, Clone)]
pub enum Endpoint {
    /// `tcp://127.0.0.1:PORT`.
    Loopback(SocketAddr),
    /// `unix:///PATH`, for its owner alone.
    Unix(PathBuf),
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(path) =
            text.strip_prefix("unix://").or(text.strip_prefix("unix:")).filter(|it| !it.is_empty())
        {
            return Ok(Self::Unix(path.into()));
        }
        let address =
            text.strip_prefix("tcp://").unwrap_or(text).replace("localhost:", "127.0.0.1:");
        match address.parse::<SocketAddr>() {
            Ok(address) if address.ip().is_loopback() => Ok(Self::Loopback(address)),
            Ok(_) => {
                Err("whoever reaches it acts with the agent's key, so give a loopback address"
                    .into())
            }
            Err(_) => Err("give tcp://127.0.0.1:PORT or unix:///PATH".into()),
        }
    }
}

/// The API's socket. A Unix socket's file goes when this is dropped.
#[derive(Debug)]
pub struct Listener {
    socket: OwnedFd,
    /// Its URL, with the port that it has got.
    pub url: String,
    path: Option<PathBuf>,
}

impl Listener {
    /// Begins to listen. A socket's file that nobody listens on is replaced.
    pub fn bind(endpoint: &Endpoint) -> Result<Self> {
        let path = match endpoint {
            Endpoint::Loopback(address) => {
                let (socket, _) = hivesync_netbridge::listen_tcp(*address)
                    .with_context(|| format!("cannot listen on {address}"))?;
                return Ok(Self {
                    url: format!("tcp://{}", socket.local_addr()?),
                    socket: socket.into(),
                    path: None,
                });
            }
            Endpoint::Unix(path) => path,
        };
        let is_refused = || {
            UnixStream::connect(path).is_err_and(|it| it.kind() == io::ErrorKind::ConnectionRefused)
        };
        if path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket()) && is_refused() {
            std::fs::remove_file(path)?;
        }
        let umask = rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o177));
        let socket = UnixListener::bind(path);
        rustix::process::umask(umask);
        let socket = socket.with_context(|| format!("cannot listen on {path:?}"))?.into();
        Ok(Self { socket, url: format!("unix://{}", path.display()), path: Some(path.clone()) })
    }

    /// Takes one connection, if one comes within `timeout`, and serves it on a thread.
    pub fn serve(&self, agent: &Arc<Agent>, connections: &Arc<()>, timeout: Duration) {
        let ready = poll(
            &mut [PollFd::new(&self.socket, PollFlags::IN)],
            Timespec::try_from(timeout).ok().as_ref(),
        );
        if ready != Ok(1) {
            return;
        }
        let Ok(socket) = rustix::net::accept_with(&self.socket, rustix::net::SocketFlags::CLOEXEC)
        else {
            return std::thread::sleep(timeout);
        };
        // Only `read` and `write` are used, which are the same for both kinds.
        let socket = UnixStream::from(socket);
        let agent = agent.clone();
        let place = connections.clone();
        if Arc::strong_count(connections) > MAX_CONNECTIONS + 1 {
            let _ = say(
                &socket,
                json!({ "error": format!("the limit of {MAX_CONNECTIONS} connections is reached") }),
            );
            return;
        }
        let _ = std::thread::Builder::new()
            .name("api".into())
            .spawn(move || (agent.answer_all(&socket).ok(), place));
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            let _ = std::fs::remove_file(path);
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case")]
enum Command {
    Send { to: String, payload: String },
    Recv { timeout_ms: Option<u64> },
    Subscribe,
    Identity,
    Status,
    ContactAdd { name: String, pubkey: PublicKey, notes: Option<String> },
    ContactRemove { name: Option<String>, pubkey: Option<PublicKey> },
    ContactLookup { name: Option<String>, pubkey: Option<PublicKey> },
    ContactList,
    FilterMode { mode: Option<Mode> },
}

fn say(mut socket: &UnixStream, line: impl std::fmt::Display) -> io::Result<()> {
    socket.write_all(format!("{line}\n").as_bytes())
}

/// Whether the other end has gone for good. One that has only stopped writing still listens.
fn has_left(socket: &UnixStream) -> bool {
    poll(&mut [PollFd::new(socket, PollFlags::empty())], Some(&Timespec::default())) == Ok(1)
}

fn shown(contact: &Contact) -> Json {
    json!({ "name": contact.name, "pubkey": contact.pubkey, "notes": contact.notes })
}

impl Agent {
    fn answer_all(&self, socket: &UnixStream) -> Result<()> {
        let mut input = BufReader::new(socket);
        let mut line = Vec::new();
        loop {
            line.clear();
            if input.by_ref().take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut line)? == 0 {
                return Ok(());
            }
            let command = if line.len() as u64 > MAX_LINE_BYTES {
                _ = line.ends_with(b"\n") || input.skip_until(b'\n')? > 0;
                Err(anyhow!("the command is past the limit of {MAX_LINE_BYTES} bytes"))
            } else {
                serde_json::from_slice(&line).context("bad command")
            };
            match command {
                _ if line.trim_ascii().is_empty() => {}
                Ok(Command::Subscribe) => return self.stream(socket),
                Ok(Command::Recv { timeout_ms }) => {
                    self.recv(socket, Duration::from_millis(timeout_ms.unwrap_or(5000)))?
                }
                command => {
                    let answer = command.and_then(|command| self.answer(command));
                    say(
                        socket,
                        answer.unwrap_or_else(|error| json!({ "error": format!("{error:#}") })),
                    )?;
                    // A web page can POST to loopback, and its body must not be taken for commands.
                    ensure!(!line.first().is_some_and(u8::is_ascii_uppercase));
                }
            }
        }
    }

    fn recv(&self, socket: &UnixStream, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        loop {
            if let Some(line) =
                self.inbox.take(timeout.saturating_sub(started.elapsed()).min(SLICE))
            {
                return Ok(
                    hand_over(socket, &line).inspect_err(|_| self.inbox.put_back(line.clone()))?
                );
            }
            ensure!(!has_left(socket));
            if started.elapsed() >= timeout {
                return Ok(say(socket, json!({ "error": "timeout: no message has come" }))?);
            }
        }
    }

    fn stream(&self, socket: &UnixStream) -> Result<()> {
        let lines = self.inbox.subscribe();
        let mut failed = None;
        while failed.is_none() && !has_left(socket) {
            match lines.recv_timeout(SLICE) {
                Ok(line) if hand_over(socket, &line.line).is_ok() => {
                    line.is_taken.store(true, Relaxed)
                }
                Ok(line) => failed = Some(line),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Ok(say(
                        socket,
                        json!({ "error": "this subscriber has fallen too far behind" }),
                    )?);
                }
            }
        }
        self.inbox.unsubscribe(failed, lines);
        Ok(())
    }

    fn answer(&self, command: Command) -> Result<Json> {
        let contacts = || lock(&self.contacts);
        Ok(match command {
            Command::Send { to, payload } => {
                let to = to.parse().or_else(|error| {
                    contacts().find(Some(&to), None).map(|it| it.pubkey.0).or(Err(error))
                })?;
                match self.send(
                    to,
                    &BASE64_STANDARD
                        .decode(payload)
                        .context("the payload is not padded standard base64")?,
                ) {
                    Ok(()) => json!({ "status": "sent", "error": null }),
                    Err(Failure::Refused(why)) => json!({ "status": "error", "error": why }),
                    Err(Failure::Unconfirmed) => {
                        json!({ "status": "timeout", "error": "no relay has confirmed it" })
                    }
                }
            }
            Command::Identity => json!({
                "identity": self.settings.key.public().to_string(),
                "connected": self.connections.iter().any(|it| it.is_admitted()),
            }),
            Command::ContactAdd { name, pubkey, notes } => {
                let answer = json!({ "status": "added", "name": name, "pubkey": pubkey });
                contacts().add(Contact {
                    name,
                    pubkey,
                    notes: notes.unwrap_or_default(),
                    others: Default::default(),
                })?;
                answer
            }
            Command::ContactRemove { name, pubkey } => {
                let Contact { name, pubkey, .. } =
                    contacts().find(name.as_deref(), pubkey)?.clone();
                contacts().remove(pubkey)?;
                json!({ "status": "removed", "name": name, "pubkey": pubkey })
            }
            Command::ContactLookup { name, pubkey } => {
                shown(contacts().find(name.as_deref(), pubkey)?)
            }
            Command::ContactList => {
                let contacts = contacts();
                json!({ "contacts": contacts.book.contacts.iter().map(shown).collect::<Vec<_>>(), "filter_mode": contacts.mode() })
            }
            Command::FilterMode { mode } => {
                mode.map(|mode| contacts().set_mode(mode)).transpose()?;
                json!({ "filter_mode": contacts().mode() })
            }
            Command::Status | Command::Subscribe | Command::Recv { .. } => self.status(),
        })
    }

    fn status(&self) -> Json {
        let word = |is_connected| if is_connected { "connected" } else { "disconnected" };
        let relays = self
            .connections
            .iter()
            .map(|it| json!({ "url": it.url.to_string(), "status": word(it.is_admitted()) }));
        json!({
            "status": word(self.connections.iter().any(|it| it.is_admitted())),
            "uptime_secs": self.started.elapsed().as_secs(),
            "messages_sent": self.counts.sent.load(Relaxed),
            "messages_received": self.counts.received.load(Relaxed),
            "relays": relays.collect::<Vec<_>>(),
            "dropped": {
                "filtered": self.counts.filtered.load(Relaxed),
                "unopened": self.counts.unopened.load(Relaxed),
                "inbox": self.inbox.overflowed(),
                "webhook": self.webhook.as_ref().map_or(0, |it| it.missed.load(Relaxed)),
            },
        })
    }
}

/// Writes a message. On loopback, a TCP end that has closed shows so as soon as it is written to.
fn hand_over(socket: &UnixStream, line: &str) -> io::Result<()> {
    say(socket, line)?;
    socket.take_error()?.map_or(Ok(()), Err)
}

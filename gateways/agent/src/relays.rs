//! Keeps each relay connected, and sends through them.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use hivesync::Key;
use hivesync::policy::relay::{ArpFrame, Status};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tungstenite::Message;

use crate::Agent;
use crate::connection::TIMEOUT;
use crate::dial::{Socket, dial};
use crate::lock::lock;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const PING_INTERVAL: Duration = Duration::from_secs(15);

/// Why a message is not known to have been delivered.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Refused(String),
    /// It may have been.
    Unconfirmed,
}

/// None if the socket would block.
fn unless_blocked<T>(outcome: tungstenite::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(tungstenite::Error::Io(cause)) if cause.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}

impl Agent {
    /// Offers a message to one relay after another, until one has its destination.
    pub(crate) fn send(&self, to: Key, payload: &[u8]) -> Result<(), Failure> {
        let refused = |error: &dyn ToString| Failure::Refused(error.to_string());
        let sealed = self
            .settings
            .seals
            .then(|| self.settings.key.seal(&to, payload))
            .transpose()
            .map_err(|it| refused(&it))?;
        let mut frame = Vec::new();
        ArpFrame::Route { to: to.as_bytes(), payload: sealed.as_deref().unwrap_or(payload) }
            .write(&mut frame)
            .map_err(|it| refused(&it))?;
        let mut failure = refused(&"not connected to any relay");
        for (rank, outcome) in self.connections.iter().filter_map(|it| it.route(&frame)).enumerate()
        {
            failure = match outcome {
                Ok(Status::Delivered) => {
                    self.counts.sent.fetch_add(1, Relaxed);
                    return Ok(());
                }
                // What an earlier relay has said tells more.
                Ok(Status::Offline) if rank > 0 => continue,
                _ if failure == Failure::Unconfirmed => continue,
                Ok(Status::Offline) => refused(&"the recipient is offline"),
                Ok(Status::Oversize) => refused(&"the payload is too large for the relay"),
                Ok(_) => refused(&"rate limited, or the recipient's queue is full; wait and retry"),
                // It may have arrived, and a late copy of a plain message counts as said again.
                Err(_) if !self.settings.seals => return Err(Failure::Unconfirmed),
                Err(_) => Failure::Unconfirmed,
            };
        }
        Err(failure)
    }

    pub(crate) fn keep_connected(&self, index: usize) {
        let connection = &self.connections[index];
        let notice = self.settings.notice;
        let mut pause = FIRST_PAUSE;
        let mut last_told = String::new();
        loop {
            let started = Instant::now();
            let Err(error) = dial(&connection.url, &self.settings.key).and_then(|(socket, tcp)| {
                *lock(&connection.outbox) = Some(Vec::new());
                notice(format!("connected to {}", connection.url));
                last_told.clear();
                self.serve_connection(index, socket, &tcp)
            });
            if lock(&connection.outbox).take().is_some() && started.elapsed() > TIMEOUT {
                pause = FIRST_PAUSE;
            }
            let why = format!("not connected to {}: {error:#}; trying again", connection.url);
            if why != last_told {
                notice(why.clone());
                last_told = why;
            }
            std::thread::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0));
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    fn serve_connection(
        &self,
        index: usize,
        mut socket: Socket,
        tcp: &std::net::TcpStream,
    ) -> Result<std::convert::Infallible> {
        let connection = &self.connections[index];
        let mut waiters = VecDeque::new();
        let mut heard = Instant::now();
        let mut pinged = Instant::now();
        tcp.set_nonblocking(true)?;
        loop {
            let _ = rustix::io::read(&connection.waker, &mut [0; 8]);
            for (frame, waiter) in lock(&connection.outbox).replace(Vec::new()).unwrap_or_default()
            {
                unless_blocked(socket.write(frame.into()))?;
                waiters.push_back((waiter, Instant::now()));
            }
            if pinged.elapsed() >= PING_INTERVAL {
                pinged = Instant::now();
                unless_blocked(socket.write(Message::Ping(Default::default())))?;
            }
            let message = unless_blocked(socket.read())?;
            if let Some(message) = &message {
                heard = Instant::now();
                self.handle(index, message, &mut socket, &mut waiters)?;
            }
            // After a STATUS that never came, the later ones would go to the wrong messages.
            let is_overdue = waiters.front().is_some_and(|(_, sent)| sent.elapsed() > TIMEOUT);
            ensure!(!is_overdue && heard.elapsed() < PING_INTERVAL + TIMEOUT, "it has gone silent");
            let flushed = unless_blocked(socket.flush())?.is_some();
            if message.is_none() {
                let events = if flushed { PollFlags::IN } else { PollFlags::IN | PollFlags::OUT };
                let mut sources =
                    [PollFd::new(tcp, events), PollFd::new(&connection.waker, PollFlags::IN)];
                let _ = poll(&mut sources, Some(&Timespec { tv_sec: 1, tv_nsec: 0 }));
            }
        }
    }

    fn handle(
        &self,
        index: usize,
        message: &Message,
        socket: &mut Socket,
        waiters: &mut VecDeque<(Sender<Status>, Instant)>,
    ) -> Result<()> {
        let frame = match message {
            Message::Binary(frame) => ArpFrame::parse(frame),
            Message::Close(_) => bail!("it has closed the connection"),
            _ => return Ok(()),
        };
        match frame {
            Ok(ArpFrame::Deliver { from, payload }) => {
                self.receive(index, Key::from_bytes(*from), payload)
            }
            Ok(ArpFrame::Status { status, .. }) => {
                _ = waiters.pop_front().map(|(waiter, _)| waiter.send(status))
            }
            Ok(ArpFrame::Ping(payload)) => {
                let mut pong = Vec::new();
                ArpFrame::Pong(payload).write(&mut pong)?;
                unless_blocked(socket.write(pong.into()))?;
            }
            frame => _ = frame?,
        }
        Ok(())
    }
}

//! Messages between two hives, and the raw TCP socket that they are held against.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hivesync::{Error, Inbox, Node, Sender, WaitMode};
use hivesync_netbridge::{Backend, Bridge, Carrier, Peer, Url};

use super::{TIMEOUT, fill, stands_for};
use crate::child::Child;
use crate::hosts::Host;
use crate::{Link, Setup, Side};

/// This side's host, and the other's.
fn hosts(setup: &Setup) -> Result<(Host, Host)> {
    let (own, other) = setup.names();
    Ok((Host::new(&setup.hive, &own)?, Host::new(&setup.hive, &other)?))
}

/// No encryption, no framing, and nothing but `read` and `write`.
pub struct RawTcp {
    listener: Option<TcpListener>,
    stream: Option<TcpStream>,
    polls: bool,
    payload: Vec<u8>,
}

impl RawTcp {
    pub fn open(setup: &Setup) -> Result<Self> {
        let (own, other) = hosts(setup)?;
        let polls = setup.wait == WaitMode::Spin;
        let mut link = Self { listener: None, stream: None, polls, payload: vec![0; setup.bytes] };
        if setup.side == Side::Ping {
            own.post(link.listener.insert(TcpListener::bind("127.0.0.1:0")?).local_addr()?)?;
        } else {
            link.adopt(TcpStream::connect(other.address()?)?)?;
        }
        Ok(link)
    }

    fn adopt(&mut self, stream: TcpStream) -> Result<()> {
        stream.set_nodelay(true)?;
        stream.set_nonblocking(self.polls)?;
        self.stream = Some(stream);
        Ok(())
    }
}

impl Link for RawTcp {
    fn send(&mut self, sequence: u64) -> Result<()> {
        if let Some(listener) = self.listener.take() {
            self.adopt(listener.accept()?.0)?;
        }
        fill(&mut self.payload, sequence);
        Ok(self.stream.as_ref().context("no connection")?.write_all(&self.payload)?)
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let mut stream = self.stream.as_ref().context("no connection")?;
        let mut len = 0;
        while len < self.payload.len() {
            match stream.read(&mut self.payload[len..]) {
                Err(cause)
                    if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                read => {
                    len +=
                        Some(read?).filter(|&read| read > 0).context("the other side has left")?
                }
            }
        }
        Ok(stands_for(&self.payload, sequence))
    }
}

/// Through a bridge in each process, or through two `serve` processes.
pub struct Bridged {
    sender: Sender,
    inbox: Inbox,
    bytes: usize,
    bridge: Option<Bridge>,
    _servers: Vec<Child>,
}

impl Bridged {
    fn new(
        setup: &Setup,
        own: &Host,
        bridge: Option<Bridge>,
        _servers: Vec<Child>,
    ) -> Result<Self> {
        let node = Node::builder("node").hive(&own.hive).wait_mode(setup.wait).join()?;
        Ok(Self {
            sender: node.sender("other:node")?,
            inbox: node.inbox()?,
            bytes: setup.bytes,
            bridge,
            _servers,
        })
    }

    pub fn embedded(setup: &Setup, carrier: Carrier, backend: Backend) -> Result<Self> {
        let (own, other) = hosts(setup)?;
        let config = own.config().backend(backend).wait_mode(setup.wait);
        let peer = Peer::new("other", other.key.public());
        let mut bridge = Bridge::start(match setup.side {
            Side::Ping => {
                config.listen(Url::new(carrier, ([127, 0, 0, 1], 0).into())).peers([peer])
            }
            Side::Echo => config.peers([peer.connect(other.address()?.parse()?)]),
        })?;
        bridge.addresses().iter().try_for_each(|address| own.post(address))?;
        if let Some(fallback) = bridge.next_event().filter(|_| setup.side == Side::Ping) {
            eprintln!("{}: {fallback}", setup.name);
        }
        Self::new(setup, &own, Some(bridge), Vec::new())
    }

    pub fn served(setup: &Setup) -> Result<Self> {
        let (own, other) = hosts(setup)?;
        let mut servers = Vec::new();
        if setup.side == Side::Ping {
            let (first, url) = own.serve(&[format!("--allow=other={}", other.key.public())])?;
            servers = vec![
                first,
                other.serve(&[format!("--connect=other={}@{url}", own.key.public())])?.0,
            ];
        }
        Self::new(setup, &own, None, servers)
    }

    /// Waits until the link is up and has told of the other node.
    #[cold]
    fn send_first(&mut self, sequence: u64) -> Result<()> {
        let started = Instant::now();
        let pause = Duration::from_millis(1);
        let mut payload = vec![0; self.bytes];
        fill(&mut payload, sequence);
        while self.sender.send(&payload).is_err() {
            ensure!(started.elapsed() < TIMEOUT, "the link does not come up");
            match &mut self.bridge {
                Some(bridge) => _ = bridge.wait(&mut [], pause)?,
                None => std::thread::sleep(pause),
            }
        }
        Ok(())
    }
}

impl Link for Bridged {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        match self.sender.claim(self.bytes) {
            Err(Error::Offline { .. }) => self.send_first(sequence)?,
            claim => {
                let mut claim = claim?;
                fill(&mut claim, sequence);
                claim.commit()?;
            }
        }
        Ok(self.bridge.as_mut().map_or(Ok(()), Bridge::poll)?)
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        if let Some(bridge) = &mut self.bridge {
            bridge.wait(&mut [&mut self.inbox], TIMEOUT)?.context("nothing has come")?;
        }
        Ok(stands_for(&self.inbox.recv(TIMEOUT)?, sequence))
    }
}

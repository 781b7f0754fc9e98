//! A request and its reply.

use anyhow::{Result, bail};
use hivesync::Node;
use hivesync::policy::requests::{Call, Exchange, Incoming, Request};

use super::{TIMEOUT, fill, stands_for};
use crate::{Link, Setup, Side};

pub struct Requests {
    exchange: Exchange,
    /// The other node, if this side calls.
    server: Option<String>,
    unanswered: Option<Request>,
    payload: Vec<u8>,
}

impl Requests {
    pub fn open(setup: &Setup) -> Result<Self> {
        let (own, other) = setup.names();
        let mut exchange = Node::builder(&own)
            .hive(&setup.hive)
            .wait_mode(setup.wait)
            .requests()
            .join()?
            .exchange()?;
        exchange.offer("echo", "Gives the same bytes back")?;
        Ok(Self {
            exchange,
            server: (setup.side == Side::Ping).then_some(other),
            unanswered: None,
            payload: vec![0; setup.bytes],
        })
    }
}

impl Link for Requests {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        fill(&mut self.payload, sequence);
        Ok(self
            .unanswered
            .take()
            .map_or(Ok(()), |request| self.exchange.reply(request, &self.payload))?)
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        if let Some(server) = &self.server {
            return Ok(stands_for(
                self.exchange.call(Call::new(server, "echo", &self.payload), TIMEOUT)?,
                sequence,
            ));
        }
        let Incoming::Request(request) = self.exchange.next(TIMEOUT)? else {
            bail!("what has come is no request")
        };
        Ok(stands_for(self.unanswered.insert(request).arguments(), sequence))
    }
}

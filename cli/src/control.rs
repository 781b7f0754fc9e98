//! The node through which `record` and `play` are controlled with `hivesync call`.

use std::time::Duration;

use anyhow::Result;
use hivesync::policy::requests::{Exchange, Incoming, Request};
use hivesync::{Error, Fault, HiveError, Node};
use serde_json::Value as Json;

use crate::context::{Context, unique_name};

/// How long the last replies may take to leave.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// The request, if that is what has come. A stream is refused, since no command takes one.
pub fn request_in(exchange: &mut Exchange, incoming: Incoming) -> Option<Request> {
    match incoming {
        Incoming::Request(request) => Some(request),
        Incoming::Stream(stream, _) => {
            exchange.cancel(stream, &Fault::new(Fault::BAD_REQUEST, "it takes no streams"));
            None
        }
        _ => None,
    }
}

#[derive(Debug)]
pub struct Control {
    node: Node,
    exchange: Exchange,
}

impl Control {
    /// Joins under the `given` name, or else under the `usual` one, or a unique one if that is taken.
    /// The usual name is also its capability, by which the dashboard finds it. Each method comes with
    /// its description.
    pub fn join(
        context: &Context,
        given: Option<&str>,
        usual: &str,
        methods: &[(&str, &str)],
    ) -> Result<Self> {
        let join = |name: &str| {
            Ok::<_, anyhow::Error>(
                context.node(name, None)?.capabilities([usual]).requests().join(),
            )
        };
        let node = match join(given.unwrap_or(usual))? {
            Err(Error::Hive(HiveError::Taken { .. })) if given.is_none() => {
                join(&unique_name(usual))??
            }
            joined => joined?,
        };
        let mut exchange = node.exchange()?;
        for (method, description) in methods {
            exchange.offer(method, description)?;
        }
        Ok(Self { node, exchange })
    }

    pub fn name(&self) -> &str {
        self.node.name()
    }

    /// The next request, if one waits.
    pub fn try_next(&mut self) -> Result<Option<Request>> {
        loop {
            match self.exchange.next(Duration::ZERO) {
                Ok(incoming) => {
                    if let Some(request) = request_in(&mut self.exchange, incoming) {
                        return Ok(Some(request));
                    }
                }
                Err(Error::TimedOut) => return Ok(None),
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// A caller's trouble must not end a recording or a replay, so it is only logged.
    pub fn answer(&mut self, request: Request, outcome: Result<Json, Fault>) {
        let answered = match outcome {
            Ok(reply) => self.exchange.reply(request, reply.to_string().as_bytes()),
            Err(fault) => self.exchange.fail(request, &fault),
        };
        if let Err(error) = answered {
            tracing::warn!("cannot answer a request: {error}");
        }
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        let _ = self.exchange.flush(FLUSH_TIMEOUT);
    }
}

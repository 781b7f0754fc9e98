//! `call` and `answer`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::policy::requests::Call;
use hivesync::{Error, Node};
use serde_json::json;

use crate::context::{Context, seconds, unique_name};
use crate::control::request_in;
use crate::output::{self, notice};
use crate::payloads::{Payloads, encode, payload};
use crate::peers::explain;

#[derive(Debug, Args)]
pub struct CallCommand {
    /// The node's name or key; PEER:NAME for another hive's
    #[arg(value_parser = crate::peers::node_address)]
    node: String,
    /// The method [default: list the node's methods]
    method: Option<String>,
    /// The arguments; "-" for standard input [default: none]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// Treat NODE as a capability, and call any node that has it
    #[arg(long, requires = "method")]
    any: bool,
    /// Let it pass all other traffic on a link
    #[arg(long, conflicts_with = "any")]
    urgent: bool,
    /// Call with the key in this file
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    payloads: Payloads,
    /// Wait this long for the node to come online, and then for the reply [default: 0 and 30]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl CallCommand {
    /// It sends nothing, since a call must not be made twice.
    fn await_node(&self, node: &Node, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        let mut sender = (!self.any).then(|| node.sender(&self.node)).transpose()?;
        while started.elapsed() < timeout {
            let is_absent = match &mut sender {
                Some(sender) => matches!(sender.claim(0), Err(Error::Offline { .. })),
                None => node.presence()?.find(&self.node)?.is_empty(),
            };
            if !is_absent {
                break;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let given = self
            .text
            .clone()
            .map(|text| encode(payload(Some(text).filter(|it| it != "-"))?, self.payloads.stf));
        let arguments = given.transpose()?.unwrap_or_default();
        let node = context.node(&unique_name("call"), self.key.as_deref())?.requests().join()?;
        let mut exchange = node.exchange()?;
        let mut out = output::stdout();
        self.timeout.map_or(Ok(()), |timeout| self.await_node(&node, timeout))?;
        let timeout = self.timeout.unwrap_or(Duration::from_secs(30));
        let explain = |error| explain(context, &self.node, error);
        let Some(method) = &self.method else {
            let methods = exchange.methods_of(&self.node, timeout).map_err(explain)?;
            if self.payloads.json {
                methods.iter().try_for_each(|(name, text)| {
                    output::json_line(&mut out, &json!({ "method": name, "description": text }))
                })?;
            } else {
                output::columns(
                    &mut out,
                    ["METHOD", "DESCRIPTION"],
                    &methods.into_iter().map(<[String; 2]>::from).collect::<Vec<_>>(),
                )?;
            }
            return Ok(out.flush()?);
        };
        let call = Call::new(&self.node, method, &arguments);
        let reply = match (self.any, self.urgent) {
            (true, _) => exchange.call_any(&self.node, method, &arguments, timeout),
            (_, urgent) => exchange.call(if urgent { call.urgent() } else { call }, timeout),
        };
        let reply = reply
            .map_err(explain)
            .with_context(|| format!("calling {method:?} of {:?}", self.node))?;
        self.payloads.write(&mut out, reply, || json!({ "method": method }))?;
        Ok(out.flush()?)
    }
}

#[derive(Debug, Args)]
pub struct Answer {
    /// The method
    method: String,
    /// The reply [default: the request's own arguments]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// The node's name
    #[arg(long)]
    name: String,
    /// The file that holds its key [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Something that the node says it can do
    #[arg(long, value_name = "NAME")]
    capability: Vec<String>,
    /// End after this many requests
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    payloads: Payloads,
    /// Give up after this long without a request
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Answer {
    pub fn run(self, context: &Context) -> Result<()> {
        let fixed = self.text.map(|text| encode(text.into_vec(), self.payloads.stf)).transpose()?;
        let node = context
            .node(&self.name, self.key.as_deref())?
            .capabilities(self.capability)
            .requests()
            .join()?;
        let mut exchange = node.exchange()?;
        let mut out = output::stdout();
        exchange.offer(
            &self.method,
            if fixed.is_some() { "Gives a fixed reply" } else { "Gives its arguments back" },
        )?;
        context.end_gracefully();
        notice(format_args!("answering {:?} as {:?}", self.method, self.name));
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let request = context.wait(self.timeout, |slice| {
                let incoming = exchange.next(slice)?;
                Ok(request_in(&mut exchange, incoming))
            });
            let request = request.context("waiting for a request")?;
            let about = || json!({ "sender": request.sender().to_string(), "sender_name": request.sender_name() });
            self.payloads.write(&mut out, request.arguments(), about)?;
            out.flush()?;
            let reply = fixed.clone().unwrap_or_else(|| request.arguments().into());
            exchange.reply(request, &reply)?;
        }
        Ok(exchange.flush(Duration::from_secs(5))?)
    }
}

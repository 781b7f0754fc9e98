//! `mcp`: the hive as tools for a language-model agent.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::context::Context;

const EXAMPLES: &str = "\
An agent starts this command, and speaks the Model Context Protocol on its standard input and output.
With no flag the agent can only read. In a pattern, * stands for any text, and a peer's node needs PEER:.

Example:
  hivesync mcp --allow-set 'arm/k?' --allow-call 'rover:lamp/*'";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
#[cfg_attr(not(feature = "mcp"), allow(dead_code, reason = "such a build only shows the flags"))]
pub struct Mcp {
    /// Let the agent set these parameters
    #[arg(long, value_name = "NODE/NAME")]
    allow_set: Vec<String>,
    /// Let it send messages to these nodes
    #[arg(long, value_name = "NODE")]
    allow_send: Vec<String>,
    /// Let it call these methods
    #[arg(long, value_name = "NODE/METHOD")]
    allow_call: Vec<String>,
    /// The file that holds the key to act as [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The file that holds that key's token, for event stores that require one
    #[arg(long, value_name = "FILE", requires = "key")]
    token: Option<PathBuf>,
}

#[cfg(feature = "mcp")]
impl Mcp {
    pub fn run(self, context: &Context) -> Result<()> {
        use hivesync::policy::events::Events;
        use hivesync_mcp::{Access, Permissions};

        use crate::context::{Usage, unique_name};

        for name in self.allow_set.iter().chain(&self.allow_call) {
            let problem =
                format!("{name:?} names only a node; write \"{name}/*\" for all that it has");
            anyhow::ensure!(name.contains(['/', '*']), Usage(problem));
        }
        if context.hive_id().is_none() {
            crate::log::log!(warn, "no program uses the hive {} yet", context.hive_label());
        }
        let node = context.node(&unique_name("mcp"), self.key.as_deref())?.requests().join()?;
        let token = self.token.as_deref().map(crate::text_file::read_token).transpose()?;
        let events = token.into_iter().try_fold(node.events(), Events::token)?;
        let permissions =
            Permissions { set: self.allow_set, send: self.allow_send, call: self.allow_call };
        hivesync_mcp::serve_stdio(Access::new(&context.hive, node, events, permissions)?)
    }
}

#[cfg(not(feature = "mcp"))]
impl Mcp {
    pub fn run(self, _: &Context) -> Result<()> {
        let problem = "this build has no MCP server; install it with `--features mcp`";
        Err(crate::context::Usage(problem.into()).into())
    }
}

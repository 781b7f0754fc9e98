//! `hello`: shares or copies a table by its head.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use hivesync::policy::hello::TableReplicator;

use crate::context::{Context, seconds};
use crate::output::{self, notice};

#[derive(Debug, Args)]
pub struct Hello {
    /// The table to share or copy. Without --from or --into, it is shared, and another node of this
    /// hive writes it
    table: String,
    /// The name under which others find this node
    #[arg(long)]
    name: String,
    /// Copy the table from this node, such as rover:maps. With several, copy from whichever has the
    /// newest version
    #[arg(long, value_name = "NODE")]
    from: Vec<String>,
    /// The name of the local copy [default: the table's]. Without --from, any node that announces
    /// the table is a source
    #[arg(long, value_name = "TABLE")]
    into: Option<String>,
    /// Announce new versions to this node, even though it has not subscribed
    #[arg(long, value_name = "NODE")]
    notify: Vec<String>,
    /// The least time between two announcements, for --from and --notify
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "0.001")]
    delay: Duration,
    /// The file that holds the node's key [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
}

impl Hello {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut keeper = TableReplicator::new(
            &context.node(&self.name, self.key.as_deref())?.requests().join()?,
        )?;
        if self.from.is_empty() && self.into.is_none() {
            keeper.share(&self.table)?;
            notice(format_args!("sharing {:?} as {:?}", self.table, self.name));
        } else {
            let into = self.into.as_ref().unwrap_or(&self.table);
            keeper.copy(&self.table, into, &self.from, self.delay)?;
            notice(format_args!("keeping {into:?} a copy of {:?}, as {:?}", self.table, self.name));
        }
        self.notify.iter().try_for_each(|node| keeper.notify(&self.table, node, self.delay))?;
        context.end_gracefully();
        let mut told = keeper.transfers();
        let mut last_problem = None;
        while !context.is_interrupted() {
            keeper.run(Duration::from_millis(100))?;
            let problem = keeper.next_problem().map(|error| error.to_string());
            if problem.is_some() && problem != last_problem {
                last_problem = problem.inspect(|problem| notice(problem));
            }
            let now = keeper.transfers();
            if let Some(head) = keeper.head(&self.table).filter(|_| now.pulls > told.pulls) {
                let size = output::size((now.pulled_bytes - told.pulled_bytes) as f64);
                notice(format_args!("pulled tick {} in {size}", head.tick));
            }
            told = now;
        }
        Ok(keeper.remove(&self.table)?)
    }
}

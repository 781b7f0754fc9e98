//! `top`: what is in the hive, live.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;

use crate::context::{Context, Usage, seconds};
use crate::live;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Debug, Args)]
pub struct Top {
    /// How long between two looks
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "0.5")]
    interval: Duration,
}

impl Top {
    pub fn run(self, context: &Context) -> Result<()> {
        ensure!(
            self.interval >= SHORTEST_INTERVAL,
            Usage("give an --interval of 0.05 or more".into())
        );
        ensure!(
            live::is_possible(),
            Usage("`top` needs a terminal; `hivesync ls` prints the same once".into())
        );
        live::hive::show(context, self.interval)
    }
}

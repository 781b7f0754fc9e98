//! `bench fleet`.

use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use hivesync_perf::fleet::{self, Plan};

use super::Bench;
use crate::commands::scratch::Scratch;
use crate::context::{Context, raise_file_limit};
use crate::output::{duration, size};

impl Bench {
    pub(super) fn fleet(&self, context: &Context) -> Result<()> {
        let trace = self.trace()?;
        if self.echo {
            return fleet::play_part(&context.hive, &trace);
        }
        // One process holds the files of every robot.
        raise_file_limit()?;
        context.end_gracefully();
        let scratch = Scratch::new(context)?;
        let program = std::env::current_exe()?;
        let plan = Plan {
            hive: scratch.hive.clone(),
            robots: self.robots.unwrap_or(100).into(),
            period: Duration::from_secs(1) / u32::from(self.rate.unwrap_or(20)),
            duration: self.seconds.unwrap_or(Duration::from_secs(20)),
        };
        let part = || {
            let mut command = Command::new(&program);
            command.args(["bench", "fleet", "--echo", "--hive"]).arg(plan.hive.path());
            command.arg(format!("--resolution={}", self.resolution.unwrap_or(0.0)));
            self.trace.iter().for_each(|trace| _ = command.arg("--trace").arg(trace));
            command
        };
        let rows = fleet::measure(&plan, part, || context.is_interrupted());
        context.check_interrupt()?;
        let headings = [
            "NAME",
            ">DELIVERED",
            ">P50",
            ">P99",
            ">BYTES/TICK",
            ">BASE CPU",
            ">ROUTER CPU",
            ">BASE MEMORY",
        ];
        self.report("fleet", &rows?, headings, |row| {
            [
                row.name.into(),
                format!("{:.1}%", 100.0 * row.delivered),
                duration(row.p50_ns as f64),
                duration(row.p99_ns as f64),
                format!("{:.0}", row.base_bytes_per_tick),
                format!("{:.1}%", row.reader_cpu + row.serve_cpu),
                format!("{:.1}%", row.router_cpu),
                size(row.base_private_bytes + row.base_shared_bytes),
            ]
        })
    }
}

//! `clean`.

use std::io;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use crate::context::Context;
use crate::output;

#[derive(Debug, Args)]
pub struct Clean {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Clean {
    pub fn run(self, context: &Context) -> Result<()> {
        let hivesync::Cleaned { files, bytes, in_use, .. } = context.hive.clean()?;
        if self.json {
            return Ok(output::json_line(
                &mut io::stdout(),
                &json!({ "files": files, "bytes": bytes, "in_use": in_use }),
            )?);
        }
        let size = output::size(bytes as f64);
        let path = context.hive.path();
        let rest = if in_use { "; live processes use the rest" } else { "" };
        output::notice(format_args!("removed {files} file(s), {size}, from {path:?}{rest}"));
        Ok(())
    }
}

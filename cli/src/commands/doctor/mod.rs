//! `doctor`: what about this machine will hurt, and how to mend it.

mod hive;
mod host;

use std::io::Write;

use anyhow::{Result, ensure};
use clap::Args;
use serde::Serialize;

use crate::context::Context;
use crate::output::{self, printable};

#[derive(Debug, Args)]
pub struct Doctor {
    /// Print one JSON object a check
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// It costs speed, or matters only to some users.
    Note,
    /// It will cause failures sooner or later.
    Warn,
    /// The hive cannot be used.
    Fail,
}

#[derive(Debug, Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    detail: String,
    remedy: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, detail: impl Into<String>) -> Self {
        Self { check, status: Status::Ok, detail: detail.into(), remedy: None }
    }

    /// Turns the finding into a problem if `applies`.
    fn unless(self, applies: bool, status: Status, remedy: impl Into<String>) -> Self {
        if applies { Self { status, remedy: Some(remedy.into()), ..self } } else { self }
    }
}

impl Doctor {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut findings = hive::examine(&context.hive);
        findings.extend(host::examine());
        let mut out = output::stdout();
        for finding in &findings {
            if self.json {
                output::json_line(&mut out, finding)?;
                continue;
            }
            let status = format!("{:?}", finding.status).to_lowercase();
            writeln!(out, "{status:<5} {:<12} {}", finding.check, printable(&finding.detail))?;
            if let Some(remedy) = &finding.remedy {
                writeln!(out, "{:<18} -> {}", "", printable(remedy))?;
            }
        }
        out.flush()?;
        ensure!(
            findings.iter().all(|finding| finding.status != Status::Fail),
            "this hive cannot be used as it is"
        );
        Ok(())
    }
}

//! A process that takes orders, a line each, and answers with lines of numbers.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::child::Child;

pub(crate) struct Partner {
    pub child: Child,
    answers: BufReader<ChildStdout>,
}

impl Partner {
    pub fn start(mut command: Command) -> Result<Self> {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = Child(child.context("cannot start another process")?);
        Ok(Self { answers: BufReader::new(child.0.stdout.take().context("no pipe")?), child })
    }

    pub fn tell(&mut self, order: impl Display) -> Result<()> {
        let orders = self.child.0.stdin.as_mut().context("no pipe")?;
        Ok(orders.write_all(format!("{order}\n").as_bytes())?)
    }

    /// As [`Partner::hear`], without letting the core idle.
    pub fn hear_polling(&mut self) -> Result<Vec<u64>> {
        let mut pipe = [PollFd::new(self.answers.get_ref(), PollFlags::IN)];
        while self.answers.buffer().is_empty()
            && poll(&mut pipe, Some(&Timespec::default())) == Ok(0)
        {}
        self.hear()
    }

    pub fn hear(&mut self) -> Result<Vec<u64>> {
        numbers(&self.hear_line()?)
    }

    pub fn hear_line(&mut self) -> Result<String> {
        let mut line = String::new();
        ensure!(
            self.answers.read_line(&mut line)? > 0,
            "another process of the benchmark has failed"
        );
        Ok(line)
    }
}

/// Reads an order or an answer.
pub(crate) fn numbers(line: &str) -> Result<Vec<u64>> {
    Ok(line.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
}

/// In the partner: what [`Partner::hear`] gets.
pub(crate) fn answer(numbers: &[u64]) -> io::Result<()> {
    let numbers: Vec<_> = numbers.iter().map(u64::to_string).collect();
    io::stdout().write_all((numbers.join(" ") + "\n").as_bytes())
}

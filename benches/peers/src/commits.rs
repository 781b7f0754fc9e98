//! A writer flat out, with readers attached. It never waits, so its time is its CPU time.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use hivesync::{Field, TableWriter};
use hivesync_perf::{Link, Setup};
use rustix::process::Signal;

use crate::crowd::{Board, Crowd};
use crate::paths::ours::join_as_one_of_many;

pub const CONTEST: &str = "commits";
const FIELDS: usize = 8;

pub struct Commits {
    writer: TableWriter,
    fields: Vec<Field<f64>>,
    crowd: Crowd,
    /// How many readers run, during this case's turns only. The rest stay stopped.
    polling: usize,
    sent: u64,
}

impl Commits {
    pub fn open(setup: &Setup, polling: usize, stopped: usize) -> Result<Self> {
        let names: Vec<_> = (0..FIELDS).map(|index| format!("v{index}")).collect();
        let table = setup.join()?.table(setup.name);
        let mut writer = table.fields(names.iter().map(String::as_str)).create()?;
        let fields = names.iter().map(|name| writer.field(name)).collect::<Result<_, _>>()?;
        writer.commit()?;
        let mut crowd = Crowd::start(setup, CONTEST, polling + stopped)?;
        crowd.signal(crowd.len(), Signal::STOP)?;
        Ok(Self { writer, fields, crowd, polling, sent: 0 })
    }

    /// One of the crowd. It polls until it is killed.
    pub fn read(setup: &Setup) -> Result<()> {
        let mut reader = join_as_one_of_many(setup)?.watch(setup.name)?;
        let board = Board::open(setup)?;
        let field = reader.field::<f64>("v0")?;
        reader.latest()?;
        board.register();
        loop {
            reader.wait(Duration::MAX)?;
            board.progress().fetch_max(reader.latest()?.get(field) as u64, Relaxed);
        }
    }
}

impl Link for Commits {
    fn begin_turn(&mut self) -> Result<()> {
        self.crowd.signal(self.polling, Signal::CONT)?;
        // Until one of them really runs.
        self.send(0)?;
        self.crowd.await_progress(self.sent)
    }

    #[inline(always)]
    fn send(&mut self, _: u64) -> Result<()> {
        self.sent += 1;
        self.fields.iter().for_each(|&field| self.writer.set(field, self.sent as f64));
        self.writer.commit()?;
        Ok(())
    }

    fn receive(&mut self, _: u64) -> Result<bool> {
        Ok(true)
    }

    fn end_turn(&mut self) -> Result<()> {
        self.crowd.await_progress(self.sent)?;
        self.crowd.signal(self.polling, Signal::STOP)
    }
}

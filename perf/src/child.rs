//! Another process, and what it uses.

use std::fs;

use anyhow::{Context, Result, bail};

/// Another process. It is ended however this process leaves.
#[derive(Debug)]
pub struct Child(pub std::process::Child);

impl Child {
    pub(crate) fn check_running(&mut self) -> Result<()> {
        match self.0.try_wait()? {
            Some(status) => bail!("another process of the benchmark has ended, with {status}"),
            None => Ok(()),
        }
    }

    fn read(&self, file: &str) -> Result<String> {
        Ok(fs::read_to_string(format!("/proc/{}/{file}", self.0.id()))?)
    }

    fn memory(&self, name: &str) -> Result<f64> {
        let text = self.read("smaps_rollup")?;
        let kib = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
        Ok(1024.0 * kib.with_context(|| format!("the kernel gives no {name}"))?.parse::<f64>()?)
    }

    pub(crate) fn private_bytes(&self) -> Result<f64> {
        self.memory("Pss_Anon:")
    }

    /// Its share of the shared memory that it has touched.
    #[cfg(feature = "zenoh")]
    pub(crate) fn shared_bytes(&self) -> Result<f64> {
        self.memory("Pss_Shmem:")
    }

    /// Of all its threads, in the kernel too.
    #[cfg(feature = "zenoh")]
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        let stat = self.read("stat")?;
        let after_name = stat.rsplit_once(") ").context("no process status")?.1;
        let ticks = after_name.split(' ').skip(11).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<Result<f64, _>>()? / rustix::param::clock_ticks_per_second() as f64)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

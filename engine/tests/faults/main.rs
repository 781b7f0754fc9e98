//! Faults that users of shared memory meet, each with real processes and real signals.
//!
//! `docs/guarantees.md` says which test shows what. The long ones are turned up by settings such
//! as `HIVESYNC_TEST_KILLS`.

mod checked;
mod clocks;
mod containers;
mod damage;
mod every_step;
mod forks;
mod history;
mod limits;
mod restarts;
mod sleeping;
mod stops;
mod torture;

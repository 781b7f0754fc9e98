//! Holds a child's thread at each system call, or each instruction.

use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::Process;

/// A child that moves only when told to. Dropping this kills it where it stands.
#[derive(Debug)]
pub struct Tracer {
    process: Process,
    /// None once it has ended.
    thread: Option<Pid>,
}

impl Tracer {
    /// Takes hold of a role that is in [`Cue::await_tracer`](crate::Cue::await_tracer). None where
    /// tracing is forbidden.
    pub fn attach(mut process: Process) -> Option<Self> {
        let thread = Pid::from_raw(process.hear().parse().unwrap());
        ptrace::seize(thread, Options::PTRACE_O_TRACESYSGOOD).ok()?;
        ptrace::interrupt(thread).unwrap();
        let mut tracer = Self { process, thread: Some(thread) };
        assert!(tracer.wait());
        tracer.process.tell("go");
        Some(tracer)
    }

    fn wait(&mut self) -> bool {
        let status = waitpid(self.thread, Some(WaitPidFlag::__WALL)).unwrap();
        if matches!(status, WaitStatus::Exited(..) | WaitStatus::Signaled(..)) {
            self.thread = None;
        }
        self.thread.is_some()
    }

    /// Runs to the next entry to, or return from, a system call. False once the child has ended.
    pub fn run_to_system_call(&mut self) -> bool {
        self.thread.is_some_and(|thread| ptrace::syscall(thread, None).is_ok() && self.wait())
    }

    /// Runs one instruction. False once the child has ended.
    pub fn run_instruction(&mut self) -> bool {
        self.thread.is_some_and(|thread| ptrace::step(thread, None).is_ok() && self.wait())
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.process.id() as i32), Signal::SIGKILL);
        // The process cannot be reaped before its traced thread is.
        while self.thread.is_some() {
            self.wait();
        }
    }
}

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
        let Some(thread) = self.thread else { return false };
        #[cfg(target_arch = "aarch64")]
        if let Some(end) = arm::end_of_retry_loop(thread) {
            return arm::run_to(thread, end, || self.wait());
        }
        ptrace::step(thread, None).is_ok() && self.wait()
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

/// Two kinds of loop start again when they are interrupted, so single steps would never leave them.
#[cfg(target_arch = "aarch64")]
mod arm {
    use nix::sys::ptrace;
    use nix::unistd::Pid;

    const STORE_EXCLUSIVE_MASK: i64 = 0x3fe0_0000;
    const STORE_EXCLUSIVE: i64 = 0x0800_0000;
    const BREAKPOINT: i64 = 0xd420_0000;
    const RETURN_ADDRESS_REGISTER: usize = 30;

    fn is_in_vdso(thread: Pid, address: u64) -> Option<bool> {
        let maps = std::fs::read_to_string(format!("/proc/{thread}/maps")).ok()?;
        let line = maps.lines().find(|line| line.ends_with("[vdso]"))?;
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        let [start, end] = [start, end].map(|hex| u64::from_str_radix(hex, 16));
        Some((start.ok()?..end.ok()?).contains(&address))
    }

    pub fn end_of_retry_loop(thread: Pid) -> Option<u64> {
        let registers = ptrace::getregs(thread).ok()?;
        // An atomic operation's store fails after any trap, and the next instruction branches back.
        if ptrace::read(thread, registers.pc as _).ok()? & STORE_EXCLUSIVE_MASK == STORE_EXCLUSIVE {
            return Some(registers.pc + 8);
        }
        // Reading the clock starts again at each tick of the kernel, which emulated steps cannot outrun.
        is_in_vdso(thread, registers.pc)?.then_some(registers.regs[RETURN_ADDRESS_REGISTER])
    }

    /// `wait` says whether the thread has stopped, rather than ended.
    pub fn run_to(thread: Pid, address: u64, wait: impl FnOnce() -> bool) -> bool {
        let original = ptrace::read(thread, address as _).unwrap();
        ptrace::write(thread, address as _, original & !0xffff_ffff | BREAKPOINT).unwrap();
        let has_stopped = ptrace::cont(thread, None).is_ok() && wait();
        if has_stopped {
            ptrace::write(thread, address as _, original).unwrap();
        }
        has_stopped
    }
}

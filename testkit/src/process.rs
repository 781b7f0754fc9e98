//! A child process that cannot outlive its test.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use crate::{PATIENCE, eventually};

/// A running program, with lines going in and coming out.
#[derive(Debug)]
pub struct Process {
    child: Child,
    lines: Receiver<String>,
    notices: Option<Receiver<String>>,
}

/// Reads on a thread of its own, so that the child never blocks on a full pipe.
fn lines_after(
    marker: &'static str,
    pipe: impl Read + Send + 'static,
    mut log: Option<File>,
) -> Receiver<String> {
    let (found, lines) = mpsc::channel();
    thread::spawn(move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
            if let Some(log) = &mut log {
                log.write_all(&[&line, &b"\n"[..]].concat()).unwrap();
            }
            if let Some((_, line)) = String::from_utf8_lossy(&line).split_once(marker) {
                let _ = found.send(line.to_owned());
            }
        }
    });
    lines
}

#[track_caller]
fn next_line(lines: &Receiver<String>) -> Option<String> {
    match lines.recv_timeout(PATIENCE) {
        Err(RecvTimeoutError::Timeout) => panic!("the child has gone silent"),
        line => line.ok(),
    }
}

impl Process {
    /// Starts a program, and collects both its outputs. If `HIVESYNC_TEST_LOG` names a file, its
    /// standard error is also appended to that.
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_marked(command.stderr(Stdio::piped()), "")
    }

    pub(crate) fn spawn_marked(command: &mut Command, marker: &'static str) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = lines_after(marker, child.stdout.take().unwrap(), None);
        let open = |path| File::options().append(true).create(true).open(path).unwrap();
        let log = std::env::var_os("HIVESYNC_TEST_LOG").map(open);
        let notices = child.stderr.take().map(|pipe| lines_after("", pipe, log));
        Self { child, lines, notices }
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its next line of output.
    #[track_caller]
    pub fn hear(&mut self) -> String {
        next_line(&self.lines).expect("the child ended without a word")
    }

    /// Its next line of output, which must be this one.
    #[track_caller]
    pub fn expect(&mut self, line: &str) {
        assert_eq!(self.hear(), line);
    }

    /// The lines that it has written so far.
    pub fn heard(&mut self) -> Vec<String> {
        self.lines.try_iter().collect()
    }

    /// Its lines of output up to their end.
    #[track_caller]
    pub fn hear_all(&mut self) -> Vec<String> {
        std::iter::from_fn(|| next_line(&self.lines)).collect()
    }

    /// Its next line on standard error, unless that has ended.
    #[track_caller]
    pub fn notice(&mut self) -> Option<String> {
        next_line(self.notices.as_ref()?)
    }

    /// Gives it a line of input.
    pub fn tell(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGSTOP, and returns once every thread has stopped or the process has ended.
    pub fn stop(&self) {
        self.signal(Signal::STOP);
        let options = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        waitid(WaitId::Pid(Pid::from_child(&self.child)), options).unwrap();
    }

    /// Sends SIGCONT.
    pub fn resume(&self) {
        self.signal(Signal::CONT);
    }

    /// Sends SIGKILL, and returns once the process is gone.
    pub fn kill(&mut self) -> ExitStatus {
        // Kept open, since its children may still be reading it.
        let input = self.child.stdin.take();
        self.child.kill().unwrap();
        let status = self.child.wait().unwrap();
        self.child.stdin = input;
        status
    }

    /// Closes its input and waits for it to end.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        drop(self.child.stdin.take());
        eventually("the child ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// As [`Process::wait`]; it must succeed.
    #[track_caller]
    pub fn finish(&mut self) {
        let status = self.wait();
        let notices: Vec<_> = std::iter::from_fn(|| self.notice()).collect();
        assert!(status.success(), "the child ended with {status}: {notices:?}");
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

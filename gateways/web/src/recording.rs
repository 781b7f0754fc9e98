//! The one recording that clients can start and stop. It goes on after its client has left.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Instant, SystemTime};

use hivesync::{Hive, Node};
use hivesync_recording::Pattern;
use hivesync_recording::record::{FileFormat, Layout, Recorder, Report, Settings};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use crate::access::random_text;
use crate::failure::{Code, Failure, Result};
use crate::json::without_nulls;

#[derive(Debug)]
struct Progress {
    path: PathBuf,
    seconds: u64,
    report: Report,
    is_running: bool,
    problem: Option<String>,
}

#[derive(Debug)]
struct Run {
    must_stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

#[derive(Debug)]
pub struct Recording {
    hive: Hive,
    directory: Option<PathBuf>,
    run: Mutex<Option<Run>>,
    /// Of the present recording, or the last one.
    progress: Arc<Mutex<Option<Progress>>>,
}

/// What the recording's thread needs.
struct Job {
    hive: Hive,
    node: Node,
    settings: Settings,
    must_stop: Arc<AtomicBool>,
    progress: Arc<Mutex<Option<Progress>>>,
}

fn failed(error: impl std::fmt::Display) -> Failure {
    Code::Failed.because(error)
}

impl Job {
    fn show(&self, started: Instant, report: Report, ending: Option<anyhow::Result<()>>) {
        *self.progress.lock() = Some(Progress {
            path: self.settings.path.clone(),
            seconds: started.elapsed().as_secs(),
            report,
            is_running: ending.is_none(),
            problem: ending.and_then(|it| it.err()).map(|error| format!("{error:#}")),
        });
    }

    fn run(self, has_started: &mpsc::Sender<anyhow::Result<()>>) {
        let mut recorder = match Recorder::start(&self.node, &self.hive, &self.settings) {
            Ok(recorder) => recorder,
            Err(error) => return drop(has_started.send(Err(error))),
        };
        let started = Instant::now();
        self.show(started, recorder.report(), None);
        let _ = has_started.send(Ok(()));
        let mut take_all = || {
            while !self.must_stop.load(Relaxed) {
                recorder.take()?;
                self.show(started, recorder.report(), None);
                recorder.wait()?;
            }
            recorder.take_rest()
        };
        let taken = take_all();
        let (report, finished) = recorder.finish();
        self.show(started, report, Some(finished.and(taken)));
    }
}

impl Recording {
    pub fn new(hive: &Hive, directory: Option<PathBuf>) -> Self {
        Self { hive: hive.clone(), directory, run: Mutex::default(), progress: Arc::default() }
    }

    pub fn is_possible(&self) -> bool {
        self.directory.is_some()
    }

    /// The gateway names the file, so that no client can choose a path.
    fn new_path(&self) -> Result<PathBuf> {
        let remedy = "the gateway has no folder for recordings; give it `--web-recordings DIR`";
        let directory = self.directory.as_ref().ok_or_else(|| Code::Denied.because(remedy))?;
        std::fs::create_dir_all(directory)
            .map_err(|error| Code::Failed.because(format!("cannot make {directory:?}: {error}")))?;
        let time =
            humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(':', "");
        let path = directory.join(format!("run-{time}.mcap"));
        let another = || directory.join(format!("run-{time}-{}.mcap", &random_text()[..4]));
        Ok(if path.exists() { another() } else { path })
    }

    pub fn start(&self, patterns: &[String]) -> Result<Json> {
        let mut run = self.run.lock();
        if run.as_ref().is_some_and(|run| !run.thread.is_finished()) {
            return Err(Code::Busy.because("the gateway is recording already; stop that first"));
        }
        let settings = Settings {
            patterns: patterns.iter().map(|pattern| Pattern::new(pattern)).collect(),
            excluded: Vec::new(),
            max_messages: None,
            path: self.new_path()?,
            overwrites: false,
            format: FileFormat::Mcap,
            layout: Layout::Whole,
            max_total_bytes: None,
        };
        let node =
            Node::builder(&format!("record-{}", &random_text()[..6])).hive(&self.hive).join()?;
        let must_stop = Arc::<AtomicBool>::default();
        let job = Job {
            hive: self.hive.clone(),
            node,
            settings,
            must_stop: must_stop.clone(),
            progress: self.progress.clone(),
        };
        let (started, has_started) = mpsc::channel();
        let thread = thread::Builder::new().name("web-recording".into());
        let thread = thread.spawn(move || job.run(&started)).map_err(failed)?;
        has_started.recv().map_err(failed)?.map_err(failed)?;
        *run = Some(Run { must_stop, thread });
        Ok(self.status().into())
    }

    /// Waits until the file is whole.
    pub fn stop(&self) -> Result<Json> {
        let mut run = self.run.lock();
        let Run { must_stop, thread } =
            run.take().ok_or_else(|| Code::Absent.because("the gateway is not recording"))?;
        must_stop.store(true, Relaxed);
        thread.join().map_err(|_| Code::Failed.because("the recorder has crashed"))?;
        Ok(self.status().into())
    }

    pub fn status(&self) -> Option<Json> {
        let progress = self.progress.lock();
        let Progress { path, seconds, report, is_running, problem } = progress.as_ref()?;
        Some(without_nulls(json!({
            "running": is_running,
            "file": path.to_string_lossy(),
            "seconds": seconds,
            "messages": report.taken.total(),
            "missed": report.missed,
            "problem": problem,
        })))
    }
}

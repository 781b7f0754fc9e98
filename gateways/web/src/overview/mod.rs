//! The overview: a row for each node, table, topic, parameter and link, here and at every peer.
//! One thread makes it for all clients, and only while any of them looks.

mod rows;
mod surveyor;

use std::sync::{Arc, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use hivesync::{Hive, Node};
use parking_lot::Mutex;

pub use self::rows::{Key, Rows};
use self::surveyor::Surveyor;
use crate::recording::Recording;

/// The rest between two surveys. In a large hive it is longer, so that they take a tenth of a core.
const MIN_REST: Duration = Duration::from_millis(500);
const REST_PER_WORK: u32 = 9;

#[derive(Debug, Default)]
struct Board {
    rows: Option<Arc<Rows>>,
    viewers: usize,
}

#[derive(Debug)]
pub struct Overview {
    board: Arc<Mutex<Board>>,
    thread: Thread,
}

/// Keeps the overview up to date while it lives.
#[derive(Debug)]
pub struct Viewer(Arc<Mutex<Board>>);

fn keep_surveying(board: &Weak<Mutex<Board>>, new_surveyor: impl Fn() -> Surveyor) {
    let mut surveyor = None;
    while let Some(board) = board.upgrade() {
        let mut locked = board.lock();
        if locked.viewers == 0 {
            // Peers then stop sending their reports.
            surveyor = None;
            locked.rows = None;
        }
        let is_wanted = locked.viewers > 0;
        drop(locked);

        let started = Instant::now();
        if is_wanted {
            let rows = surveyor.get_or_insert_with(&new_surveyor).survey();
            board.lock().rows = Some(rows);
        }
        drop(board);
        match is_wanted {
            true => thread::sleep(MIN_REST.max(REST_PER_WORK * started.elapsed())),
            false => thread::park(),
        }
    }
}

impl Overview {
    pub fn start(node: &Node, hive: &Hive, recording: Arc<Recording>) -> std::io::Result<Self> {
        let board = Arc::<Mutex<Board>>::default();
        let weak = Arc::downgrade(&board);
        let node = node.clone();
        let hive = hive.clone();
        let thread = thread::Builder::new().name("web-overview".into()).spawn(move || {
            keep_surveying(&weak, || Surveyor::new(&node, &hive, recording.clone()));
        })?;
        Ok(Self { board, thread: thread.thread().clone() })
    }

    pub fn view(&self) -> Viewer {
        self.board.lock().viewers += 1;
        self.thread.unpark();
        Viewer(self.board.clone())
    }
}

impl Drop for Overview {
    fn drop(&mut self) {
        self.board = Arc::default();
        self.thread.unpark();
    }
}

impl Viewer {
    /// None until the first survey is done.
    pub fn rows(&self) -> Option<Arc<Rows>> {
        self.0.lock().rows.clone()
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        self.0.lock().viewers -= 1;
    }
}

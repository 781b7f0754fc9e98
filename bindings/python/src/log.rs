//! Hands what the engine logs to Python's `logging`.
//!
//! The engine logs without the GIL and within locks, where no Python code may run. So records wait here
//! until a call is about to return.

use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use pyo3::prelude::*;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Further records are dropped until these have been handed over.
const MAX_WAITING: usize = 256;

static WAITING: Mutex<Vec<(Level, String)>> = Mutex::new(Vec::new());
static HAS_WAITING: AtomicBool = AtomicBool::new(false);
/// Held while `logging` runs, and true once Python is exiting. At exit Python ends daemon threads
/// wherever they run Python code, and the process aborts if Rust code is on such a thread's stack.
static IS_EXITING: Mutex<bool> = Mutex::new(false);

struct Queue;

impl<S: Subscriber> Layer<S> for Queue {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let _ = match field.name() {
                "message" => write!(text, "{value:?}"),
                name => write!(text, " {name}={value:?}"),
            };
        });
        let mut waiting = WAITING.lock();
        if waiting.len() < MAX_WAITING {
            waiting.push((*event.metadata().level(), text));
        }
        HAS_WAITING.store(true, Relaxed);
    }
}

#[pyfunction]
fn stop(py: Python<'_>) {
    flush(py);
    py.detach(|| {
        if let Some(mut is_exiting) = IS_EXITING.try_lock_for(Duration::from_secs(1)) {
            *is_exiting = true;
        }
    });
}

pub fn start(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let filter = Targets::new().with_target("hivesync", LevelFilter::INFO);
    // It fails only if the module is initialised twice, and then the first one serves.
    let _ = tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(Queue).with(filter),
    );
    // First, so that its own exit handler runs after ours.
    module.py().import("logging")?;
    module.py().import("atexit")?.call_method1("register", (wrap_pyfunction!(stop, module)?,))?;
    Ok(())
}

/// Gives the logger `hivesync` what waits. No slot may be locked.
#[inline]
pub fn flush(py: Python<'_>) {
    if HAS_WAITING.load(Relaxed)
        && let Err(error) = hand_over(py)
    {
        error.write_unraisable(py, None);
    }
}

#[cold]
fn hand_over(py: Python<'_>) -> PyResult<()> {
    let Some(_running) = IS_EXITING.try_lock().filter(|is_exiting| !**is_exiting) else {
        return Ok(());
    };
    HAS_WAITING.store(false, Relaxed);
    let records = std::mem::take(&mut *WAITING.lock());
    let logger = py.import("logging")?.call_method1("getLogger", ("hivesync",))?;
    for (level, text) in records {
        let method = match level {
            Level::ERROR => "error",
            Level::WARN => "warning",
            _ => "info",
        };
        logger.call_method1(method, ("%s", text))?;
    }
    Ok(())
}

//! The load of a large robot: 100 tables at 1 kHz, and a 1080p camera at 30 Hz.

use std::time::{Duration, Instant};

use anyhow::Result;
use hivesync::data::Image;
use hivesync::{Field, Hive, Node, TableWriter, TypedBulkPublisher, now_ns};

/// How many tables it has.
pub const TABLES: usize = 100;
const FIELDS: usize = 12;
const CYCLE: Duration = Duration::from_millis(1);

const WIDTH: u32 = 1920;
const HEIGHT: u32 = 1080;
const FRAME_BYTES: usize = (WIDTH * HEIGHT * 3) as usize;
const FRAME_PERIOD: Duration = Duration::from_nanos(1_000_000_000 / 30);

/// What a robot has done in one run.
#[derive(Debug, Clone, Copy)]
pub struct Run {
    /// The ticks of all tables.
    pub ticks: u64,
    /// The camera's frames.
    pub frames: u64,
    /// The time of one commit, as the mean of a cycle's. This is the median over the cycles.
    pub commit_p50_ns: f64,
    /// Their 99th percentile.
    pub commit_p99_ns: f64,
}

/// Writers that are idle between their runs.
#[derive(Debug)]
pub struct Robot {
    tables: Vec<(TableWriter, Vec<Field<f64>>)>,
    camera: TypedBulkPublisher<Image>,
    /// Noise, which nothing compresses.
    pixels: Vec<u8>,
}

/// Calls `work` once in each period of `length`. A late call is made up for.
fn repeat(period: Duration, length: Duration, mut work: impl FnMut() -> Result<()>) -> Result<u64> {
    let started = Instant::now();
    let count = length.div_duration_f64(period) as u32;
    for cycle in 0..count {
        std::thread::sleep((period * cycle).saturating_sub(started.elapsed()));
        work()?;
    }
    Ok(count.into())
}

impl Robot {
    /// Each table has a first tick.
    pub fn new(hive: &Hive) -> Result<Self> {
        let node = Node::builder("robot").hive(hive).join()?;
        let names: Vec<_> = (0..FIELDS).map(|index| format!("value{index}")).collect();
        let mut tables = Vec::new();
        for index in 0..TABLES {
            let mut table =
                node.table(&format!("part{index}/state")).fields(names.clone()).create()?;
            let fields = names.iter().map(|name| table.field(name)).collect::<Result<_, _>>()?;
            table.commit()?;
            tables.push((table, fields));
        }
        let mut pixels = vec![0; FRAME_BYTES];
        fastrand::Rng::with_seed(1).fill(&mut pixels);
        let camera = node.bulk("camera").typed_publisher(FRAME_BYTES + 1024)?;
        Ok(Self { tables, camera, pixels })
    }

    /// Every value changes in every tick, in all its digits.
    pub fn run(&mut self, length: Duration) -> Result<Run> {
        let Self { tables, camera, pixels } = self;
        let mut random = fastrand::Rng::with_seed(2);
        let mut commit_ns = Vec::with_capacity(length.div_duration_f64(CYCLE) as usize);
        let control = || {
            for (table, fields) in tables.iter_mut() {
                fields.iter().for_each(|&field| table.set(field, random.f64()));
            }
            let started_ns = now_ns();
            tables.iter_mut().try_for_each(|(table, _)| table.commit().map(drop))?;
            commit_ns.push((now_ns() - started_ns) as f64 / TABLES as f64);
            Ok(())
        };
        let mut image = Image::default();
        (image.width, image.height, image.step, image.encoding) =
            (WIDTH, HEIGHT, 3 * WIDTH, "rgb8".into());
        let expose = || {
            let mut frame = camera.loan(&image, FRAME_BYTES)?;
            frame.copy_from_slice(pixels);
            Ok(frame.publish()?)
        };
        let (cycles, frames) = std::thread::scope(|scope| {
            let frames = scope.spawn(|| repeat(FRAME_PERIOD, length, expose));
            (repeat(CYCLE, length, control), frames.join().expect("the camera does not panic"))
        });
        commit_ns.sort_by(f64::total_cmp);
        let percentile =
            |part: usize| commit_ns.get(commit_ns.len() * part / 100).copied().unwrap_or(0.0);
        Ok(Run {
            ticks: cycles? * TABLES as u64,
            frames: frames?,
            commit_p50_ns: percentile(50),
            commit_p99_ns: percentile(99),
        })
    }
}

//! Measures an event store: how fast it takes events durably, and what its size does to a query.

use std::fs;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use hivesync::policy::events::{Archive, Draft, Event, Events, Filter, Outcome, Store};
use hivesync::{Hive, Node, SecretKey};
use serde::Serialize;

use crate::links::TIMEOUT;
use crate::median;

/// The fewest events that it measures with.
pub const MIN_EVENTS: usize = 10 * AUTHORS;
const AUTHORS: usize = 100;
const KINDS: usize = 10;
/// So many events share each value of the tag.
const MISSION: usize = 20;
const ROUNDS: usize = 100;
const QUERIES: usize = 20;
const QUERIED: [(&str, [&str; 2]); 3] = [
    ("tag", ["query_tag", "search_tag"]),
    ("kind", ["query_kind", "search_kind"]),
    ("author", ["query_author", "search_author"]),
];

/// One figure, and its ratio to what it is held against.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    /// What was measured.
    pub name: &'static str,
    /// The median over the rounds.
    pub value: f64,
    /// Of both values.
    pub unit: &'static str,
    /// What it is held against.
    pub against: &'static str,
    /// That one's median.
    pub against_value: f64,
    /// The median of the rounds' ratios.
    pub ratio: f64,
}

fn row(name: &'static str, unit: &'static str, against: &'static str, rounds: &[[f64; 2]]) -> Row {
    let [value, against_value] =
        [0, 1].map(|side| median(rounds.iter().map(|it| it[side]).collect()).round());
    let ratio = median(rounds.iter().map(|[own, other]| own / other).collect());
    Row { name, value, unit, against, against_value, ratio: (ratio * 1000.0).round() / 1000.0 }
}

/// Gives each core an equal part of `0..count`.
fn on_all_cores<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let share = count.div_ceil(std::thread::available_parallelism().map_or(1, usize::from));
    std::thread::scope(|scope| {
        let work = &work;
        let part = |start| {
            scope.spawn(move || (start..count.min(start + share)).map(work).collect::<Vec<_>>())
        };
        let threads: Vec<_> = (0..count).step_by(share).map(part).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap_or_default()).collect()
    })
}

fn per_second<T>(count: usize, work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let started = Instant::now();
    black_box(work()?);
    Ok(count as f64 / started.elapsed().as_secs_f64())
}

struct Filler {
    events: Events,
    authors: Vec<SecretKey>,
    /// Each event's time.
    times: Vec<std::time::SystemTime>,
    rounds: Vec<[f64; 2]>,
}

impl Filler {
    /// Signs some events, and times verifying them bare and publishing them.
    fn round(&mut self, count: usize) -> Result<()> {
        let first = self.times.len();
        let authors = &self.authors;
        let sign = |index: usize| {
            let number = first + index;
            let draft = Draft::new((number % KINDS) as u16, [number as u8; 100]);
            draft.tag("mission", [(number / MISSION).to_string()]).sign(&authors[number % AUTHORS])
        };
        let batch = on_all_cores(count, sign).into_iter().collect::<Result<Vec<Event>, _>>()?;
        let mut times: Vec<_> = batch.iter().map(Event::created_at).collect();
        times.sort();
        self.times.extend(times);
        let verify = |index: usize| {
            batch[index].author().verifies(batch[index].id().as_bytes(), batch[index].signature())
        };
        let bare = per_second(count, || Ok(on_all_cores(count, verify)))?;
        let durable = per_second(count, || {
            for receipt in self.events.publish_all_signed(&batch, TIMEOUT)? {
                ensure!(receipt?.outcome == Outcome::Stored, "an event was not stored");
            }
            Ok(())
        })?;
        self.rounds.push([durable, bare]);
        Ok(())
    }

    /// A query that finds about as much among the first `size` events, whatever that is.
    fn query(&self, field: &str, size: usize, random: &mut fastrand::Rng) -> Filter {
        let stretch = |filter: Filter, start: usize, len: usize| {
            filter.since(self.times[start]).until(self.times[start + len - 1])
        };
        match field {
            "tag" => Filter::new().tag("mission", &random.usize(..size / MISSION).to_string()),
            "kind" => stretch(
                Filter::new().kind(random.u16(..KINDS as u16)),
                random.usize(..=size - 10 * KINDS),
                10 * KINDS,
            ),
            _ => {
                let key = self.authors[random.usize(..AUTHORS)].public();
                let len = (10 * AUTHORS).min(self.times.len() / 10);
                stretch(
                    Filter::new().author_prefix(&key.as_bytes()[..16]),
                    random.usize(..=size - len),
                    len,
                )
            }
        }
    }
}

fn nanoseconds_each(archive: &Archive, filters: Vec<Filter>, verifies: bool) -> Result<f64> {
    let find = |filter| match verifies {
        true => archive.query([filter])?.map(|event| event.map(|_| 1)).sum(),
        false => archive.count([filter]),
    };
    let rate = per_second(filters.len(), || {
        let found = filters.into_iter().map(find).sum::<Result<u64, _>>()?;
        ensure!(found > 0, "the queries have found nothing");
        Ok(())
    });
    Ok(1e9 / rate?)
}

fn copy_files(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let entry = entry?;
        Ok(fs::copy(entry.path(), to.join(entry.file_name())).map(drop)?)
    })
}

/// Fills a store in `directory` with `count` events, and compares it with itself at a tenth of that.
/// It stops early, with no rows, once `interrupted` holds.
pub fn measure(
    hive: &Hive,
    directory: &Path,
    count: usize,
    interrupted: impl Fn() -> bool,
) -> Result<Vec<Row>> {
    let [big, small] = ["big", "small"].map(|name| directory.join(name));
    let step = count.max(MIN_EVENTS) / ROUNDS;
    let authors = (0..AUTHORS).map(|_| SecretKey::generate()).collect::<Result<_, _>>()?;
    let events = Node::builder("filler").hive(hive).join()?.events();
    let mut filler = Filler { events, authors, times: Vec::new(), rounds: Vec::new() };
    for rounds in [ROUNDS / 10, ROUNDS - ROUNDS / 10] {
        let store = Store::builder(&big).hive(hive).start()?;
        for _ in 0..rounds {
            if interrupted() {
                return Ok(Vec::new());
            }
            filler.round(step)?;
        }
        drop(store);
        if !small.exists() {
            copy_files(&big, &small)?;
        }
    }
    let mut rows = vec![row("ingest", "events/s", "bare verification", &filler.rounds)];
    let archives =
        [(Archive::open(&big)?, ROUNDS * step), (Archive::open(&small)?, ROUNDS * step / 10)];
    let mut random = fastrand::Rng::with_seed(1);
    for (field, names) in QUERIED {
        // A query gives its events, verified. A search only finds them, and shows what the size costs.
        for (name, verifies) in names.into_iter().zip([true, false]) {
            let mut time = |(archive, size): &(Archive, usize)| {
                let filters = (0..QUERIES).map(|_| filler.query(field, *size, &mut random));
                nanoseconds_each(archive, filters.collect(), verifies)
            };
            let rounds = (0..ROUNDS).map(|_| Ok([time(&archives[0])?, time(&archives[1])?]));
            rows.push(row(
                name,
                "ns",
                "a tenth of the events",
                &rounds.collect::<Result<Vec<_>>>()?,
            ));
        }
    }
    let bytes =
        fs::read_dir(&big)?.map(|entry| Ok(entry?.metadata()?.len())).sum::<Result<u64>>()?;
    let event = archives[0]
        .0
        .query_newest([Filter::new()])?
        .next()
        .transpose()?
        .map_or(0, |it| it.as_bytes().len());
    rows.push(row(
        "disk",
        "bytes",
        "the event itself",
        &[[bytes as f64 / filler.times.len() as f64, event as f64]],
    ));
    Ok(rows)
}

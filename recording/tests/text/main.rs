//! Reading text files, as tools and people write them.

mod headers;
mod limits;
mod mutation;
mod samples;
mod signals;
mod stream;
mod times;
mod types;

use std::fs::{self, File};
use std::path::Path;

use anyhow::Result;
use hivesync::FieldSpec;
use hivesync_recording::stream::{Body, Content, Message, Need, Reader, Summary};
use hivesync_recording::text::{self, Hints, Needs};

const MS: i64 = 1_000_000;

/// All that a file gives.
#[derive(Debug)]
struct Played {
    summary: Summary,
    messages: Vec<Message>,
}

impl Played {
    fn fields(&self) -> &[FieldSpec] {
        let Content::Rows(fields) = &self.summary.streams[0].content else { panic!("no table") };
        fields
    }

    fn names(&self) -> Vec<&str> {
        self.fields().iter().map(FieldSpec::name).collect()
    }

    /// Each tick's values, with commas between them.
    fn rows(&self) -> Vec<String> {
        let row = |message: &Message| {
            let Body::Row(row) = &message.body else { panic!("no row") };
            row.numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
        };
        self.messages.iter().map(row).collect()
    }

    /// When each tick is played, in milliseconds from the start.
    fn due_ms(&self) -> Vec<i64> {
        self.messages.iter().map(|it| (it.log_ns - self.summary.start_ns) / MS).collect()
    }

    #[track_caller]
    fn says(&self, words: &str) {
        let notices = &self.summary.notices;
        assert!(notices.iter().any(|it| it.contains(words)), "{words:?} is not in {notices:#?}");
    }
}

fn open(path: &Path, hints: &Hints, needs: Needs) -> Result<(Summary, Box<dyn Reader>)> {
    text::open(File::open(path).unwrap(), path, hints, needs)
}

/// Plays a file, and checks what holds for every file that is accepted.
fn play_file(path: &Path, hints: &Hints, needs: Needs) -> Result<Played> {
    let (summary, mut reader) = open(path, hints, needs)?;
    reader.seek(summary.start_ns, &[Need::Following]).unwrap();
    let messages: Vec<_> = std::iter::from_fn(|| reader.next().unwrap()).collect();
    assert_eq!(messages.len() as u64, summary.streams[0].messages);
    assert!(messages.is_sorted_by_key(|message| message.log_ns));
    assert_eq!(messages[0].log_ns, summary.start_ns);
    assert_eq!(messages[messages.len() - 1].log_ns, summary.end_ns);
    Ok(Played { summary, messages })
}

fn try_play(bytes: impl AsRef<[u8]>, hints: &Hints, needs: Needs) -> Result<Played> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    play_file(file.path(), hints, needs)
}

#[track_caller]
fn play_with(text: &str, hints: &Hints) -> Played {
    match try_play(text, hints, Needs::default()) {
        Ok(played) => played,
        Err(error) => panic!("{error:#}\n{text}"),
    }
}

#[track_caller]
fn play(text: &str) -> Played {
    play_with(text, &Hints::default())
}

fn at_rate(rate: f64) -> Needs {
    Needs { rate: Some(rate), ..Needs::default() }
}

fn time_column(column: &str) -> Hints {
    Hints { time: Some(column.into()), ..Hints::default() }
}

/// Asserts that the text is refused with an error that has all these words.
#[track_caller]
fn assert_refused(text: &str, words: &[&str]) {
    let Err(error) = try_play(text, &Hints::default(), Needs::default()) else {
        panic!("it was accepted:\n{text:.500}");
    };
    let error = format!("{error:#}");
    assert!(words.iter().all(|word| error.contains(word)), "{words:?} are not in {error:?}");
}

/// A header, unless it is empty, and six rows.
fn six_rows(header: &str, row: impl Fn(i64) -> String) -> String {
    let header = (!header.is_empty()).then(|| header.to_owned());
    header.into_iter().chain((0..6).map(row)).map(|line| line + "\n").collect()
}

/// When six rows are due that are this far apart.
fn every_ms(step: i64) -> Vec<i64> {
    (0..6).map(|row| row * step).collect()
}

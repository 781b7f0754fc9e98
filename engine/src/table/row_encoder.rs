//! Makes frames from any series of rows, for a receiver that wants fewer ticks or fewer fields.

use std::collections::BTreeSet;
use std::ops::Range;

use hivesync_codec::table::{Catalog, ChangeMask, Encoder};

use super::row::{Fields, Row};

/// A frame can lead at most this many ticks ahead, since it has only the low 24 bits of its tick.
const MAX_TICKS_AHEAD: u64 = (1 << 23) - 1;

/// Encodes the rows that it is given, each as its difference from the one before. Where a
/// [`FrameReader`](crate::dynamic::FrameReader) gives every tick of a whole table, this lets the
/// caller choose the ticks and the fields. `docs/formats.md` specifies the frames.
///
/// ```
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("gateway");
/// # node.table("arm/joints").fields(["shoulder", "elbow"]).create()?.commit()?;
/// let mut encoder = hivesync::dynamic::RowEncoder::of_fields(["elbow"]);
/// let mut joints = node.watch("arm/joints")?;
/// let tick = joints.snapshot()?;
///
/// let mut frames = Vec::new();
/// encoder.encode(tick.tick(), &tick.to_row(), |frame| frames.push(frame.to_vec()));
/// assert_eq!(frames.len(), 2); // a CATALOG and a BASELINE
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct RowEncoder {
    /// None stands for all.
    wanted: Option<BTreeSet<String>>,
    receiver: Option<Receiver>,
    image: Vec<u32>,
    frame: Vec<u8>,
}

/// What the receiver has been sent.
#[derive(Debug)]
struct Receiver {
    /// All the fields of the last row.
    fields: Fields,
    /// Where the wanted ones lie in such a row.
    words: Vec<Range<usize>>,
    encoder: Encoder,
    changes: ChangeMask,
    tick: u64,
}

fn copy_words(row: &Row, words: &[Range<usize>], image: &mut Vec<u32>) {
    image.clear();
    words.iter().for_each(|range| image.extend_from_slice(&row.image[range.clone()]));
}

impl RowEncoder {
    /// An encoder of every field.
    pub fn new() -> Self {
        Self::default()
    }

    /// An encoder of those of these fields that a row has. `pose` also stands for `pose.x`.
    pub fn of_fields(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { wanted: Some(names.into_iter().map(Into::into).collect()), ..Self::default() }
    }

    /// Whether it encodes the field of this name.
    pub fn wants(&self, field: &str) -> bool {
        let mut structs = field.match_indices('.').map(|(end, _)| &field[..end]);
        let Some(wanted) = &self.wanted else { return true };
        wanted.contains(field) || structs.any(|name| wanted.contains(name))
    }

    /// Hands over the frames that bring the receiver to `row`. That is one SYNC frame, or a CATALOG
    /// and a BASELINE if the row is the first, has other fields, or does not follow the last one.
    pub fn encode(&mut self, tick: u64, row: &Row, mut each: impl FnMut(&[u8])) {
        self.frame.clear();
        let follows = |receiver: &&mut Receiver| {
            let ahead = tick.wrapping_sub(receiver.tick);
            (1..=MAX_TICKS_AHEAD).contains(&ahead) && receiver.fields == row.fields
        };
        let Some(receiver) = self.receiver.as_mut().filter(follows) else {
            return self.start(tick, row, each);
        };
        copy_words(row, &receiver.words, &mut self.image);
        receiver.changes.mark_differences(receiver.encoder.held(), &self.image);
        receiver.encoder.write_sync(tick, &self.image, receiver.changes.take(), &mut self.frame);
        receiver.tick = tick;
        // A clone of the row's own fields is quicker to compare than an equal list.
        receiver.fields = row.fields.clone();
        each(&self.frame);
    }

    fn start(&mut self, tick: u64, row: &Row, mut each: impl FnMut(&[u8])) {
        let whole = row.fields.catalog();
        let wanted = |index: &usize| self.wants(row.fields[*index].name());
        let indexes: Vec<_> = (0..row.fields.len()).filter(wanted).collect();
        let catalog = if indexes.len() == row.fields.len() {
            whole.clone()
        } else {
            let fields = indexes.iter().map(|&index| row.fields[index].clone());
            Catalog::new(whole.encoding(), fields).expect("the fields are part of a table")
        };
        let words: Vec<_> = indexes.iter().map(|&index| whole.words_of(index)).collect();
        copy_words(row, &words, &mut self.image);
        // A row may have been rounded already, and must not be off by a second half resolution.
        let encoder = Encoder::new(catalog, tick, &self.image).lossless();
        encoder.catalog().write_frame(tick, &mut self.frame);
        each(&self.frame);
        self.frame.clear();
        encoder.state().write_baseline(&mut self.frame);
        each(&self.frame);
        let changes = ChangeMask::new(self.image.len());
        self.receiver =
            Some(Receiver { fields: row.fields.clone(), words, encoder, changes, tick });
    }
}

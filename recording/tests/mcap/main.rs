//! Reading MCAP files that the `mcap` crate has written.

use std::collections::BTreeMap;
use std::io::{Cursor, Write};

use anyhow::Result;
use hivesync_recording::stream::{Body, Message, Need, StreamKind};
use hivesync_recording::{Hints, Needs, Recording};
use hivesync_testkit::{hostile, setting};
use mcap::records::{MessageHeader, op};
use mcap::{Compression, WriteOptions};

fn open(bytes: &[u8]) -> Result<Recording> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(bytes)?;
    Recording::open(&[file.path().into()], &Hints::default(), Needs::default())
}

fn refusal(bytes: &[u8]) -> String {
    format!("{:#}", open(bytes).unwrap_err())
}

/// `gain` has one message at the start. `frames` then has one a nanosecond, each in its own chunk.
fn frames(compression: Option<Compression>, count: u8, frame_bytes: usize) -> Vec<u8> {
    let options = WriteOptions::new().compression(compression).chunk_size(Some(1));
    let mut writer = options.create(Cursor::new(Vec::new())).unwrap();
    let [gain, frames] =
        ["gain", "frames"].map(|it| writer.add_channel(0, it, "raw", &BTreeMap::new()).unwrap());
    for number in 0..=count {
        let (channel_id, len) = if number == 0 { (gain, 1) } else { (frames, frame_bytes) };
        let header =
            MessageHeader { channel_id, sequence: 0, log_time: number.into(), publish_time: 0 };
        writer.write_to_known_channel(&header, &vec![number; len]).unwrap();
    }
    writer.finish().unwrap();
    writer.into_inner().into_inner()
}

fn first_byte(message: &Message) -> u8 {
    let Body::Bytes { bytes, .. } = &message.body else { panic!("{message:?}") };
    bytes[0]
}

/// Where the chunk with the frame of this number starts.
fn chunk_offset(bytes: &[u8], number: u64) -> usize {
    let chunks = mcap::Summary::read(bytes).unwrap().unwrap().chunk_indexes;
    chunks.iter().find(|it| it.message_start_time == number).unwrap().chunk_start_offset as usize
}

#[test]
fn files_of_every_layout_are_read_and_damaged_ones_cause_no_panic() {
    let seeds = setting("HIVESYNC_TEST_SCRIPTS", 2000);
    let mut accepted = 0;
    for seed in 0..seeds {
        let mut random = fastrand::Rng::with_seed(seed);
        let script: Vec<_> = (0..120).map(|_| random.u8(..)).collect();
        let outcome = std::panic::catch_unwind(|| hostile::mcap_file(&script));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("seed {seed}")));
    }
    // Otherwise the damage is too slight or too heavy to show anything.
    assert!((seeds / 10..seeds * 9 / 10).contains(&accepted), "{accepted} were accepted");
}

#[test]
fn a_seek_in_a_large_file_reads_only_the_chunks_that_it_needs() {
    let mut bytes = frames(None, 20, 1 << 20);
    let damaged = chunk_offset(&bytes, 10) + 1000;
    bytes[damaged] ^= 1;
    let mut recording = open(&bytes).unwrap();
    let needs = [Need::LastAndFollowing, Need::Following];
    assert_eq!(recording.seek(15, &needs).unwrap().iter().map(first_byte).collect::<Vec<_>>(), [0]);
    let rest = std::iter::from_fn(|| recording.next_message().unwrap());
    assert_eq!(rest.map(|it| first_byte(&it)).collect::<Vec<_>>(), [15, 16, 17, 18, 19, 20]);

    recording.seek(5, &needs).unwrap();
    let error = std::iter::repeat_with(|| recording.next_message()).find_map(Result::err).unwrap();
    assert!(format!("{error:#}").contains("damaged at byte"), "{error:#}");
}

#[test]
fn memory_does_not_grow_with_the_number_of_messages() {
    let mut recording = open(&frames(Some(Compression::Zstd), 250, 200_000)).unwrap();
    let mut count = 0;
    let memory = allocation_counter::measure(|| {
        recording.seek(0, &[Need::Following; 2]).unwrap();
        count = std::iter::from_fn(|| recording.next_message().unwrap()).count();
    });
    assert!(count == 251 && memory.bytes_max < 1_000_000, "{count}: {memory:?}");
}

#[test]
fn a_file_that_is_cut_anywhere_gives_its_whole_chunks() {
    let bytes = frames(Some(Compression::Lz4), 3, 100);
    let mut counts = Vec::new();
    for len in mcap::MAGIC.len()..bytes.len() {
        let recording = open(&bytes[..len]).unwrap();
        let count: u64 = recording.streams().iter().map(|stream| stream.messages).sum();
        assert!(count == 4 || recording.notices().any(|it| it.1.contains("cut short")), "{len}");
        counts.push(count);
    }
    counts.dedup();
    assert_eq!(counts, [0, 1, 2, 3, 4]);

    // After a power cut, the file's length may be ahead of its data.
    let mut zeroed = bytes.clone();
    zeroed[chunk_offset(&bytes, 3)..].fill(0);
    assert_eq!(open(&zeroed).unwrap().streams()[1].messages, 2);
}

#[test]
fn a_small_file_is_checked_whole_and_its_large_samples_are_bulk() {
    let mut bytes = frames(None, 2, 70_000);
    assert_eq!(open(&bytes).unwrap().streams()[1].kind, StreamKind::Bulk);
    let damaged = chunk_offset(&bytes, 2) + 1000;
    bytes[damaged] ^= 1;
    assert!(refusal(&bytes).contains("`mcap recover`"));
    // With its summary it is not cut short, whatever a record's header says.
    let header = chunk_offset(&bytes, 1);
    bytes[header..][..9].fill(0);
    assert!(refusal(&bytes).contains(&format!("damaged at byte {header}")));
}

#[test]
fn sizes_and_expansion_are_refused_from_the_headers() {
    let bytes = frames(Some(Compression::Zstd), 1, 100);
    let body = chunk_offset(&bytes, 1) + 9;
    let changed = |at: usize, new: &[u8]| {
        let mut bytes = bytes.clone();
        bytes[body + at..][..new.len()].copy_from_slice(new);
        refusal(&bytes)
    };
    assert!(changed(16, &(1_u64 << 40).to_le_bytes()).contains("past the limit of 268435456"));
    assert!(changed(16, &10_u64.to_le_bytes()).contains("damaged at byte"));
    assert!(changed(32, b"brot").contains("\"brot\", and only zstd and lz4"));

    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(&[mcap::MAGIC, &[op::SCHEMA], &(1_u64 << 30).to_le_bytes()].concat()).unwrap();
    file.as_file().set_len(1 << 31).unwrap();
    let error = Recording::open(&[file.path().into()], &Hints::default(), Needs::default());
    assert!(format!("{:#}", error.unwrap_err()).contains("past the limit of 67108864"));
}

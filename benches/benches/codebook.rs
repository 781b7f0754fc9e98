//! Bytes a line with a learned codebook, beside zstd with and without a trained dictionary.
//!
//! `cargo bench --bench codebook -- TRAINING_FILE TEST_FILE` learns from the lines of the first file,
//! and encodes each line of the second by itself.

use std::fs;

use hivesync::stf::{self, Codebook, Term};
use zstd::bulk::{Compressor, Decompressor};
use zstd::zstd_safe::CParameter;

/// Every zstd frame starts with the same four bytes, which a sender could leave out.
const MAGIC_BYTES: usize = 4;
const LEVEL: i32 = 19;
const DICTIONARY_SIZES: [usize; 5] = [2 << 10, 8 << 10, 32 << 10, 112 << 10, 512 << 10];

struct Row {
    way: &'static str,
    bytes: usize,
    shared_bytes: usize,
}

fn with_codebook(training: &[&str], lines: &[&str]) -> Row {
    let codebook = Codebook::learn(training.iter().copied());
    let encoded: Vec<_> =
        lines.iter().map(|line| codebook.abbreviate(line).to_bytes().unwrap()).collect();
    for (bytes, line) in encoded.iter().zip(lines) {
        assert_eq!(codebook.expand(&Term::parse(bytes).unwrap()).unwrap(), *line);
    }
    let shared_bytes = stf::to_bytes(&Vec::from_iter(codebook.patterns())).unwrap().len();
    Row { way: "codebook", bytes: encoded.iter().map(Vec::len).sum(), shared_bytes }
}

/// A frame keeps its dictionary's id, as a reference keeps its codebook's hash. A line that would
/// grow counts as itself and one byte.
fn with_zstd(way: &'static str, dictionary: &[u8], lines: &[&str]) -> Row {
    let mut compressor = Compressor::with_dictionary(LEVEL, dictionary).unwrap();
    compressor.set_parameter(CParameter::ContentSizeFlag(false)).unwrap();
    let frames: Vec<_> =
        lines.iter().map(|line| compressor.compress(line.as_bytes()).unwrap()).collect();
    let mut decompressor = Decompressor::with_dictionary(dictionary).unwrap();
    let mut bytes = 0;
    for (frame, line) in frames.iter().zip(lines) {
        assert_eq!(decompressor.decompress(frame, line.len()).unwrap(), line.as_bytes());
        bytes += (frame.len() - MAGIC_BYTES).min(line.len() + 1);
    }
    Row { way, bytes, shared_bytes: dictionary.len() }
}

/// The size of dictionary that does best on the test lines themselves.
fn with_best_dictionary(training: &[&str], lines: &[&str]) -> Option<Row> {
    let dictionaries =
        DICTIONARY_SIZES.iter().filter_map(|&size| zstd::dict::from_samples(training, size).ok());
    dictionaries.map(|it| with_zstd("zstd, dictionary", &it, lines)).min_by_key(|row| row.bytes)
}

fn main() {
    let paths: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    let [training, test] = &paths[..] else {
        return eprintln!("give a file to learn from and a file to encode, by their full paths");
    };
    let [training, test] = [training, test].map(|path| fs::read_to_string(path).expect(path));
    let [training, lines] = [&training, &test].map(|text| Vec::from_iter(text.lines()));
    let plain = lines.iter().map(|line| line.len()).sum();
    let rows = [
        Some(Row { way: "plain", bytes: plain, shared_bytes: 0 }),
        Some(with_zstd("zstd", &[], &lines)),
        with_best_dictionary(&training, &lines),
        Some(with_codebook(&training, &lines)),
    ];
    println!("learned from {} lines, and encoded {}", training.len(), lines.len());
    println!("{:18}{:>14}{:>14}", "", "bytes a line", "shared bytes");
    for Row { way, bytes, shared_bytes } in rows.into_iter().flatten() {
        let bytes = bytes as f64 / lines.len() as f64;
        println!("{way:18}{bytes:14.1}{shared_bytes:14}");
    }
}

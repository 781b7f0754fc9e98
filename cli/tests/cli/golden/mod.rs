//! What each released version of a format has written must still read. The files are in `cli/tests/golden`.
//!
//! Each test says how its files were made. `HIVESYNC_BLESS=1` makes those that are missing, and never
//! changes one: a new version of a format gets new files beside the old.

mod documents;
mod frames;
mod link;
mod link_extensions;
mod memory;
mod state;
mod stored;
mod typed;

use std::fs;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// Longer files are mostly zeros, and are kept compressed.
const MAX_PLAIN_BYTES: usize = 8 << 10;

fn path(name: &str, make: impl FnOnce(&Path)) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden").join(name);
    if !path.exists() && std::env::var_os("HIVESYNC_BLESS").is_some() {
        make(&path);
    }
    path
}

/// A file with one record a line, in hex.
fn records(name: &str, make: impl FnOnce() -> Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let lines = || make().iter().map(|it| hex::encode(it) + "\n").collect::<String>();
    let text = fs::read_to_string(path(name, |path| fs::write(path, lines()).unwrap())).unwrap();
    text.lines().map(|line| hex::decode(line).unwrap()).collect()
}

fn files(directory: &Path) -> impl Iterator<Item = (String, Vec<u8>)> {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    let files = entries.filter(|entry| entry.path().is_file());
    files.map(|file| (file.file_name().into_string().unwrap(), fs::read(file.path()).unwrap()))
}

/// Copies a folder into `target`. `make` leaves the originals in the directory that it returns.
fn unpack<T>(name: &str, target: &Path, make: impl FnOnce() -> (T, PathBuf)) {
    let pack = |path: &Path| {
        let (_owner, originals) = make();
        fs::create_dir(path).unwrap();
        for (name, bytes) in files(&originals) {
            match bytes.len() {
                ..=MAX_PLAIN_BYTES => fs::write(path.join(name), bytes),
                _ => fs::write(path.join(name + ".zst"), zstd::encode_all(&bytes[..], 19).unwrap()),
            }
            .unwrap();
        }
    };
    fs::DirBuilder::new().recursive(true).mode(0o700).create(target).unwrap();
    for (name, bytes) in files(&path(name, pack)) {
        let (path, bytes) = match name.strip_suffix(".zst") {
            Some(name) => (target.join(name), zstd::decode_all(&bytes[..]).unwrap()),
            None => (target.join(name), bytes),
        };
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(path, PermissionsExt::from_mode(0o600)).unwrap();
    }
}

fn written(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes);
    bytes
}

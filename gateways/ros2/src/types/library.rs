//! The definitions that this host has: in given folders, in ROS installations, and built in.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use hivesync::limits::MAX_SCHEMA_BYTES;

use super::definition::{Definition, TypeDescription};
use super::{builtin, msg_file};
use crate::names::split_type;

/// How far below a given folder packages are looked for.
const MAX_DEPTH: usize = 8;
const MAX_FOLDERS: usize = 100_000;

#[derive(Debug, Default)]
pub struct Library {
    /// The folder of each package that was found in the given folders.
    packages: HashMap<String, PathBuf>,
    /// ROS installations, each with a folder `share`.
    prefixes: Vec<PathBuf>,
}

/// Comments may be in any 8-bit encoding, and Windows tools write UTF-16 after a byte-order mark.
fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_SCHEMA_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_SCHEMA_BYTES, "it is past the limit of {MAX_SCHEMA_BYTES} bytes");
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
    };
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into(),
    };
    Ok(text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The name in the package's manifest, or else that of its folder.
fn package_name(folder: &Path) -> Option<String> {
    let manifest = read_text(&folder.join("package.xml")).unwrap_or_default();
    match manifest.split_once("<name>").and_then(|(_, rest)| rest.split_once("</name>")) {
        Some((name, _)) => Some(name.trim().into()),
        None => Some(folder.file_name()?.to_str()?.into()),
    }
}

impl Library {
    /// A package is a folder with `msg` or `srv` in it, anywhere in `folders`.
    pub fn new(folders: &[PathBuf], prefixes: &[PathBuf]) -> Result<Self> {
        let mut library = Self { packages: HashMap::new(), prefixes: prefixes.to_vec() };
        for folder in folders {
            let found = library.add_packages(folder);
            found.with_context(|| format!("cannot take types from {folder:?}"))?;
        }
        Ok(library)
    }

    fn add_packages(&mut self, top: &Path) -> Result<()> {
        let mut top = top.canonicalize()?;
        if top.ends_with("msg") || top.ends_with("srv") {
            top.pop();
        }
        let mut has_package = false;
        let mut waiting = vec![(top, 0)];
        for _ in 0..MAX_FOLDERS {
            let Some((folder, depth)) = waiting.pop() else {
                ensure!(has_package, "it has no files such as my_package/msg/MyType.msg");
                return Ok(());
            };
            if folder.join("msg").is_dir() || folder.join("srv").is_dir() {
                has_package = true;
                if let Some(name) = package_name(&folder) {
                    self.packages.entry(name).or_insert(folder);
                }
            } else if depth < MAX_DEPTH && !folder.join("COLCON_IGNORE").exists() {
                // An installed package has such folders for its headers and Python modules too.
                let is_skipped =
                    |name: &str| name.starts_with('.') || ["include", "lib"].contains(&name);
                let entries = fs::read_dir(&folder).into_iter().flatten().flatten();
                let entries = entries.filter(|it| !is_skipped(&it.file_name().to_string_lossy()));
                let folders = entries.map(|entry| entry.path()).filter(|path| path.is_dir());
                waiting.extend(folders.map(|folder| (folder, depth + 1)));
            }
        }
        bail!("it has over {MAX_FOLDERS} folders; give one that is nearer to the packages")
    }

    fn definition(&self, type_name: &str) -> Result<Definition> {
        let parts =
            split_type(type_name).with_context(|| format!("{type_name:?} names no type"))?;
        let (package, kind) = (parts.package, parts.kind);
        let interface = match kind {
            "srv" => parts.name.rsplit_once('_').map_or(parts.name, |halves| halves.0),
            _ => parts.name,
        };
        let file = format!("{kind}/{interface}.{kind}");
        let installed = self.prefixes.iter().map(|prefix| prefix.join("share").join(package));
        let folders = self.packages.get(package).cloned().into_iter().chain(installed);
        if let Some(path) = folders.map(|folder| folder.join(&file)).find(|path| path.is_file()) {
            let definition = read_text(&path).and_then(|text| msg_file::parse(type_name, &text));
            return definition.with_context(|| format!("cannot read {path:?}"));
        }
        match builtin::file(&format!("{package}/{kind}/{interface}")) {
            Some(text) => msg_file::parse(type_name, &text),
            None => bail!("{package}/{file} was not found"),
        }
    }

    pub fn describe(&self, type_name: &str) -> Result<TypeDescription> {
        TypeDescription::gather(self.definition(type_name)?, |name| self.definition(name))
    }
}

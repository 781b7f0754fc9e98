//! Keeps a node's parameters on disk, so that they survive a reboot and a power cut.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use hivesync_codec::data::Datum;

use super::file::{FileEntry, ParamFile};
use super::rules::{Accepted, Declared};
use crate::disk::{replace, with_suffix};
use crate::limits::MAX_PARAM_FILE_BYTES;
use crate::membership::Core;
use crate::name::NameKind;

#[derive(Debug)]
pub(super) struct Store {
    /// None if there is no state directory.
    path: Option<PathBuf>,
    /// The file as it was last read or written.
    file: Option<ParamFile>,
}

fn state_directory(core: &Core) -> Option<PathBuf> {
    match &core.state_directory {
        // Absolute, so that the program may change its working directory.
        Some(directory) => std::path::absolute(directory).ok(),
        None => crate::state_directory(),
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Ok(metadata) if !metadata.is_file() => return Err(io::Error::other("it is not a file")),
        _ => _ = File::open(path)?.take(MAX_PARAM_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?,
    }
    Ok(bytes)
}

impl Store {
    pub fn of(core: &Core) -> Self {
        // A simulation in a hive of another name must not retune the real robot.
        let hive = core.member.hive().origin().name;
        let is_named = hive != "default" && NameKind::Hive.check(&hive).is_ok();
        let hive = if is_named { format!("@{hive}") } else { String::new() };
        let name = format!("{}{hive}.toml", core.name).replace('/', "%");
        Self { path: state_directory(core).map(|it| it.join("params").join(name)), file: None }
    }

    fn path(&self) -> Result<&Path, String> {
        self.path.as_deref().ok_or_else(|| "there is no home directory; set HIVESYNC_STATE".into())
    }

    fn load(&self) -> Result<(ParamFile, Vec<u8>), String> {
        let path = self.path()?;
        let unreadable = |error: &dyn std::error::Error| format!("cannot read {path:?}: {error}");
        let bytes = read(path).map_err(|error| unreadable(&error))?;
        Ok((ParamFile::parse(&bytes).map_err(|error| unreadable(&error))?, bytes))
    }

    fn locate(&self, entry: &FileEntry, problem: &str) -> String {
        format!("{:?}, line {}: {problem}", self.path.clone().unwrap_or_default(), entry.line)
    }

    fn stored_value(&mut self, declared: &Declared) -> Result<Option<Accepted>, String> {
        if self.file.is_none() {
            let (file, _) = self.load()?;
            for mistake in file.mistakes() {
                let problem = mistake.value.clone().err().unwrap_or_default();
                tracing::warn!("{}; that line is left out", self.locate(mistake, &problem));
            }
            self.file = Some(file);
        }
        let spec = &declared.info.spec;
        let type_of = |name: &str| (name == spec.name()).then(|| spec.data_type());
        let entries = self.file.iter().flat_map(|file| file.entries(type_of));
        let Some(entry) = entries.into_iter().find(|entry| entry.name == spec.name()) else {
            return Ok(None);
        };
        let accepted = entry.value.clone().and_then(|value| declared.accept(value));
        accepted.map(Some).map_err(|problem| self.locate(&entry, &problem))
    }

    /// The value that the file has for a parameter. If that is wrong, its `problem` says so.
    pub fn restore(&mut self, declared: &mut Declared) -> Option<Accepted> {
        if !declared.info.persists {
            return None;
        }
        self.stored_value(declared).unwrap_or_else(|problem| {
            tracing::warn!("parameter {:?} has its default: {problem}", declared.info.name());
            declared.info.problem = Some(problem);
            None
        })
    }

    /// Sets or removes entries. The file is read anew, since someone may have edited it.
    pub fn save(&mut self, entries: &[(&str, Option<&Datum>)]) -> Result<(), String> {
        let (mut file, old) = self.load()?;
        let path = self.path()?;
        let unwritable = |error: io::Error| format!("cannot write {path:?}: {error}");
        if !file.mistakes().is_empty() || str::from_utf8(&old).is_err() {
            replace(&with_suffix(path, ".bak"), &old).map_err(unwritable)?;
        }
        entries.iter().for_each(|&(name, value)| file.set(name, value));
        let text = file.to_string();
        let saved = ParamFile::parse(text.as_bytes()).map_err(|error| error.to_string())?;
        replace(path, text.as_bytes()).map_err(unwritable)?;
        self.file = Some(saved);
        Ok(())
    }
}

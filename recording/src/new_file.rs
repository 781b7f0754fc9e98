//! Creating a file without harming one that exists.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::{Context, Result, bail};

/// Creates a file to record into.
pub fn create(path: &Path, overwrites: bool) -> Result<File> {
    match if overwrites { File::create(path) } else { File::create_new(path) } {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            bail!("{path:?} exists, and is left as it is; choose another name, or give --force")
        }
        created => created.with_context(|| format!("cannot create {path:?}")),
    }
}

/// The folder that a file is in.
pub fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

//! Files and directories that must survive a power cut.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

/// The mode of a directory that is for its owner alone.
pub(crate) const PRIVATE: u32 = 0o700;
/// The mode that leaves a directory's permissions to the umask.
const ORDINARY: u32 = 0o777;

/// Where hivesync keeps what must outlive a reboot: `HIVESYNC_STATE`, or else `hivesync` in the XDG
/// state directory. None if there is no home directory either.
pub fn state_directory() -> Option<PathBuf> {
    let setting = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
    let xdg =
        || setting("XDG_STATE_HOME").or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    // Absolute, so that the program may change its working directory.
    std::path::absolute(setting("HIVESYNC_STATE").or_else(|| Some(xdg()?.join("hivesync")))?).ok()
}

/// Makes a directory and its parents. A new one is lost in a power cut unless its parent is synced.
pub(crate) fn create_directories(directory: &Path, mode: u32) -> io::Result<()> {
    let path = std::path::absolute(directory)?;
    let new: Vec<_> = path.ancestors().take_while(|it| !it.exists()).collect();
    DirBuilder::new().recursive(true).mode(mode).create(&path)?;
    new.iter().filter_map(|it| it.parent()).try_for_each(|parent| File::open(parent)?.sync_all())
}

/// Makes a private directory if need be, and locks it for as long as the returned file is open.
/// `user` says what may have it already, as in "store".
#[cfg(feature = "requests")]
pub(crate) fn take_directory(path: &Path, user: &str) -> Result<File, String> {
    let directory = create_directories(path, PRIVATE).and_then(|()| File::open(path));
    let directory = directory.map_err(|cause| format!("cannot make it a directory: {cause}"))?;
    match directory.try_lock() {
        Ok(()) => Ok(directory),
        Err(fs::TryLockError::WouldBlock) => {
            Err(format!("another {user} has it; stop that one, or choose another directory"))
        }
        Err(fs::TryLockError::Error(cause)) => Err(format!("cannot lock it: {cause}")),
    }
}

pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Writes a file. After a power cut at any point, it has either all its old bytes or all the new.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // A symbolic link, as into a repository of settings, stays one.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let directory = path.parent().unwrap_or(Path::new("/"));
    create_directories(directory, ORDINARY)?;
    let draft = with_suffix(&path, ".new");
    let write = |mut file: File| {
        if let Ok(old) = fs::metadata(&path) {
            file.set_permissions(old.permissions())?;
        }
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, &path)
    };
    write(File::create(&draft)?).inspect_err(|_| drop(fs::remove_file(&draft)))?;
    File::open(directory)?.sync_all()
}

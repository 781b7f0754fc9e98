//! The hive's directory. Its permissions decide who can use the hive.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::unistd::{Group, User};
use rustix::fs::{self, AtFlags, CWD, Gid, Mode, OFlags, Stat, Uid};
use rustix::io::Errno;
use rustix::process::geteuid;

use super::FileName;
use super::file_name::REGISTRY_FILE;
use super::mappings::Mappings;
use crate::{Error, Result};

/// The mode bits of a directory that is shared with a group: set-group-ID and group-writable. Both
/// are required, so that a lax umask alone shares nothing.
const GRANTED: u32 = 0o2020;

/// Where a hive is, and who may use it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location {
    /// The directory.
    pub path: PathBuf,
    /// Whether the path is predictable, so that another user could have created it first.
    pub is_public: bool,
    /// A group, by name or number, to share the directory with if this user owns it.
    pub group: Option<String>,
}

#[derive(Debug)]
pub(super) struct Directory {
    fd: OwnedFd,
    path: PathBuf,
    pub mappings: Mappings,
}

fn describe(action: &'static str, path: PathBuf, cause: io::Error) -> Error {
    if cause.kind() == io::ErrorKind::PermissionDenied
        && let Some((path, stat)) = path.ancestors().find_map(|at| Some((at, fs::stat(at).ok()?)))
    {
        let user = User::from_uid(stat.st_uid.into()).ok().flatten();
        let user = user.map_or_else(String::new, |user| format!("{} ", user.name));
        let uid = stat.st_uid;
        let gid = stat.st_gid;
        let mode = stat.st_mode & 0o7777;
        let owner = format!("user {user}(uid {uid}, gid {gid}, mode {mode:o})");
        return Error::Denied { path: path.into(), owner };
    }
    Error::Io { action, path, cause }
}

/// Says what is unsafe about a directory at a predictable path, if anything.
fn exposure(stat: &Stat, location: &Location) -> Option<&'static str> {
    let is_trusted = geteuid().is_root() || [0, geteuid().as_raw()].contains(&stat.st_uid);
    let group = || location.group.as_deref().and_then(|group| find_group(group).ok());
    if stat.st_mode & 0o002 != 0 {
        Some("anyone can write to it; remove it")
    } else if !is_trusted && group() != Some(Gid::from_raw(stat.st_gid)) {
        Some("another user owns it; to share it on purpose, set HIVESYNC_GROUP to its group")
    } else {
        None
    }
}

fn make_directory(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    match fs::mkdir(path, Mode::RWXU) {
        Ok(()) | Err(Errno::EXIST) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}

impl Directory {
    pub fn open(location: &Location) -> Result<Option<Self>> {
        let path = location.path.clone();
        let follow = if location.is_public { OFlags::NOFOLLOW } else { OFlags::empty() };
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC | follow;
        let directory = match fs::openat(CWD, &path, flags, Mode::empty()) {
            Ok(fd) => Self { fd, path, mappings: Mappings::default() },
            Err(Errno::NOENT) => return Ok(None),
            Err(_) if location.is_public && path.is_symlink() => {
                return Err(Error::Exposed { path, problem: "it is a symbolic link; remove it" });
            }
            Err(errno) => return Err(describe("open the hive directory", path, errno.into())),
        };
        if location.is_public
            && let Some(problem) = exposure(&directory.stat()?, location)
        {
            return Err(Error::Exposed { path: directory.path, problem });
        }
        Ok(Some(directory))
    }

    /// None if someone removed the directory between its making and its opening.
    pub fn create(location: &Location) -> Result<Option<Self>> {
        let group = location.group.as_deref().map(find_group).transpose()?;
        make_directory(&location.path)
            .map_err(|cause| describe("create the hive directory", location.path.clone(), cause))?;
        let directory = Self::open(location)?;
        if let (Some(directory), Some(group)) = (&directory, group) {
            directory.grant(group)?;
        }
        Ok(directory)
    }

    /// Shares the hive with a group. Every join repeats this, so the next join finishes the work of
    /// a process that was killed half way.
    fn grant(&self, group: Gid) -> Result<()> {
        if !(geteuid().is_root() || geteuid().as_raw() == self.stat()?.st_uid) {
            return Ok(());
        }
        fs::fchown(&self.fd, None, Some(group))
            .and_then(|()| fs::fchmod(&self.fd, Mode::from_raw_mode(0o2770)))
            .map_err(|errno| Error::Io {
                action: "give a group that this user is not in access to",
                path: self.path.clone(),
                cause: errno.into(),
            })?;
        let ours = |name: &String| name == REGISTRY_FILE || FileName::parse(name).is_some();
        for name in self.list()?.into_iter().filter(ours) {
            // Other users' files came after a grant, so they need no change.
            if let Ok(Some(file)) = self.open_file(&name) {
                let _ = self.share(&file, &name);
            }
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn error(&self, action: &'static str, name: &str, cause: impl Into<io::Error>) -> Error {
        let path = if name.is_empty() { self.path.clone() } else { self.path.join(name) };
        describe(action, path, cause.into())
    }

    pub fn stat(&self) -> Result<Stat> {
        fs::fstat(&self.fd).map_err(|errno| self.error("inspect", "", errno))
    }

    pub fn is_half_full(&self) -> bool {
        fs::fstatvfs(&self.fd).is_ok_and(|fs| fs.f_bavail < fs.f_blocks / 2)
    }

    pub fn is_granted(&self) -> Result<bool> {
        Ok(self.stat()?.st_mode & GRANTED == GRANTED)
    }

    /// Gives a file to those who may use the directory, whatever the umask and whoever made it.
    pub fn share(&self, file: &OwnedFd, name: &str) -> Result<()> {
        let stat = self.stat()?;
        let granted = stat.st_mode & GRANTED == GRANTED;
        let owner = (geteuid().is_root() && stat.st_uid != 0).then(|| Uid::from_raw(stat.st_uid));
        if owner.is_some() || granted {
            // Root in a container may not be allowed to. A user who is then denied access gets an
            // error that says why.
            let _ = fs::fchown(file, owner, granted.then(|| Gid::from_raw(stat.st_gid)));
        }
        fs::fchmod(file, Mode::from_raw_mode(if granted { 0o660 } else { 0o600 }))
            .map_err(|errno| self.error("set the permissions of", name, errno))
    }

    pub fn open_file(&self, name: &str) -> Result<Option<OwnedFd>> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK;
        match fs::openat(&self.fd, name, flags, Mode::empty()) {
            Ok(file) => Ok(Some(file)),
            Err(Errno::NOENT) => Ok(None),
            Err(errno) => Err(self.error("open", name, errno)),
        }
    }

    /// None if the file is certainly gone.
    pub fn inspect(&self, name: &str) -> Result<Option<Stat>> {
        match fs::statat(&self.fd, name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(stat) => Ok(Some(stat)),
            Err(Errno::NOENT) => Ok(None),
            Err(errno) => Err(self.error("inspect", name, errno)),
        }
    }

    /// Returns whether the file was there.
    pub fn remove(&self, name: &str) -> Result<bool> {
        match fs::unlinkat(&self.fd, name, AtFlags::empty()) {
            Ok(()) => Ok(true),
            Err(Errno::NOENT) => Ok(false),
            Err(errno) => Err(self.error("remove", name, errno)),
        }
    }

    pub fn list(&self) -> Result<Vec<String>> {
        let names = fs::Dir::read_from(&self.fd).and_then(|entries| {
            let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
            entries.map(|entry| entry.map(name)).collect()
        });
        names.map_err(|errno| self.error("list", "", errno))
    }
}

impl AsFd for Directory {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

fn find_group(group: &str) -> Result<Gid> {
    let named = || Group::from_name(group).ok().flatten().map(|group| group.gid.as_raw());
    let number = group.parse().ok().filter(|&number| number != u32::MAX).or_else(named);
    number.map(Gid::from_raw).ok_or_else(|| Error::UnknownGroup(group.into()))
}

//! Whose messages are taken, and the file that keeps that.

use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use hivesync::Key;
use serde::{Deserialize, Serialize};

const MAX_CONTACTS: usize = 10_000;
const MAX_NAME_BYTES: usize = 256;
const MAX_NOTES_BYTES: usize = 4096;
const MAX_FILE_BYTES: u64 = 256 << 20;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mode {
    #[default]
    ContactsOnly,
    AcceptAll,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct PublicKey(pub Key);

impl TryFrom<String> for PublicKey {
    type Error = hivesync::Error;

    fn try_from(text: String) -> hivesync::Result<Self> {
        // The file keeps base58, which is checked more strictly than the other formats. A key that
        // would be refused in that form must not get into the file.
        text.trim().parse::<Key>()?.to_string().parse().map(Self)
    }
}

impl From<PublicKey> for String {
    fn from(key: PublicKey) -> Self {
        key.0.to_string()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub name: String,
    pub pubkey: PublicKey,
    #[serde(default)]
    pub notes: String,
    /// What other programs have put there.
    #[serde(flatten)]
    pub others: toml::Table,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ContactFile {
    #[serde(default)]
    pub filter_mode: Mode,
    #[serde(default)]
    pub contacts: Vec<Contact>,
}

#[derive(Debug)]
pub(crate) struct Contacts {
    pub book: ContactFile,
    /// Overrides the book's for this run, until the mode is set.
    accepts_all: bool,
    path: Option<PathBuf>,
}

fn read(path: &Path) -> Result<ContactFile> {
    let mut text = String::new();
    match std::fs::File::open(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(ContactFile::default()),
        file => file?.take(MAX_FILE_BYTES).read_to_string(&mut text).context("save it as UTF-8")?,
    };
    toml::from_str(&text).map_err(|error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        anyhow!("line {}: {}", 1 + before.filter(|&byte| byte == b'\n').count(), error.message())
    })
}

/// Replaces the file in one step, so that a kill leaves the old one or the new.
fn write(book: &ContactFile, path: &Path) -> Result<()> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let mut draft = tempfile::NamedTempFile::new_in(path.parent().context("it has no directory")?)?;
    draft.write_all(toml::to_string(book)?.as_bytes())?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

impl Contacts {
    pub fn load(path: Option<PathBuf>) -> Result<Self> {
        let book =
            path.as_deref().map(|path| read(path).with_context(|| format!("cannot read {path:?}")));
        Ok(Self { book: book.transpose()?.unwrap_or_default(), accepts_all: false, path })
    }

    pub fn accept_all_if(&mut self, accepts_all: bool) {
        self.accepts_all = accepts_all;
    }

    pub fn mode(&self) -> Mode {
        if self.accepts_all { Mode::AcceptAll } else { self.book.filter_mode }
    }

    pub fn accepts(&self, key: Key) -> bool {
        self.mode() == Mode::AcceptAll || self.book.contacts.iter().any(|it| it.pubkey.0 == key)
    }

    /// Changes nothing unless the file has taken the change.
    fn change(&mut self, change: impl FnOnce(&mut ContactFile)) -> Result<()> {
        let mut book = self.book.clone();
        change(&mut book);
        self.path.iter().try_for_each(|path| {
            write(&book, path).with_context(|| format!("cannot write {path:?}"))
        })?;
        self.book = book;
        Ok(())
    }

    pub fn set_mode(&mut self, mode: Mode) -> Result<()> {
        self.change(|book| book.filter_mode = mode).map(|()| self.accepts_all = false)
    }

    pub fn find(&self, name: Option<&str>, key: Option<PublicKey>) -> Result<&Contact> {
        ensure!(name.is_some() || key.is_some(), "give the contact's name or pubkey");
        let is_meant = |it: &&Contact| {
            name.is_none_or(|name| it.name.eq_ignore_ascii_case(name))
                && key.is_none_or(|key| it.pubkey == key)
        };
        self.book
            .contacts
            .iter()
            .find(is_meant)
            .context("there is no such contact; see contact_list")
    }

    pub fn add(&mut self, contact: Contact) -> Result<()> {
        ensure!(
            (1..=MAX_NAME_BYTES).contains(&contact.name.len()),
            "a name has from 1 to {MAX_NAME_BYTES} bytes"
        );
        ensure!(
            contact.notes.len() <= MAX_NOTES_BYTES,
            "the notes are past the limit of {MAX_NOTES_BYTES} bytes"
        );
        ensure!(
            self.book.contacts.len() < MAX_CONTACTS,
            "the limit of {MAX_CONTACTS} contacts is reached"
        );
        let duplicate =
            self.find(Some(&contact.name), None).or_else(|_| self.find(None, Some(contact.pubkey)));
        duplicate.map_or(Ok(()), |duplicate| {
            Err(anyhow!("the contact {:?} has that name or key; remove it first", duplicate.name))
        })?;
        self.change(|book| book.contacts.push(contact))
    }

    pub fn remove(&mut self, key: PublicKey) -> Result<()> {
        self.change(|book| book.contacts.retain(|it| it.pubkey != key))
    }
}

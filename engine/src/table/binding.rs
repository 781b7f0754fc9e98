//! Field handles. A handle stands for a name and a type, so it survives changes to the table.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hivesync_codec::table::Catalog;

use crate::{Error, FieldSpec, FieldType, Result};

/// Identifies one bound field of one reader or writer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Handle(u64);

impl Handle {
    fn new(owner: u32, index: usize) -> Self {
        Self((u64::from(owner) << 32) + index as u64)
    }

    /// Its index among the handles of `first`'s owner. Another owner's is past them all, so the
    /// bounds check refuses it too.
    #[inline(always)]
    fn index_from(self, first: Self) -> usize {
        self.0.wrapping_sub(first.0) as usize
    }
}

/// A handle to one value of a table. It works only with the reader or writer that gave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field<T> {
    pub(super) handle: Handle,
    pub(super) of: PhantomData<T>,
}

/// A handle to a fixed array of a table. It works only with the reader or writer that gave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Array<T> {
    pub(super) handle: Handle,
    pub(super) len: usize,
    pub(super) of: PhantomData<T>,
}

impl<T> Array<T> {
    pub(super) fn check_len(&self, len: usize) -> Result<()> {
        let wrong = Error::Misuse("the slice must have the array's length");
        if len == self.len { Ok(()) } else { Err(wrong) }
    }
}

/// A field as a program expects it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Wanted {
    pub name: Arc<str>,
    /// The type of its numbers, and its length if it is an array. None if a typed reader's plan
    /// checks the field, which may then have any type, or be absent.
    pub numbers: Option<(FieldType, Option<usize>)>,
}

impl Wanted {
    pub fn numbers(name: &str, field_type: FieldType, array_len: Option<usize>) -> Self {
        Self { name: name.into(), numbers: Some((field_type, array_len)) }
    }

    fn fits(&self, field: &FieldSpec) -> bool {
        self.numbers.is_none_or(|numbers| {
            field.is_numeric() && (field.field_type(), field.array_len()) == numbers
        })
    }

    fn index_in(&self, catalog: &Catalog) -> Option<usize> {
        catalog.index_of(&self.name).filter(|&index| self.fits(&catalog.fields()[index]))
    }

    pub fn check(&self, table: &Arc<str>, catalog: &Catalog) -> Result<()> {
        let Some((field_type, array_len)) = self.numbers else { return Ok(()) };
        match catalog.index_of(&self.name).map(|index| &catalog.fields()[index]) {
            Some(actual) if self.fits(actual) => Ok(()),
            Some(actual) => Err(Error::wrong_type(table, actual, field_type, array_len)),
            None => Err(Error::UnknownField { table: table.clone(), field: self.name.clone() }),
        }
    }
}

/// The fields that one reader or writer has given out handles for.
#[derive(Debug)]
pub(super) struct Bindings {
    owner: u32,
    /// Each field, and whether it is still in use or has been forgotten.
    fields: Vec<(Wanted, bool)>,
    indexes: HashMap<Wanted, u32>,
    /// Goes up whenever `fields` changes.
    version: u64,
}

impl Bindings {
    pub fn new() -> Self {
        static OWNERS: AtomicU32 = AtomicU32::new(1);
        Self {
            owner: OWNERS.fetch_add(1, Relaxed),
            fields: Vec::new(),
            indexes: HashMap::new(),
            version: 1,
        }
    }

    pub fn bind(&mut self, wanted: Wanted) -> Handle {
        let next = self.fields.len() as u32;
        let index = *self.indexes.entry(wanted.clone()).or_insert(next);
        if index == next {
            self.fields.push((wanted, false));
        }
        let was_wanted = std::mem::replace(&mut self.fields[index as usize].1, true);
        self.version += u64::from(!was_wanted);
        Handle::new(self.owner, index as usize)
    }

    pub fn forget(&mut self, name: &str) {
        self.fields
            .iter_mut()
            .filter(|(field, _)| *field.name == *name)
            .for_each(|field| field.1 = false);
        self.version += 1;
    }

    /// The error that explains why a handle cannot be used.
    pub fn explain(&self, handle: Handle, table: &Arc<str>, catalog: &Catalog) -> Error {
        let field = self.fields.get(handle.index_from(Handle::new(self.owner, 0)));
        field
            .and_then(|(field, _)| field.check(table, catalog).err())
            .unwrap_or(Error::Misuse(FOREIGN))
    }
}

pub(super) const FOREIGN: &str =
    "this field handle was forgotten, or is another reader's or writer's; ask this one for its own";

const ABSENT: u32 = u32::MAX;

/// Where the bound fields lie in the image of one catalog.
#[derive(Debug, Default)]
pub(super) struct Offsets {
    /// The handle of the first of `words`.
    first: Handle,
    words: Vec<u32>,
    /// A wanted field that the catalog lacks.
    missing: Option<Handle>,
    /// The versions of the bindings and the catalog that this is for.
    versions: (u64, u64),
}

impl Offsets {
    /// Brings the offsets up to date, and returns whether they were out of date.
    #[inline(always)]
    pub fn update(&mut self, bindings: &Bindings, catalog: &Catalog, catalog_version: u64) -> bool {
        let outdated = self.versions != (bindings.version, catalog_version);
        if outdated {
            self.resolve(bindings, catalog, catalog_version);
        }
        outdated
    }

    #[cold]
    fn resolve(&mut self, bindings: &Bindings, catalog: &Catalog, catalog_version: u64) {
        // If fields were only added, keep the known offsets. Otherwise binding a wide table would
        // be quadratic.
        let added = (bindings.fields.len() - self.words.len()) as u64;
        if self.versions != (bindings.version - added, catalog_version) {
            self.words = Vec::new();
            self.missing = None;
        }
        for (field, wanted) in &bindings.fields[self.words.len()..] {
            let index = field.index_in(catalog).filter(|_| *wanted);
            if *wanted && index.is_none() && field.numbers.is_some() {
                self.missing.get_or_insert(Handle::new(bindings.owner, self.words.len()));
            }
            self.words.push(index.map_or(ABSENT, |index| catalog.words_of(index).start as u32));
        }
        self.first = Handle::new(bindings.owner, 0);
        self.versions = (bindings.version, catalog_version);
    }

    #[inline(always)]
    pub fn missing(&self) -> Option<Handle> {
        self.missing
    }

    /// The first word of a handle's field.
    #[inline(always)]
    pub fn word(&self, handle: Handle) -> Option<usize> {
        let word = *self.words.get(handle.index_from(self.first))?;
        (word != ABSENT).then_some(word as usize)
    }

    /// The index in the catalog of each bound field.
    pub fn fields<'a>(&'a self, catalog: &'a Catalog) -> impl Iterator<Item = usize> {
        let found = self.words.iter().filter(|&&word| word != ABSENT);
        found.map(|&word| catalog.field_of_word(word as usize))
    }
}

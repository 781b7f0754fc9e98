//! Numbered patterns that both ends know, so that a sentence costs its number and its slots.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64;

use super::{Pattern, Term};
use crate::cursor::write_bytes;
use crate::{Error, Result};

const MAX_PATTERN_BYTES: usize = 65_535;

/// Patterns such as `"Goal: complete {task} by {deadline}"`, each with a number. `{{` and `}}` are
/// plain braces. Write one, or [learn](Codebook::learn) one from examples.
///
/// ```
/// # use hivesync_codec::stf::Codebook;
/// let codebook = Codebook::new([(1, "User preference: {domain}/{value}")])?;
/// let term = codebook.abbreviate("User preference: theme/dark");
/// assert_eq!(term, codebook.fill(1, vec!["theme".into(), "dark".into()])?);
/// assert_eq!(codebook.expand(&term)?, "User preference: theme/dark");
/// # Ok::<(), hivesync_codec::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Codebook {
    /// For each code, the pattern and the text before, between and after its slots.
    entries: BTreeMap<u16, (String, Vec<String>)>,
    hash: u32,
}

fn split_at_slots(pattern: &str) -> Option<Vec<String>> {
    let mut texts = Vec::new();
    let mut text = String::new();
    let mut rest = pattern;
    while let Some(at) = rest.find(['{', '}']) {
        text.push_str(&rest[..at]);
        let (brace, after) = rest[at..].split_at(1);
        rest = if let Some(after) = after.strip_prefix(brace) {
            text.push_str(brace);
            after
        } else {
            texts.push(std::mem::take(&mut text));
            after.split_once('}').filter(|(name, _)| brace == "{" && !name.contains('{'))?.1
        };
    }
    texts.push(text + rest);
    Some(texts)
}

/// The slots of `text`, if it has these fixed parts around them.
fn match_slots<'a>(texts: &[String], text: &'a str) -> Option<Vec<Term<'a>>> {
    let rest = text.strip_prefix(texts[0].as_str())?;
    let Some((last, between)) = texts[1..].split_last() else {
        return rest.is_empty().then(Vec::new);
    };
    let mut rest = rest.strip_suffix(last.as_str())?;
    let mut slots = Vec::new();
    for separator in between {
        let slot;
        (slot, rest) = rest.split_once(separator.as_str())?;
        slots.push(slot.into());
    }
    slots.push(rest.into());
    Some(slots)
}

impl Codebook {
    /// Checks the patterns. Their order does not matter.
    pub fn new(patterns: impl IntoIterator<Item = (u16, impl Into<String>)>) -> Result<Self> {
        let mut entries = BTreeMap::new();
        for (code, pattern) in patterns {
            let pattern: String = pattern.into();
            Error::check_size("a pattern's length", pattern.len(), MAX_PATTERN_BYTES)?;
            let unpaired = || {
                Error::unfit(format_args!(
                    "pattern {code} has an unpaired brace; double it to mean itself"
                ))
            };
            let texts = split_at_slots(&pattern).ok_or_else(unpaired)?;
            if entries.insert(code, (pattern, texts)).is_some() {
                return Err(Error::unfit(format_args!("two patterns have the code {code}")));
            }
        }
        let mut bytes = Vec::new();
        for (code, (pattern, _)) in &entries {
            bytes.extend_from_slice(&code.to_be_bytes());
            write_bytes(pattern.as_bytes(), &mut bytes);
        }
        Ok(Self { entries, hash: xxh3_64(&bytes) as u32 })
    }

    /// What every reference carries, so that another codebook refuses it.
    pub fn hash(&self) -> u32 {
        self.hash
    }

    /// The codes and patterns, from which the other end can make the same codebook.
    pub fn patterns(&self) -> impl Iterator<Item = (u16, &str)> {
        self.entries.iter().map(|(code, (pattern, _))| (*code, pattern.as_str()))
    }

    fn texts(&self, code: u16, slots: usize) -> Result<&[String]> {
        let (_, texts) = self
            .entries
            .get(&code)
            .ok_or_else(|| Error::unfit(format_args!("the codebook has no pattern {code}")))?;
        if texts.len() != slots + 1 {
            return Err(Error::unfit(format_args!(
                "pattern {code} has {} slot(s), not {slots}",
                texts.len() - 1
            )));
        }
        Ok(texts)
    }

    fn term<'a>(&self, code: u16, slots: Vec<Term<'a>>) -> Term<'a> {
        Term::Pattern(Pattern { codebook: self.hash, code, slots }.into())
    }

    /// A reference to a pattern, with a term for each of its slots.
    pub fn fill<'a>(&self, code: u16, slots: Vec<Term<'a>>) -> Result<Term<'a>> {
        self.texts(code, slots.len())?;
        Ok(self.term(code, slots))
    }

    /// The shortest term that [expands](Codebook::expand) to `text`: a pattern, or the text itself.
    pub fn abbreviate<'a>(&self, text: &'a str) -> Term<'a> {
        let matches = self
            .entries
            .iter()
            .filter_map(|(&code, (_, texts))| Some(self.term(code, match_slots(texts, text)?)));
        let len = |term: &Term<'_>| term.to_bytes().map_or(usize::MAX, |bytes| bytes.len());
        matches.fold(text.into(), |best, other| std::cmp::min_by_key(best, other, len))
    }

    /// The text of a term: a pattern with its slots filled, a string as it is, and others as JSON.
    /// It may be as long as a term's default limit.
    pub fn expand(&self, term: &Term<'_>) -> Result<String> {
        let mut text = String::new();
        self.expand_into(term, &mut text).map(|()| text)
    }

    fn expand_into(&self, term: &Term<'_>, out: &mut String) -> Result<()> {
        match term {
            Term::Pattern(pattern) if pattern.codebook != self.hash => {
                return Err(Error::CodebookMismatch { theirs: pattern.codebook, ours: self.hash });
            }
            Term::Pattern(pattern) => {
                let texts = self.texts(pattern.code, pattern.slots.len())?;
                out.push_str(&texts[0]);
                for (slot, after) in pattern.slots.iter().zip(&texts[1..]) {
                    self.expand_into(slot, out)?;
                    out.push_str(after);
                }
            }
            Term::Atom(text) | Term::String(text) => out.push_str(text),
            other => out.push_str(&other.to_json()?),
        }
        Error::check_size(
            "the expanded text's length",
            out.len(),
            super::Limits::default().max_bytes,
        )
    }
}

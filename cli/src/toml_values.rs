//! The kinds of value in a settings file, each with its place, so that an error can name its line.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::Deserialize;
use serde::de::{self, DeserializeOwned, Deserializer, SeqAccess, Visitor};
use toml::Spanned;

use crate::context::{Usage, span};
use crate::text_file::{self, line_at};

#[derive(Deserialize)]
#[serde(untagged, expecting = "a number of seconds, or a length of time such as \"30d\"")]
pub enum Span {
    Seconds(f64),
    Text(String),
}

impl Span {
    pub fn parse(&self) -> Result<Duration, String> {
        match self {
            Self::Seconds(seconds) => span(&seconds.to_string()),
            Self::Text(text) => span(text),
        }
    }
}

/// One string, or a list of them, each with its place.
pub struct Texts(Vec<(String, Option<Range<usize>>)>);

impl<'de> Deserialize<'de> for Texts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Texts {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a string, or a list of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        Ok(Self(vec![(text.into(), None)]))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(text) = list.next_element::<Spanned<String>>()? {
            self.0.push((text.get_ref().clone(), Some(text.span())));
        }
        Ok(self)
    }
}

/// What is wrong, and at which byte.
pub type Fault = (usize, String);

pub fn at<T>(place: &Range<usize>, outcome: Result<T, impl Display>) -> Result<T, Fault> {
    outcome.map_err(|error| (place.start, error.to_string()))
}

pub fn parse_each_with<T, E: Display>(
    texts: Spanned<Texts>,
    parse: impl Fn(&str) -> Result<T, E>,
) -> Result<Vec<T>, Fault> {
    let whole = texts.span();
    let each = texts.get_ref().0.iter();
    each.map(|(text, own)| at(own.as_ref().unwrap_or(&whole), parse(text))).collect()
}

pub fn parse_each<T: FromStr<Err: Display>>(texts: Spanned<Texts>) -> Result<Vec<T>, Fault> {
    parse_each_with(texts, str::parse)
}

pub fn parse_document<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    toml::from_str(text)
        .map_err(|error| (error.span().map_or(0, |span| span.start), error.message().into()))
}

/// `parse` is given the file's text and its directory.
pub fn read_file<T>(
    path: &Path,
    parse: impl FnOnce(&str, &Path) -> Result<T, Fault>,
) -> anyhow::Result<T> {
    let load = || {
        let text = text_file::read_file(path)?;
        parse(&text, path.parent().unwrap_or(path)).map_err(|(offset, problem)| {
            // The line itself shows which key is meant, and spells out what cannot be seen.
            let number = line_at(text.as_bytes(), offset);
            let line: String =
                text.lines().nth(number - 1).unwrap_or_default().trim().chars().take(100).collect();
            let line = line.replace('\u{A0}', "<no-break space>");
            anyhow!(Usage(format!("line {number}: {problem}, in `{line}`")))
        })
    };
    load().with_context(|| format!("cannot read {path:?}"))
}

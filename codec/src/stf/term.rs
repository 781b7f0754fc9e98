//! The kinds of term.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Compression, Dual};
use crate::{Error, Result};

/// One value. A parsed term borrows its text and bytes from its input, except where that was
/// compressed. Numbers are written with the shortest tag that loses nothing.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Term<'a> {
    /// Nothing.
    Nil,
    /// TRUE or FALSE.
    Bool(bool),
    /// An integer.
    Int(i64),
    /// An integer past the range of [`Term::Int`]. A smaller one is read back as that.
    Unsigned(u64),
    /// A 32-bit float.
    F32(f32),
    /// A 64-bit float.
    F64(f64),
    /// A value and its rate.
    Dual(Dual),
    /// A name, of up to 65,535 bytes.
    Atom(Cow<'a, str>),
    /// Bytes.
    Binary(Cow<'a, [u8]>),
    /// Text.
    String(Cow<'a, str>),
    /// Any number of like terms.
    List(Vec<Self>),
    /// A fixed number of terms.
    Tuple(Vec<Self>),
    /// Keys and values, in order.
    Map(Vec<(Self, Self)>),
    /// Where an actor is.
    Address(Box<ActorAddress<'a>>),
    /// Something held to be true.
    Belief(Box<Belief<'a>>),
    /// Something to bring about.
    Goal(Box<Goal<'a>>),
    /// A plan for a goal.
    Intention(Box<Intention<'a>>),
    /// A count for each of several names, which have up to 255 bytes.
    VectorClock(Vec<(Cow<'a, str>, u64)>),
    /// A change to a replicated type: the number of that type, and the change.
    CrdtDelta(u8, Box<Self>),
    /// An entry of a [`Codebook`](super::Codebook): CODEBOOK_REF, or PATTERN_INST if it has slots.
    Pattern(Box<Pattern<'a>>),
    /// A quantised vector.
    Embedding(Box<Embedding<'a>>),
    /// A term that is compressed when written.
    Compressed(Compression, Box<Self>),
    /// An application's own kind, numbered from 1, and its bytes.
    Extension(u16, Cow<'a, [u8]>),
}

impl Term<'_> {
    /// The text of a string or an atom.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Atom(text) | Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// Any number as a dual. A plain one has no rate.
    pub fn as_dual(&self) -> Option<Dual> {
        match *self {
            Self::Int(value) => Some((value as f64).into()),
            Self::Unsigned(value) => Some((value as f64).into()),
            Self::F32(value) => Some(f64::from(value).into()),
            Self::F64(value) => Some(value.into()),
            Self::Dual(dual) => Some(dual),
            _ => None,
        }
    }
}

impl From<u64> for Term<'_> {
    fn from(value: u64) -> Self {
        value.try_into().map_or(Self::Unsigned(value), Self::Int)
    }
}

impl<'a> From<&'a str> for Term<'a> {
    fn from(text: &'a str) -> Self {
        Self::String(text.into())
    }
}

/// Where an actor is. Each part has up to 255 bytes, and an empty one is absent.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ActorAddress<'a> {
    /// The node.
    pub node: Cow<'a, str>,
    /// Its hive.
    pub hive: Cow<'a, str>,
    /// A service of that node.
    pub specialist: Cow<'a, str>,
    /// One of several such.
    pub instance: Cow<'a, str>,
}

/// Something held to be true.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Belief<'a> {
    /// Its UUID.
    #[serde(with = "super::json::uuid_text")]
    pub id: [u8; 16],
    /// How sure its holder is.
    pub confidence: Dual,
    /// What is believed.
    pub content: Term<'a>,
    /// Where it came from.
    pub sources: Vec<Term<'a>>,
}

/// Something to bring about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Goal<'a> {
    /// Its UUID.
    #[serde(with = "super::json::uuid_text")]
    pub id: [u8; 16],
    /// How much it matters.
    pub priority: Dual,
    /// When it is due, in nanoseconds since 1970.
    pub deadline_ns: Option<i64>,
    /// What is wanted.
    pub content: Term<'a>,
}

/// A plan for a goal.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Intention<'a> {
    /// The goal's UUID.
    #[serde(with = "super::json::uuid_text")]
    pub goal: [u8; 16],
    /// What will be done.
    pub plan: Term<'a>,
    /// How far that has come.
    pub status: Dual,
}

/// An entry of a codebook, with a term for each of its slots.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pattern<'a> {
    /// The codebook's [hash](super::Codebook::hash).
    pub codebook: u32,
    /// The entry's number.
    pub code: u16,
    /// What fills its slots, in order.
    pub slots: Vec<Term<'a>>,
}

/// A vector in which each element is a signed byte times one scale. The caller makes the vector;
/// nothing here learns one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Embedding<'a> {
    /// The size of one step. It is finite.
    pub scale: f32,
    /// The elements, in steps.
    pub steps: Cow<'a, [i8]>,
}

impl Embedding<'_> {
    /// Each element is then off by about 1/254 of the largest at most.
    pub fn quantise(vector: &[f32]) -> Result<Self> {
        if !vector.iter().all(|element| element.is_finite()) {
            return Err(Error::unfit("an embedding's elements must be finite"));
        }
        let scale =
            vector.iter().fold(0.0_f32, |largest, element| largest.max(element.abs())) / 127.0;
        Ok(Self {
            scale,
            steps: vector.iter().map(|element| (element / scale).round() as i8).collect(),
        })
    }

    /// The vector.
    pub fn elements(&self) -> impl ExactSizeIterator<Item = f32> {
        self.steps.iter().map(|&steps| f32::from(steps) * self.scale)
    }
}

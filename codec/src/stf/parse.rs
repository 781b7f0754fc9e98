//! Bytes into terms.

use std::borrow::Cow;

use zerocopy::transmute_ref;

use super::{
    ActorAddress, Belief, Compression, Dual, Embedding, Goal, Intention, Pattern, Term, tag,
};
use crate::cursor::Cursor;
use crate::{Error, Result};

/// What one input may cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How deep terms may nest: 32 by default, which is also the most that is written.
    pub max_depth: usize,
    /// The input's length plus that of all that it expands to: 64 MiB by default.
    pub max_bytes: usize,
    /// How many terms there may be: 1,048,576 by default.
    pub max_terms: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_depth: 32, max_bytes: 64 << 20, max_terms: 1 << 20 }
    }
}

/// What an input has cost so far.
struct Spent {
    limits: Limits,
    depth: usize,
    bytes: usize,
    terms: usize,
}

/// Terms of lifetime `'t` from input of lifetime `'i`: borrowed from it, or copied out of it.
struct Parser<'s, 'i, 't> {
    body: Cursor<'i>,
    spent: &'s mut Spent,
    keep_text: fn(&'i str) -> Cow<'t, str>,
    keep_bytes: fn(&'i [u8]) -> Cow<'t, [u8]>,
    keep_steps: fn(&'i [i8]) -> Cow<'t, [i8]>,
}

impl<'a> Term<'a> {
    /// Reads the one term that fills `bytes`, within the default [`Limits`].
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        Self::parse_within(bytes, Limits::default())
    }

    /// As [`Term::parse`], within other limits.
    pub fn parse_within(bytes: &'a [u8], limits: Limits) -> Result<Self> {
        Error::check_size("the term's length", bytes.len(), limits.max_bytes)?;
        let spent = &mut Spent { limits, depth: 0, bytes: bytes.len(), terms: 0 };
        let body = Cursor::new(bytes, "STF term");
        Parser {
            body,
            spent,
            keep_text: Cow::Borrowed,
            keep_bytes: Cow::Borrowed,
            keep_steps: Cow::Borrowed,
        }
        .whole()
    }
}

impl<'a> ActorAddress<'a> {
    /// Reads an ACTOR_ADDR term.
    pub(crate) fn parse(body: &mut Cursor<'a>) -> Result<Self> {
        if body.u8()? != tag::ACTOR_ADDR {
            return Err(body.malformed("an ACTOR_ADDR belongs here"));
        }
        Self::parse_parts(|| body.short_text().map(Cow::Borrowed))
    }

    fn parse_parts(mut part: impl FnMut() -> Result<Cow<'a, str>>) -> Result<Self> {
        Ok(Self { node: part()?, hive: part()?, specialist: part()?, instance: part()? })
    }
}

impl<'t> Parser<'_, '_, 't> {
    fn whole(mut self) -> Result<Term<'t>> {
        let term = self.term()?;
        self.body.finish()?;
        Ok(term)
    }

    fn count_term(&mut self) -> Result<()> {
        self.spent.terms += 1;
        Error::check_size("the number of terms", self.spent.terms, self.spent.limits.max_terms)
    }

    fn term(&mut self) -> Result<Term<'t>> {
        self.count_term()?;
        self.spent.depth += 1;
        Error::check_size("the depth of terms", self.spent.depth, self.spent.limits.max_depth)?;
        let term = match self.body.u8()? {
            tag @ (..tag::ATOM_SMALL | tag::OTHER_DUAL64..=tag::OTHER_DUAL16) => {
                primitive(tag, &mut self.body)
            }
            tag @ ..tag::ACTOR_ADDR => self.compound(tag),
            tag => self.special(tag),
        };
        self.spent.depth -= 1;
        term
    }

    /// The list grows only as terms are read, so a false count allocates nothing.
    fn many<T>(&mut self, mut one: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.body.length()?).map(|_| one(self)).collect()
    }

    fn text(&mut self, len: usize) -> Result<Cow<'t, str>> {
        self.body.text(len).map(self.keep_text)
    }

    fn short_text(&mut self) -> Result<Cow<'t, str>> {
        self.body.short_text().map(self.keep_text)
    }

    /// A number inside another term, which costs no depth.
    fn number(&mut self) -> Result<Term<'t>> {
        primitive(self.body.u8()?, &mut self.body)
    }

    fn dual(&mut self) -> Result<Dual> {
        self.number()?.as_dual().ok_or_else(|| self.body.malformed("a number belongs here"))
    }

    fn compound(&mut self, tag: u8) -> Result<Term<'t>> {
        Ok(match tag {
            tag::ATOM_SMALL => Term::Atom(self.short_text()?),
            tag::ATOM_LARGE => Term::Atom(self.body.u16().and_then(|len| self.text(len.into()))?),
            tag::BINARY => Term::Binary((self.keep_bytes)(self.body.bytes()?)),
            tag::STRING => Term::String(self.body.length().and_then(|len| self.text(len))?),
            tag::LIST => Term::List(self.many(Self::term)?),
            tag::TUPLE => Term::Tuple(self.many(Self::term)?),
            tag::MAP => Term::Map(self.many(|parser| Ok((parser.term()?, parser.term()?)))?),
            code => return Err(Error::Unknown { what: "STF tag", code }),
        })
    }

    fn special(&mut self, tag: u8) -> Result<Term<'t>> {
        Ok(match tag {
            tag::ACTOR_ADDR => {
                Term::Address(ActorAddress::parse_parts(|| self.short_text())?.into())
            }
            tag::BELIEF => {
                let id = *self.body.array()?;
                let confidence = self.dual()?;
                Term::Belief(
                    Belief {
                        id,
                        confidence,
                        content: self.term()?,
                        sources: self.many(Self::term)?,
                    }
                    .into(),
                )
            }
            tag::GOAL => {
                let id = *self.body.array()?;
                let priority = self.dual()?;
                let deadline_ns = match self.number()? {
                    Term::Nil => None,
                    Term::Int(deadline_ns) => Some(deadline_ns),
                    _ => return Err(self.body.malformed("a deadline is an integer or NIL")),
                };
                Term::Goal(Goal { id, priority, deadline_ns, content: self.term()? }.into())
            }
            tag::INTENTION => Term::Intention(
                Intention { goal: *self.body.array()?, plan: self.term()?, status: self.dual()? }
                    .into(),
            ),
            tag::VECTOR_CLOCK => Term::VectorClock(self.many(|parser| {
                parser.count_term()?;
                Ok((parser.short_text()?, parser.body.u64()?))
            })?),
            tag::CRDT_DELTA => Term::CrdtDelta(self.body.u8()?, self.term()?.into()),
            tag::CODEBOOK_REF | tag::PATTERN_INST => {
                let codebook = self.body.u32()?;
                let code = self.body.u16()?;
                let slots =
                    if tag == tag::PATTERN_INST { self.many(Self::term)? } else { Vec::new() };
                Term::Pattern(Pattern { codebook, code, slots }.into())
            }
            tag::NEURAL_EMB => {
                let scale =
                    Some(f32::from_bits(self.body.u32()?)).filter(|scale| scale.is_finite());
                let scale = scale
                    .ok_or_else(|| self.body.malformed("an embedding's scale is not finite"))?;
                Term::Embedding(
                    Embedding {
                        scale,
                        steps: (self.keep_steps)(transmute_ref!(self.body.bytes()?)),
                    }
                    .into(),
                )
            }
            tag::COMPRESSED => self.compressed()?,
            tag::EXTENSION => match (self.body.u16()?, self.body.bytes()?) {
                (tag::UNSIGNED_EXTENSION, bytes) => u64::from_be_bytes(
                    bytes.try_into().map_err(|_| self.body.malformed("a u64 has 8 bytes"))?,
                )
                .into(),
                (kind, bytes) => Term::Extension(kind, (self.keep_bytes)(bytes)),
            },
            tag::INVALID => return Err(self.body.malformed("its sender marked it INVALID")),
            code => return Err(Error::Unknown { what: "STF tag", code }),
        })
    }

    fn compressed(&mut self) -> Result<Term<'t>> {
        let (method, expanded) =
            Compression::expand(&mut self.body, self.spent.limits.max_bytes - self.spent.bytes)?;
        self.spent.bytes += expanded.len();
        let parser = Parser {
            body: Cursor::new(&expanded, "compressed STF term"),
            spent: self.spent,
            keep_text: |text| text.to_owned().into(),
            keep_bytes: |bytes| bytes.to_owned().into(),
            keep_steps: |steps| steps.to_owned().into(),
        };
        Ok(Term::Compressed(method, parser.whole()?.into()))
    }
}

fn primitive(tag: u8, body: &mut Cursor<'_>) -> Result<Term<'static>> {
    let single = |body: &mut Cursor<'_>| body.u32().map(f32::from_bits);
    let double = |body: &mut Cursor<'_>| body.u64().map(f64::from_bits);
    Ok(match tag {
        tag::NIL => Term::Nil,
        tag::TRUE | tag::FALSE => Term::Bool(tag == tag::TRUE),
        tag::SMALL_INT => Term::Int((body.u8()? as i8).into()),
        tag::INT32 => Term::Int((body.u32()? as i32).into()),
        tag::INT64 => Term::Int(body.u64()? as i64),
        tag::FLOAT32 => Term::F32(single(body)?),
        tag::FLOAT64 => Term::F64(double(body)?),
        tag::DUAL16 | tag::OTHER_DUAL16 => {
            Term::Dual(Dual::from_dual16(single(body)?, body.u8()? as i8))
        }
        tag::DUAL32 | tag::OTHER_DUAL32 => {
            Term::Dual(Dual { value: single(body)?.into(), rate: single(body)?.into() })
        }
        tag::DUAL64 | tag::OTHER_DUAL64 => {
            Term::Dual(Dual { value: double(body)?, rate: double(body)? })
        }
        code @ ..tag::ATOM_SMALL => return Err(Error::Unknown { what: "STF tag", code }),
        _ => return Err(body.malformed("a number belongs here")),
    })
}

//! Terms into bytes.

use zerocopy::IntoBytes;

use super::{ActorAddress, Dual, Limits, Term, tag};
use crate::cursor::{write_bytes, write_len};
use crate::{Error, Result};

impl Term<'_> {
    /// Appends the term to `out`, or nothing if it is past a limit.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        Writer { out, depth: 0 }.term(self).inspect_err(|_| out.truncate(start))
    }

    /// The term's bytes.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        self.write(&mut out).map(|()| out)
    }
}

impl ActorAddress<'_> {
    /// Appends an ACTOR_ADDR term.
    pub(crate) fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        out.push(tag::ACTOR_ADDR);
        let parts = [&self.node, &self.hive, &self.specialist, &self.instance];
        parts
            .into_iter()
            .try_for_each(|part| short_text("the length of an address's part", part, out))
    }
}

fn short_text(what: &'static str, text: &str, out: &mut Vec<u8>) -> Result<()> {
    Error::check_size(what, text.len(), u8::MAX.into())?;
    out.push(text.len() as u8);
    out.extend_from_slice(text.as_bytes());
    Ok(())
}

struct Writer<'a> {
    out: &'a mut Vec<u8>,
    depth: usize,
}

impl Writer<'_> {
    fn put(&mut self, tag: u8, parts: &[&[u8]]) {
        self.out.push(tag);
        parts.iter().for_each(|part| self.out.extend_from_slice(part));
    }

    fn integer(&mut self, value: i64) {
        match (i8::try_from(value), i32::try_from(value)) {
            (Ok(small), _) => self.put(tag::SMALL_INT, &[&small.to_be_bytes()]),
            (_, Ok(medium)) => self.put(tag::INT32, &[&medium.to_be_bytes()]),
            _ => self.put(tag::INT64, &[&value.to_be_bytes()]),
        }
    }

    fn dual(&mut self, dual: Dual) {
        let is = |other: Dual| {
            (other.value.to_bits(), other.rate.to_bits())
                == (dual.value.to_bits(), dual.rate.to_bits())
        };
        let value = (dual.value as f32).to_be_bytes();
        if is(dual.to_dual16()) {
            self.put(tag::DUAL16, &[&value, &dual.hundredths().to_be_bytes()]);
        } else if is(dual.to_dual32()) {
            self.put(tag::DUAL32, &[&value, &(dual.rate as f32).to_be_bytes()]);
        } else {
            self.put(tag::DUAL64, &[&dual.value.to_be_bytes(), &dual.rate.to_be_bytes()]);
        }
    }

    /// A tag, fixed parts, and then bytes with their length.
    fn sized(&mut self, tag: u8, parts: &[&[u8]], bytes: &[u8]) {
        self.put(tag, parts);
        write_bytes(bytes, self.out);
    }

    fn many(&mut self, terms: &[Term<'_>]) -> Result<()> {
        write_len(terms.len(), self.out);
        terms.iter().try_for_each(|term| self.term(term))
    }

    fn term(&mut self, term: &Term<'_>) -> Result<()> {
        self.depth += 1;
        Error::check_size("the depth of terms", self.depth, Limits::default().max_depth)?;
        match term {
            Term::Nil => self.put(tag::NIL, &[]),
            Term::Bool(truth) => self.put(if *truth { tag::TRUE } else { tag::FALSE }, &[]),
            Term::Int(value) => self.integer(*value),
            Term::Unsigned(value) => match i64::try_from(*value) {
                Ok(value) => self.integer(value),
                Err(_) => self.sized(
                    tag::EXTENSION,
                    &[&tag::UNSIGNED_EXTENSION.to_be_bytes()],
                    &value.to_be_bytes(),
                ),
            },
            Term::F32(value) => self.put(tag::FLOAT32, &[&value.to_be_bytes()]),
            Term::F64(value) => self.put(tag::FLOAT64, &[&value.to_be_bytes()]),
            Term::Dual(dual) => self.dual(*dual),
            Term::Atom(name) if name.len() < 256 => {
                self.put(tag::ATOM_SMALL, &[&[name.len() as u8], name.as_bytes()])
            }
            Term::Atom(name) => {
                Error::check_size("an atom's length", name.len(), u16::MAX.into())?;
                self.put(tag::ATOM_LARGE, &[&(name.len() as u16).to_be_bytes(), name.as_bytes()]);
            }
            Term::Binary(bytes) => self.sized(tag::BINARY, &[], bytes),
            Term::String(text) => self.sized(tag::STRING, &[], text.as_bytes()),
            Term::Address(address) => address.write(self.out)?,
            Term::Embedding(embedding) if embedding.scale.is_finite() => {
                self.sized(
                    tag::NEURAL_EMB,
                    &[&embedding.scale.to_be_bytes()],
                    embedding.steps.as_bytes(),
                );
            }
            Term::Embedding(_) => return Err(Error::unfit("an embedding's scale must be finite")),
            Term::Extension(tag::UNSIGNED_EXTENSION, _) => {
                return Err(Error::unfit("extensions are numbered from 1"));
            }
            Term::Extension(kind, bytes) => {
                self.sized(tag::EXTENSION, &[&kind.to_be_bytes()], bytes)
            }
            Term::VectorClock(counts) => {
                self.put(tag::VECTOR_CLOCK, &[]);
                write_len(counts.len(), self.out);
                for (name, count) in counts {
                    short_text("the length of a name in a vector clock", name, self.out)?;
                    self.out.extend_from_slice(&count.to_be_bytes());
                }
            }
            nested => self.nested(nested)?,
        }
        self.depth -= 1;
        Ok(())
    }

    /// The terms that hold others.
    fn nested(&mut self, term: &Term<'_>) -> Result<()> {
        match term {
            Term::List(terms) | Term::Tuple(terms) => {
                self.put(if matches!(term, Term::List(_)) { tag::LIST } else { tag::TUPLE }, &[]);
                self.many(terms)
            }
            Term::Map(entries) => {
                self.put(tag::MAP, &[]);
                write_len(entries.len(), self.out);
                entries
                    .iter()
                    .flat_map(|(key, value)| [key, value])
                    .try_for_each(|term| self.term(term))
            }
            Term::Belief(belief) => {
                self.put(tag::BELIEF, &[&belief.id]);
                self.dual(belief.confidence);
                self.term(&belief.content)?;
                self.many(&belief.sources)
            }
            Term::Goal(goal) => {
                self.put(tag::GOAL, &[&goal.id]);
                self.dual(goal.priority);
                match goal.deadline_ns {
                    Some(deadline_ns) => self.integer(deadline_ns),
                    None => self.put(tag::NIL, &[]),
                }
                self.term(&goal.content)
            }
            Term::Intention(intention) => {
                self.put(tag::INTENTION, &[&intention.goal]);
                self.term(&intention.plan).map(|()| self.dual(intention.status))
            }
            Term::CrdtDelta(kind, delta) => {
                self.put(tag::CRDT_DELTA, &[&[*kind]]);
                self.term(delta)
            }
            Term::Pattern(pattern) => {
                let tag =
                    if pattern.slots.is_empty() { tag::CODEBOOK_REF } else { tag::PATTERN_INST };
                self.put(tag, &[&pattern.codebook.to_be_bytes(), &pattern.code.to_be_bytes()]);
                if pattern.slots.is_empty() { Ok(()) } else { self.many(&pattern.slots) }
            }
            Term::Compressed(method, inner) => {
                let mut expanded = Vec::new();
                Writer { out: &mut expanded, depth: self.depth }.term(inner)?;
                self.put(tag::COMPRESSED, &[]);
                method.write(&expanded, self.out)
            }
            _ => unreachable!("`term` writes those that hold no other"),
        }
    }
}

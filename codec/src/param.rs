//! Parameters: how their owner describes them, and the messages that set them.

use crate::cursor::{Cursor, write_bytes, write_len, write_number};
use crate::data::{Datum, FieldSpec, Value};
use crate::{Error, Result};

const SET: u8 = 1;
const FORBIDDEN: u8 = 2;
const ACCEPTED: u8 = 3;
const REFUSED: u8 = 4;

fn write_optional(value: Option<&Datum>, out: &mut Vec<u8>) {
    out.push(value.is_some().into());
    if let Some(value) = value {
        value.write(out);
    }
}

fn parse_optional(body: &mut Cursor<'_>) -> Result<Option<Datum>> {
    (body.u8()? != 0).then(|| Datum::parse(body)).transpose()
}

fn parse_limit(body: &mut Cursor<'_>) -> Result<Option<Value>> {
    match parse_optional(body)? {
        None => Ok(None),
        Some(Datum::Scalar(limit)) => Ok(Some(limit)),
        Some(_) => Err(body.malformed("a limit is not a number")),
    }
}

/// A parameter's declaration and its present value.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ParamInfo {
    /// Its name, type, unit and description.
    pub spec: FieldSpec,
    /// Its value.
    pub value: Datum,
    /// The value that a reset gives it.
    pub default: Datum,
    /// The least that each number in it may be.
    pub min: Option<Value>,
    /// The most that each number in it may be.
    pub max: Option<Value>,
    /// Whether its value is kept in a file.
    pub persists: bool,
    /// Rises whenever it is set. Parameters that were set as one change have the same version.
    pub version: u64,
    /// Why its entry in that file was not used, with the file's name and the line. It may be any text.
    pub problem: Option<String>,
}

impl ParamInfo {
    /// A parameter that has its default value and no limits.
    pub fn new(spec: FieldSpec, default: Datum) -> Self {
        let value = default.clone();
        Self {
            spec,
            value,
            default,
            min: None,
            max: None,
            persists: false,
            version: 0,
            problem: None,
        }
    }

    /// Its name within its node.
    pub fn name(&self) -> &str {
        self.spec.name()
    }

    /// Its bytes.
    #[doc(hidden)]
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.spec.write(&mut out);
        self.value.write(&mut out);
        self.default.write(&mut out);
        write_optional(self.min.map(Datum::from).as_ref(), &mut out);
        write_optional(self.max.map(Datum::from).as_ref(), &mut out);
        out.push(self.persists.into());
        write_number(self.version, &mut out);
        write_bytes(self.problem.as_deref().unwrap_or_default().as_bytes(), &mut out);
        out
    }

    /// Reads those bytes, and ignores whatever a later version has added after them.
    #[doc(hidden)]
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let body = &mut Cursor::new(bytes, "parameter");
        Ok(Self {
            spec: FieldSpec::parse(body)?,
            value: Datum::parse(body)?,
            default: Datum::parse(body)?,
            min: parse_limit(body)?,
            max: parse_limit(body)?,
            persists: body.u8()? != 0,
            version: body.number()?,
            problem: Some(body.long_text()?).filter(|it| !it.is_empty()).map(Into::into),
        })
    }
}

/// A parameter's name, and its new value or None for its default.
pub type ParamChange = (String, Option<Datum>);

/// A message to or from a node's parameter server. A reply has the id of its request.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum ParamMessage {
    /// Asks to make all these changes to the parameters of `node`, or none.
    Set { id: u64, node: String, changes: Vec<ParamChange> },
    /// What a bridge puts in place of a request that would set `name`, which its peer may not.
    Forbidden { id: u64, name: String },
    /// The changes have been made, and their parameters now have this version.
    Accepted { id: u64, version: u64 },
    /// Nothing has changed, because of the parameter `name`.
    Refused { id: u64, name: String, reason: String },
}

impl ParamMessage {
    /// Its bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (tag, id, texts) = match self {
            Self::Set { id, node, .. } => (SET, id, vec![node]),
            Self::Forbidden { id, name } => (FORBIDDEN, id, vec![name]),
            Self::Accepted { id, .. } => (ACCEPTED, id, vec![]),
            Self::Refused { id, name, reason } => (REFUSED, id, vec![name, reason]),
        };
        let mut out = vec![tag];
        write_number(*id, &mut out);
        texts.iter().for_each(|text| write_bytes(text.as_bytes(), &mut out));
        if let Self::Accepted { version, .. } = self {
            write_number(*version, &mut out);
        }
        if let Self::Set { changes, .. } = self {
            write_len(changes.len(), &mut out);
            for (name, value) in changes {
                write_bytes(name.as_bytes(), &mut out);
                write_optional(value.as_ref(), &mut out);
            }
        }
        out
    }

    /// Reads those bytes.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let body = &mut Cursor::new(bytes, "message about parameters");
        let code = body.u8()?;
        let id = body.number()?;
        let message = match code {
            SET => {
                let node = body.long_text()?.into();
                let count = body.length()?;
                let changes =
                    (0..count).map(|_| Ok((body.long_text()?.into(), parse_optional(body)?)));
                Self::Set { id, node, changes: changes.collect::<Result<_>>()? }
            }
            FORBIDDEN => Self::Forbidden { id, name: body.long_text()?.into() },
            ACCEPTED => Self::Accepted { id, version: body.number()? },
            REFUSED => Self::Refused {
                id,
                name: body.long_text()?.into(),
                reason: body.long_text()?.into(),
            },
            code => return Err(Error::Unknown { what: "message about parameters", code }),
        };
        body.finish().map(|()| message)
    }
}

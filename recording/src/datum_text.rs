//! Reads a value of a known type from text: JSON, or the looser form that people type.
//!
//! Quotes may be left out around names, variants and single words, as in `{mode: Idle, x: 1.5}`.

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hivesync::FieldType;
use hivesync::data::{DataType, Datum, StructType};

use crate::cell;

/// The text that is yet to be read.
struct Parser<'a>(&'a str);

fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

fn expected(field_type: FieldType) -> &'static str {
    match field_type {
        FieldType::Bool => "true or false",
        FieldType::F32 | FieldType::F64 => "a number in its range, such as 1.5",
        _ => "a whole number in its range",
    }
}

impl Parser<'_> {
    fn skip(&mut self, mark: char) -> bool {
        self.0.trim_start().strip_prefix(mark).map(|rest| self.0 = rest).is_some()
    }

    /// A string in quotes, or else all up to the next punctuation.
    fn word(&mut self) -> Result<String> {
        self.0 = self.0.trim_start();
        if self.0.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(self.0).into_iter::<String>();
            let text = strings.next().and_then(Result::ok);
            let text = text.with_context(|| format!("{} is not a JSON string", shown(self.0)))?;
            self.0 = &self.0[strings.byte_offset()..];
            return Ok(text);
        }
        let (word, rest) =
            self.0.split_at(self.0.find([',', ':', ']', '}']).unwrap_or(self.0.len()));
        self.0 = rest;
        Ok(word.trim_end().into())
    }

    /// Calls `each` for everything between two brackets.
    fn items(
        &mut self,
        [open, close]: [char; 2],
        mut each: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        ensure!(self.skip(open), "{} is not between {open} and {close}", shown(self.0));
        while !self.skip(close) {
            each(self)?;
            let goes_on = self.skip(',') || self.0.trim_start().starts_with(close);
            ensure!(goes_on, "a comma or a {close} is missing before {}", shown(self.0));
        }
        Ok(())
    }

    fn list(&mut self, element: &DataType) -> Result<Datum> {
        let mut items = Vec::new();
        self.items(['[', ']'], |parser| parser.value(element).map(|item| items.push(item)))?;
        Ok(Datum::List(items))
    }

    fn members(&mut self, members: &StructType) -> Result<Datum> {
        let mut values = Vec::new();
        self.items(['{', '}'], |parser| {
            let name = parser.word()?;
            let member = members.fields().iter().find(|member| member.name() == name);
            let member = member.with_context(|| format!("it has no member {}", shown(&name)))?;
            ensure!(parser.skip(':'), "a colon is missing after {}", shown(&name));
            values.push((name.into(), parser.value(member.data_type())?));
            Ok(())
        })?;
        Ok(Datum::Struct(values))
    }

    fn value(&mut self, data_type: &DataType) -> Result<Datum> {
        match data_type {
            DataType::Scalar(scalar) => {
                let word = self.word()?;
                let text = match &*word {
                    "null" => "NaN",
                    // JavaScript gives that for `Math.round(-0.2)`.
                    "-0" if !scalar.is_float() => "0",
                    text => text,
                };
                let number = cell::parse(text, *scalar);
                Ok(number
                    .with_context(|| format!("{} is not {}", shown(&word), expected(*scalar)))?
                    .into())
            }
            DataType::Enum(_) => {
                let word = self.word()?;
                Ok(word.parse::<i32>().map_or_else(|_| word.into(), Datum::from))
            }
            DataType::Text(_) => Ok(self.word()?.into()),
            DataType::Bytes(_) if self.0.trim_start().starts_with('[') => {
                self.list(&FieldType::U8.into())
            }
            DataType::Bytes(_) => {
                let bytes = BASE64_STANDARD.decode(self.word()?).ok();
                Ok(Datum::Bytes(bytes.context("give bytes as base64, or as a list such as [1,2]")?))
            }
            DataType::Array(element, _) | DataType::List(element, _) => self.list(element),
            DataType::Struct(members) => self.members(members),
            _ => bail!("a value of the type {data_type} cannot be given as text"),
        }
    }
}

/// Reads `text` as a value of this type. Lengths, variants and missing members are checked only when
/// the value is written. Text that is not a whole JSON string stands for itself.
pub fn parse(text: &str, data_type: &DataType) -> Result<Datum> {
    if let DataType::Text(_) = data_type {
        return Ok(serde_json::from_str::<String>(text).unwrap_or_else(|_| text.into()).into());
    }
    let mut parser = Parser(text);
    let value = parser.value(data_type)?;
    ensure!(parser.0.trim().is_empty(), "{} follows its end", shown(parser.0));
    Ok(value)
}

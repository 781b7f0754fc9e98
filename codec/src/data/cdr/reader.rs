//! CDR into values.

use std::ops::Range;

use crate::data::{
    DataType, FieldType, MAX_DECODED_VALUES, Plan, Scalar, Source, StructCursor, sealed,
};
use crate::{Error, Result};

const HEADER_BYTES: usize = 4;

/// Working memory for a [`CdrReader`]. Reuse it, so that reading allocates nothing.
#[derive(Debug, Default)]
pub struct Scratch {
    /// For each open struct that is not read in order: where each stored member starts, and its end.
    positions: Vec<usize>,
}

/// Reads one sample.
#[derive(Debug)]
pub struct CdrReader<'a> {
    /// The sample after its header.
    body: &'a [u8],
    at: usize,
    is_big_endian: bool,
    positions: &'a mut Vec<usize>,
    values_left: usize,
    /// Where the bulk data lies in the sample, if it is to be left there.
    bulk_data: Option<Range<usize>>,
}

impl<'a> CdrReader<'a> {
    /// Reads the sample's header.
    pub fn new(sample: &'a [u8], scratch: &'a mut Scratch) -> Result<Self> {
        let Some(([0, byte_order @ (0 | 1), _, _], body)) = sample.split_first_chunk() else {
            let problem = "it does not start with the four bytes of plain CDR";
            return Err(Error::Malformed { what: "typed sample", problem });
        };
        scratch.positions.clear();
        Ok(Self {
            body,
            at: 0,
            is_big_endian: *byte_order == 0,
            positions: &mut scratch.positions,
            values_left: MAX_DECODED_VALUES,
            bulk_data: None,
        })
    }

    /// Reads the [bulk data](Plan::has_bulk_data) as empty, and notes where it lies.
    #[must_use]
    pub fn leaving_bulk_data(self) -> Self {
        Self { bulk_data: Some(0..0), ..self }
    }

    /// Where in the sample the bulk data was left.
    pub fn bulk_data(&self) -> Range<usize> {
        self.bulk_data.clone().unwrap_or_default()
    }

    #[cold]
    fn truncated(&self) -> Error {
        Error::Truncated { what: "typed sample", len: HEADER_BYTES + self.body.len() }
    }

    /// Takes `count` numbers of `size` bytes, after any padding.
    #[inline(always)]
    fn take(&mut self, size: usize, count: usize) -> Result<&'a [u8]> {
        let start = if count == 0 { self.at } else { self.at.next_multiple_of(size) };
        let end = start.saturating_add(size.saturating_mul(count));
        let bytes = self.body.get(start..end).ok_or_else(|| self.truncated())?;
        self.at = end;
        Ok(bytes)
    }

    #[inline(always)]
    fn convert<T: Scalar>(&self, bytes: &[u8]) -> T {
        let size = T::TYPE.size();
        let mut raw = [0; 8];
        raw[..size].copy_from_slice(bytes);
        if self.is_big_endian {
            raw[..size].reverse();
        }
        T::from_raw(u64::from_le_bytes(raw))
    }

    #[inline(always)]
    fn number<T: Scalar>(&mut self) -> Result<T> {
        let bytes = self.take(T::TYPE.size(), 1)?;
        Ok(self.convert(bytes))
    }

    #[inline(always)]
    fn sized(&mut self) -> Result<&'a [u8]> {
        let len: u32 = self.number()?;
        self.take(1, len as usize)
    }

    /// Every element has at least one byte, so a false length is found before anything is allocated.
    fn check_room(&self, len: usize) -> Result<()> {
        if len <= self.body.len() - self.at { Ok(()) } else { Err(self.truncated()) }
    }

    /// Counts values against the limit, which bounds both memory and time.
    fn spend(&mut self, values: usize) -> Result<()> {
        let limit = MAX_DECODED_VALUES;
        let size = (limit - self.values_left).saturating_add(values);
        Error::check_size("the number of values in a sample", size, limit)?;
        self.values_left -= values;
        Ok(())
    }

    fn skip_elements(&mut self, element: &DataType, len: usize) -> Result<()> {
        if let DataType::Scalar(scalar) = element {
            return self.take(scalar.size(), len).map(drop);
        }
        self.check_room(len)?;
        (0..len).try_for_each(|_| self.skip(element))
    }

    fn skip(&mut self, data_type: &DataType) -> Result<()> {
        match data_type {
            DataType::Scalar(scalar) => self.take(scalar.size(), 1).map(drop),
            DataType::Enum(variants) => self.take(variants.integer_type().size(), 1).map(drop),
            DataType::Text(_) | DataType::Bytes(_) => self.sized().map(drop),
            DataType::Array(element, len) => self.skip_elements(element, *len),
            DataType::List(element, _) => {
                let len: u32 = self.number()?;
                self.skip_elements(element, len as usize)
            }
            DataType::Struct(members) if members.fields().is_empty() => self.take(1, 1).map(drop),
            DataType::Struct(members) => {
                members.fields().iter().try_for_each(|member| self.skip(member.data_type()))
            }
        }
    }

    /// Finds each stored member of a struct, so that they can be read in another order.
    fn index_members(&mut self, stored: &DataType) -> Result<StructCursor> {
        let first = self.positions.len();
        match stored {
            DataType::Struct(members) if !members.fields().is_empty() => {
                for member in members.fields() {
                    self.positions.push(self.at);
                    self.skip(member.data_type())?;
                }
            }
            _ => self.skip(stored)?,
        }
        self.positions.push(self.at);
        Ok(StructCursor { positions: Some(first) })
    }
}

impl sealed::Sealed for CdrReader<'_> {}

impl Source for CdrReader<'_> {
    #[inline(always)]
    fn scalar<T: Scalar>(&mut self, _: &Plan) -> Result<T> {
        self.number()
    }

    #[inline]
    fn variant(&mut self, plan: &Plan) -> Result<i32> {
        let stored = match plan.detail.integer {
            FieldType::U8 => self.number::<u8>()?.into(),
            _ => self.number()?,
        };
        plan.declared_variant(stored)
    }

    #[inline]
    fn text(&mut self, plan: &Plan) -> Result<&str> {
        let bytes = self.sized()?;
        let bytes = bytes.strip_suffix(&[0]).unwrap_or(bytes);
        plan.check_len(bytes.len(), false)?;
        plan.text(bytes)
    }

    #[inline]
    fn bytes(&mut self, plan: &Plan) -> Result<&[u8]> {
        let bytes = self.sized()?;
        plan.check_len(bytes.len(), false)?;
        if plan.is_bulk
            && let Some(place) = &mut self.bulk_data
        {
            *place = HEADER_BYTES + self.at - bytes.len()..HEADER_BYTES + self.at;
            return Ok(&[]);
        }
        Ok(bytes)
    }

    #[inline]
    fn length(&mut self, plan: &Plan) -> Result<usize> {
        let len = if plan.is_list { self.number::<u32>()? } else { plan.max_len } as usize;
        plan.check_len(len, false)?;
        match plan.element().data_type() {
            DataType::Scalar(scalar) => self.check_room(len * scalar.size())?,
            element => {
                self.check_room(len)?;
                self.spend(len.saturating_mul(element.size()))?;
            }
        }
        Ok(len)
    }

    #[inline]
    fn scalars<T: Scalar>(&mut self, _: &Plan, values: &mut [T]) -> Result<()> {
        let bytes = self.take(T::TYPE.size(), values.len())?;
        for (value, bytes) in values.iter_mut().zip(bytes.chunks_exact(T::TYPE.size())) {
            *value = self.convert(bytes);
        }
        Ok(())
    }

    #[inline]
    fn elements(
        &mut self,
        plan: &Plan,
        len: usize,
        mut each: impl FnMut(&mut Self, &Plan, usize) -> Result<()>,
    ) -> Result<()> {
        if matches!(plan.element().data_type(), DataType::Scalar(_)) {
            self.spend(len)?;
        }
        (0..len).try_for_each(|index| each(self, plan.element(), index))
    }

    #[inline(always)]
    fn begin_struct(&mut self, plan: &Plan) -> Result<StructCursor> {
        if plan.is_in_order && !plan.members().is_empty() {
            Ok(StructCursor::default())
        } else {
            self.index_members(&plan.detail.stored)
        }
    }

    #[inline(always)]
    fn member(&mut self, cursor: StructCursor, member: &Plan) -> bool {
        if !member.is_absent
            && let Some(first) = cursor.positions
        {
            self.at = self.positions[first + member.detail.index];
        }
        !member.is_absent
    }

    #[inline(always)]
    fn end_struct(&mut self, cursor: StructCursor) {
        if let Some(first) = cursor.positions {
            self.at = self.positions.pop().unwrap_or(self.at);
            self.positions.truncate(first);
        }
    }
}

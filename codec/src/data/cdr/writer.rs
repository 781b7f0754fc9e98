//! Values into CDR.

use std::ops::Range;

use crate::Result;
use crate::data::{Encode, FieldType, Plan, Scalar, Sink, sealed};

/// Little-endian CDR, with no options.
const HEADER: [u8; 4] = [0, 1, 0, 0];

/// Writes one sample into a buffer. What does not fit is only counted, so an empty buffer measures it.
#[derive(Debug)]
pub struct CdrWriter<'a> {
    out: &'a mut [u8],
    at: usize,
    /// The length to leave for the bulk data, in place of the value's own.
    gap_len: Option<usize>,
    gap: Range<usize>,
}

impl<'a> CdrWriter<'a> {
    /// A writer at the start of `out`.
    pub fn new(out: &'a mut [u8]) -> Self {
        Self { out, at: 0, gap_len: None, gap: 0..0 }
    }

    /// Leaves `len` bytes unwritten for the [bulk data](Plan::has_bulk_data), for the caller to fill.
    #[must_use]
    pub fn leaving_gap(self, len: usize) -> Self {
        Self { gap_len: Some(len), ..self }
    }

    /// Writes the sample, and returns its length, which may be more than the buffer's.
    #[inline]
    pub fn write(&mut self, value: &impl Encode, plan: &Plan) -> Result<usize> {
        self.put(&HEADER);
        value.encode(self, plan)?;
        Ok(self.at)
    }

    /// Where the gap was left.
    pub fn gap(&self) -> Range<usize> {
        self.gap.clone()
    }

    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        let end = self.at + bytes.len();
        if let Some(out) = self.out.get_mut(self.at..end) {
            out.copy_from_slice(bytes);
        }
        self.at = end;
    }

    #[inline(always)]
    fn number<T: Scalar>(&mut self, value: T) {
        let size = T::TYPE.size();
        let padding = (self.at - HEADER.len()).wrapping_neg() % size;
        if padding != 0 {
            self.put(&[0; 8][..padding]);
        }
        self.put(&value.to_raw().to_le_bytes()[..size]);
    }

    #[inline(always)]
    fn begin_elements(&mut self, plan: &Plan, len: usize) -> Result<()> {
        plan.check_len(len, !plan.is_list)?;
        if plan.is_list {
            self.number(len as u32);
        }
        Ok(())
    }
}

impl sealed::Sealed for CdrWriter<'_> {}

impl Sink for CdrWriter<'_> {
    #[inline(always)]
    fn scalar<T: Scalar>(&mut self, _: &Plan, value: T) {
        self.number(value);
    }

    #[inline]
    fn variant(&mut self, plan: &Plan, number: i32) -> Result<()> {
        let number = plan.stored_variant(number)?;
        match plan.detail.integer {
            FieldType::U8 => self.number(number as u8),
            _ => self.number(number),
        }
        Ok(())
    }

    #[inline]
    fn text(&mut self, plan: &Plan, text: &str) -> Result<()> {
        plan.check_len(text.len(), false)?;
        self.number((text.len() as u32).wrapping_add(1));
        self.put(text.as_bytes());
        self.put(&[0]);
        Ok(())
    }

    #[inline]
    fn bytes(&mut self, plan: &Plan, bytes: &[u8]) -> Result<()> {
        let gap_len = self.gap_len.filter(|_| plan.is_bulk);
        let len = gap_len.unwrap_or(bytes.len());
        plan.check_len(len, false)?;
        self.number(len as u32);
        if gap_len.is_some() {
            self.gap = self.at..self.at + len;
            self.at += len;
        } else {
            self.put(bytes);
        }
        Ok(())
    }

    #[inline]
    fn scalars<T: Scalar>(&mut self, plan: &Plan, values: &[T]) -> Result<()> {
        self.begin_elements(plan, values.len())?;
        // An empty list has no padding, since it has no number to align.
        let Some((&first, rest)) = values.split_first() else { return Ok(()) };
        self.number(first);
        let size = T::TYPE.size();
        let end = self.at + rest.len() * size;
        if let Some(out) = self.out.get_mut(self.at..end) {
            for (out, value) in out.chunks_exact_mut(size).zip(rest) {
                out.copy_from_slice(&value.to_raw().to_le_bytes()[..size]);
            }
        }
        self.at = end;
        Ok(())
    }

    #[inline]
    fn elements(
        &mut self,
        plan: &Plan,
        len: usize,
        mut each: impl FnMut(&mut Self, &Plan, usize) -> Result<()>,
    ) -> Result<()> {
        self.begin_elements(plan, len)?;
        (0..len).try_for_each(|index| each(self, plan.element(), index))
    }

    #[inline(always)]
    fn begin_struct(&mut self, plan: &Plan) {
        // ROS gives a struct with no members one byte.
        if plan.members().is_empty() {
            self.put(&[0]);
        }
    }
}

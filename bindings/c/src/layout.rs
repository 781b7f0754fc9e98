//! Writes and reads values where they lie in a C program's memory.

use std::ffi::c_void;
use std::ptr::NonNull;

use hivesync::data::{DataType, Decode, Encode, Plan, Sink, Source};
use hivesync::{FieldType, FormatError, Scalar, Value};

use crate::pointers::given;

type Result<T = ()> = std::result::Result<T, FormatError>;

/// Where the elements of text, an array or a list are. Each number is how many there is room for.
#[derive(Debug, Clone, Copy)]
pub enum Storage {
    Array(usize),
    /// Bytes, and then a NUL.
    Terminated(usize),
    /// A `size_t`, and then the elements.
    Counted(usize),
    Container {
        view: unsafe extern "C" fn(*const c_void, *mut usize) -> *const c_void,
        resize: unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void,
    },
}

#[derive(Debug, Clone)]
pub struct Sequence {
    pub storage: Storage,
    pub stride: usize,
    pub element: Layout,
}

#[derive(Debug, Clone)]
pub enum Layout {
    Number(FieldType),
    /// It is held by an integer of this type.
    Enum(FieldType),
    Sequence(Box<Sequence>),
    /// Each member's offset.
    Struct(Vec<(usize, Self)>),
}

/// Runs `$body` with `$T` as the Rust type of a number.
macro_rules! with_number {
    ($number:expr, $T:ident => $body:expr) => {
        with_number!($number, $T => $body, F32 f32, I8 i8, U8 u8, I16 i16, U16 u16, I32 i32, U32 u32, I64 i64, U64 u64, Bool bool)
    };
    ($number:expr, $T:ident => $body:expr, $($variant:ident $rust:ty),*) => {
        match $number {
            $(FieldType::$variant => {
                type $T = $rust;
                $body
            })*
            _ => {
                type $T = f64;
                $body
            }
        }
    };
}

/// A value in the program's memory. It is only written to if it has come from [`Place::of_mut`].
#[derive(Debug, Clone, Copy)]
pub struct Place<'a> {
    layout: &'a Layout,
    address: *mut u8,
}

impl<'a> Place<'a> {
    /// # Safety
    /// `value` is null, or a value that has this layout and that nothing changes while the result is used.
    /// The result must not be decoded into.
    pub unsafe fn of(layout: &'a Layout, value: *const c_void) -> hivesync::Result<Self> {
        Ok(Self { layout, address: given(NonNull::new(value.cast_mut()))?.as_ptr().cast() })
    }

    /// # Safety
    /// `value` is null, or a value that has this layout and that nothing else uses while the result is used.
    pub unsafe fn of_mut(layout: &'a Layout, value: *mut c_void) -> hivesync::Result<Self> {
        // SAFETY: the caller promises more than is needed.
        unsafe { Self::of(layout, value) }
    }

    fn part(layout: &'a Layout, start: *mut u8, offset: usize) -> Self {
        Self { layout, address: start.wrapping_add(offset) }
    }

    #[inline(always)]
    fn number<T: Scalar>(&self) -> T {
        // SAFETY: the layout has a `T` here. Any bits are a number, and a flag is made from its byte.
        unsafe {
            if T::TYPE == FieldType::Bool {
                return std::ptr::from_ref(&(self.address.read() != 0)).cast::<T>().read();
            }
            self.address.cast::<T>().read_unaligned()
        }
    }

    #[inline(always)]
    fn set_number<T: Scalar>(&mut self, value: T) {
        // SAFETY: the layout has a `T` here, which may be written.
        unsafe { self.address.cast::<T>().write_unaligned(value) }
    }

    /// The first element, and how many there are.
    fn elements(&self, storage: Storage, plan: &Plan) -> Result<(*mut u8, usize)> {
        let address = self.address;
        // SAFETY: the layout has this storage here, and `view` is the program's own for it.
        let (start, count, room) = unsafe {
            match storage {
                Storage::Array(len) => (address, len, len),
                Storage::Terminated(room) => (
                    address,
                    (0..=room).take_while(|&at| address.add(at).read() != 0).count(),
                    room,
                ),
                Storage::Counted(room) => (
                    address.add(size_of::<usize>()),
                    address.cast::<usize>().read_unaligned(),
                    room,
                ),
                Storage::Container { view, .. } => {
                    let mut count = 0;
                    (view(address.cast(), &raw mut count).cast_mut().cast(), count, count)
                }
            }
        };
        if count > room {
            return Err(plan.refuse(format_args!("it is past its greatest length of {room}")));
        }
        // An empty container may give null, which no slice may have.
        Ok((if count == 0 { NonNull::dangling().as_ptr() } else { start }, count))
    }

    /// Makes the value have `count` elements, and returns the first.
    fn resize(&mut self, storage: Storage, count: usize, plan: &Plan) -> Result<*mut u8> {
        let address = self.address;
        // SAFETY: the layout has this storage here, with room for `count` where that is written to.
        unsafe {
            match storage {
                Storage::Array(room) | Storage::Terminated(room) | Storage::Counted(room)
                    if count > room =>
                {
                    Err(plan.refuse(format_args!(
                        "it has a length of {count}, and this reader has room for {room}"
                    )))
                }
                Storage::Array(_) => Ok(address),
                Storage::Terminated(_) => {
                    address.add(count).write(0);
                    Ok(address)
                }
                Storage::Counted(_) => {
                    address.cast::<usize>().write_unaligned(count);
                    Ok(address.add(size_of::<usize>()))
                }
                Storage::Container { resize, .. } => {
                    match resize(address.cast(), count).cast::<u8>() {
                        _ if count == 0 => Ok(NonNull::dangling().as_ptr()),
                        start if start.is_null() => Err(plan.refuse("there is no memory for it")),
                        start => Ok(start),
                    }
                }
            }
        }
    }

    fn encode_sequence<S: Sink>(
        &self,
        sequence: &'a Sequence,
        sink: &mut S,
        plan: &Plan,
    ) -> Result {
        let (start, count) = self.elements(sequence.storage, plan)?;
        // SAFETY: it is called only for text and bytes, whose `count` elements are bytes.
        let bytes = || unsafe { std::slice::from_raw_parts(start, count) };
        match plan.data_type() {
            DataType::Text(_) => sink.text(
                plan,
                str::from_utf8(bytes()).map_err(|_| plan.refuse("its text is not UTF-8"))?,
            ),
            DataType::Bytes(_) => sink.bytes(plan, bytes()),
            _ => sink.elements(plan, count, |sink, plan, index| {
                Self::part(&sequence.element, start, index * sequence.stride).encode(sink, plan)
            }),
        }
    }

    fn decode_sequence<S: Source>(
        &mut self,
        sequence: &'a Sequence,
        source: &mut S,
        plan: &Plan,
    ) -> Result {
        let bytes = match plan.data_type() {
            DataType::Text(_) => source.text(plan)?.as_bytes(),
            DataType::Bytes(_) => source.bytes(plan)?,
            _ => {
                let count = source.length(plan)?;
                let start = self.resize(sequence.storage, count, plan)?;
                return source.elements(plan, count, |source, plan, index| {
                    Self::part(&sequence.element, start, index * sequence.stride)
                        .decode(source, plan)
                });
            }
        };
        let start = self.resize(sequence.storage, bytes.len(), plan)?;
        // SAFETY: `resize` has made room, in the program's memory and so apart from the source.
        unsafe { start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(())
    }

    fn set_integer(&mut self, integer: FieldType, number: i32, plan: &Plan) -> Result {
        match Value::I32(number).convert(integer) {
            Some(Value::I8(number)) => self.set_number(number),
            Some(Value::U8(number)) => self.set_number(number),
            Some(Value::I16(number)) => self.set_number(number),
            Some(Value::U16(number)) => self.set_number(number),
            Some(Value::I32(number)) => self.set_number(number),
            Some(Value::U32(number)) => self.set_number(number),
            Some(Value::I64(number)) => self.set_number(number),
            Some(Value::U64(number)) => self.set_number(number),
            _ => {
                return Err(
                    plan.refuse(format_args!("its variant {number} does not fit its {integer}"))
                );
            }
        }
        Ok(())
    }
}

impl Encode for Place<'_> {
    fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result {
        match self.layout {
            Layout::Number(number) => {
                with_number!(number, T => sink.scalar(plan, self.number::<T>()))
            }
            Layout::Enum(integer) => {
                let number: Value = with_number!(integer, T => self.number::<T>().into());
                let Some(Value::I32(number)) = number.convert(FieldType::I32) else {
                    return Err(plan.refuse(format_args!("{number} is none of its variants")));
                };
                sink.variant(plan, number)?;
            }
            Layout::Sequence(sequence) => self.encode_sequence(sequence, sink, plan)?,
            Layout::Struct(members) => {
                sink.begin_struct(plan);
                for ((offset, layout), plan) in members.iter().zip(plan.members()) {
                    Self::part(layout, self.address, *offset).encode(sink, plan)?;
                }
            }
        }
        Ok(())
    }
}

impl Decode for Place<'_> {
    fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result {
        match self.layout {
            Layout::Number(number) => {
                with_number!(number, T => self.set_number(source.scalar::<T>(plan)?))
            }
            Layout::Enum(integer) => self.set_integer(*integer, source.variant(plan)?, plan)?,
            Layout::Sequence(sequence) => self.decode_sequence(sequence, source, plan)?,
            Layout::Struct(members) => {
                let cursor = source.begin_struct(plan)?;
                for ((offset, layout), plan) in members.iter().zip(plan.members()) {
                    if source.member(cursor, plan) {
                        Self::part(layout, self.address, *offset).decode(source, plan)?;
                    }
                }
                source.end_struct(cursor);
            }
        }
        Ok(())
    }
}

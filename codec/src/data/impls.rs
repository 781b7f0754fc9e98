//! [`Data`] for Rust's own types.

use super::{Data, DataType, Decode, Encode, Plan, Scalar, Sink, Source};
use crate::Result;

macro_rules! scalar_data {
    ($($rust:ty { $($more:item)* })*) => {$(
        impl Encode for $rust {
            #[inline(always)]
            fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result<()> {
                sink.scalar(plan, *self);
                Ok(())
            }
        }

        impl Decode for $rust {
            #[inline(always)]
            fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result<()> {
                *self = source.scalar(plan)?;
                Ok(())
            }
        }

        impl Data for $rust {
            fn data_type() -> DataType {
                Self::TYPE.into()
            }

            #[inline(always)]
            fn empty() -> Self {
                Self::default()
            }

            #[inline(always)]
            fn encode_all<S: Sink>(items: &[Self], sink: &mut S, plan: &Plan) -> Result<()> {
                sink.scalars(plan, items)
            }

            #[inline(always)]
            fn decode_all<S: Source>(items: &mut [Self], source: &mut S, plan: &Plan) -> Result<()> {
                source.scalars(plan, items)
            }

            $($more)*
        }
    )*};
}

scalar_data! {
    f32 {} f64 {} bool {} i8 {} i16 {} u16 {} i32 {} u32 {} i64 {} u64 {}
    u8 {
        #[inline]
        fn encode_list<S: Sink>(items: &[Self], sink: &mut S, plan: &Plan) -> Result<()> {
            sink.bytes(plan, items)
        }

        #[inline]
        fn decode_list<S: Source>(items: &mut Vec<Self>, source: &mut S, plan: &Plan) -> Result<()> {
            source.bytes(plan)?.clone_into(items);
            Ok(())
        }
    }
}

impl Encode for String {
    #[inline]
    fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result<()> {
        sink.text(plan, self)
    }
}

impl Decode for String {
    #[inline]
    fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result<()> {
        source.text(plan)?.clone_into(self);
        Ok(())
    }
}

impl Data for String {
    const LENGTHS: usize = 1;

    fn data_type() -> DataType {
        DataType::Text(None)
    }

    fn empty() -> Self {
        Self::new()
    }
}

impl<T: Data, const N: usize> Encode for [T; N] {
    #[inline(always)]
    fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result<()> {
        T::encode_all(self, sink, plan)
    }
}

impl<T: Data, const N: usize> Decode for [T; N] {
    #[inline(always)]
    fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result<()> {
        source.length(plan)?;
        T::decode_all(self, source, plan)
    }
}

impl<T: Data, const N: usize> Data for [T; N] {
    const LENGTHS: usize = T::LENGTHS;

    fn data_type() -> DataType {
        T::data_type().array(N)
    }

    #[inline(always)]
    fn empty() -> Self {
        std::array::from_fn(|_| T::empty())
    }
}

impl<T: Data> Encode for Vec<T> {
    #[inline]
    fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result<()> {
        T::encode_list(self, sink, plan)
    }
}

impl<T: Data> Decode for Vec<T> {
    #[inline]
    fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result<()> {
        T::decode_list(self, source, plan)
    }
}

impl<T: Data> Data for Vec<T> {
    const LENGTHS: usize = T::LENGTHS + 1;

    fn data_type() -> DataType {
        T::data_type().list(None)
    }

    fn empty() -> Self {
        Self::new()
    }
}

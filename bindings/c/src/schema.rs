//! A topic's schema, in any encoding.

use std::ffi::{CString, c_char, c_void};

use hivesync::data::Schema;

use crate::pointers::{c_text, items, required, text};
use crate::status::Result;

/// What a topic's samples are, as MCAP describes them. hivesync passes it on to subscribers,
/// recordings and other hives.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_schema {
    /// sizeof(hivesync_schema).
    pub size: usize,
    /// The name of the type, such as "sensor_msgs/msg/Image".
    pub name: *const c_char,
    /// The language of the definition, such as "protobuf". That of hivesync's own types is "ros2msg".
    pub encoding: *const c_char,
    pub definition: *const c_void,
    pub definition_len: usize,
}

/// # Safety
/// The header's terms.
pub unsafe fn read_schema(schema: *const hivesync_schema) -> Result<Schema> {
    // SAFETY: the caller's promise.
    unsafe {
        let schema = required(schema)?;
        let definition = items(schema.definition.cast::<u8>(), schema.definition_len)?;
        Ok(Schema::new(text(schema.name)?, text(schema.encoding)?, definition)?)
    }
}

/// What a [`hivesync_schema`] points to. It is empty where there is no schema.
#[derive(Debug, Default)]
pub struct KeptSchema {
    name: CString,
    encoding: CString,
    definition: Vec<u8>,
}

impl KeptSchema {
    pub fn of(schema: &Schema) -> Self {
        Self {
            name: c_text(schema.name()),
            encoding: c_text(schema.encoding()),
            definition: schema.definition().into(),
        }
    }

    pub fn to_c(&self) -> hivesync_schema {
        hivesync_schema {
            size: size_of::<hivesync_schema>(),
            name: self.name.as_ptr(),
            encoding: self.encoding.as_ptr(),
            definition: self.definition.as_ptr().cast(),
            definition_len: self.definition.len(),
        }
    }
}

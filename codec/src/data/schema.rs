//! What a topic's samples are.

use super::{DataType, FieldSpec, StructType, msg_parser, msg_writer};
use crate::cursor::{Cursor, write_bytes};
use crate::{Error, Result};

/// The longest definition of a schema.
pub const MAX_SCHEMA_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 255;
const ROS2_MSG: &str = "ros2msg";

/// The description of a topic's samples: a name, an encoding and a definition, as MCAP has them.
///
/// hivesync's own types have the encoding `ros2msg`, whose definition is the text of ROS 2's `.msg`
/// files and whose samples are CDR. Any other schema, such as one of Protocol Buffers, is passed on
/// to subscribers as it is.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Schema {
    name: String,
    encoding: String,
    definition: Vec<u8>,
}

impl Schema {
    /// A schema in any encoding, such as `protobuf` or `jsonschema`.
    pub fn new(name: &str, encoding: &str, definition: impl Into<Vec<u8>>) -> Result<Self> {
        let definition = definition.into();
        Error::check_size(
            "the length of a schema's definition",
            definition.len(),
            MAX_SCHEMA_BYTES,
        )?;
        let is_name = |text: &str| {
            (1..=MAX_NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control)
        };
        if !(is_name(name) && is_name(encoding)) {
            let problem =
                "a schema's name and encoding need 1 to 255 bytes, with no control character";
            return Err(Error::BadSchema(problem.into()));
        }
        Ok(Self { name: name.into(), encoding: encoding.into(), definition })
    }

    /// The schema of a struct's samples.
    pub fn of(data_type: &DataType) -> Result<Self> {
        let DataType::Struct(members) = data_type else {
            let problem = format!("a topic's type must be a struct, and not {data_type}");
            return Err(Error::BadSchema(problem));
        };
        FieldSpec::of("sample", data_type.clone()).check()?;
        let (name, definition) = msg_writer::write(members)?;
        Self::new(&name, ROS2_MSG, definition)
    }

    /// The name of the type, such as `sensor_msgs/msg/Image`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The language of the definition, such as `ros2msg`.
    pub fn encoding(&self) -> &str {
        &self.encoding
    }

    /// The definition.
    pub fn definition(&self) -> &[u8] {
        &self.definition
    }

    /// The encoding of the samples, as MCAP names it, such as `cdr`.
    pub fn sample_encoding(&self) -> &str {
        match self.encoding() {
            ROS2_MSG | "ros2idl" | "omgidl" => "cdr",
            "ros1msg" => "ros1",
            "jsonschema" => "json",
            other => other,
        }
    }

    /// The type that the definition describes. It fails unless the encoding is `ros2msg`.
    pub fn data_type(&self) -> Result<StructType> {
        let Self { name, encoding, definition } = self;
        if encoding != ROS2_MSG {
            return Err(Error::BadSchema(format!(
                "the schema {name:?} is in {encoding}, which hivesync cannot decode; read its bytes"
            )));
        }
        msg_parser::parse(name, &String::from_utf8_lossy(definition)).map_err(|problem| {
            Error::BadSchema(format!("the schema {name:?} cannot be read: {problem}"))
        })
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        write_bytes(self.name.as_bytes(), out);
        write_bytes(self.encoding.as_bytes(), out);
        write_bytes(&self.definition, out);
    }

    pub(crate) fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        Self::new(body.long_text()?, body.long_text()?, body.bytes()?)
    }
}

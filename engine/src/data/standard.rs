//! Types for the common cases. Each has the name and the bytes of the ROS 2 message that it follows.

use hivesync_codec::data::FieldType;
use hivesync_derive::Data;

const NS_PER_SECOND: i64 = 1_000_000_000;

/// A time on some clock.
#[derive(Data, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[hivesync(name = "builtin_interfaces/msg/Time")]
pub struct Time {
    /// Whole seconds.
    pub sec: i32,
    /// Nanoseconds after those.
    pub nanosec: u32,
}

impl Time {
    /// The time of this many nanoseconds. Seconds past the range of `i32` are clamped.
    pub fn from_ns(ns: i64) -> Self {
        let sec = ns.div_euclid(NS_PER_SECOND).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        Self { sec, nanosec: ns.rem_euclid(NS_PER_SECOND) as u32 }
    }

    /// The time in nanoseconds.
    pub fn to_ns(self) -> i64 {
        i64::from(self.sec) * NS_PER_SECOND + i64::from(self.nanosec)
    }
}

/// When and where something was measured.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[hivesync(name = "std_msgs/msg/Header")]
pub struct Header {
    /// The time of the measurement.
    pub stamp: Time,
    /// The name of the coordinate frame.
    pub frame_id: String,
}

/// A position.
#[derive(Data, Debug, Clone, Copy, Default, PartialEq)]
#[hivesync(name = "geometry_msgs/msg/Point")]
#[allow(missing_docs, reason = "a doc comment would become the field's description")]
pub struct Point {
    #[unit = "m"]
    pub x: f64,
    #[unit = "m"]
    pub y: f64,
    #[unit = "m"]
    pub z: f64,
}

/// A vector of any unit.
#[derive(Data, Debug, Clone, Copy, Default, PartialEq)]
#[hivesync(name = "geometry_msgs/msg/Vector3")]
#[allow(missing_docs, reason = "a doc comment would become the field's description")]
pub struct Vector3 {
    pub x: f64,
    pub y: f64,
    pub z: f64,
}

/// A rotation. The default is none, with `w` at 1.
#[derive(Data, Debug, Clone, Copy, PartialEq)]
#[hivesync(name = "geometry_msgs/msg/Quaternion")]
#[allow(missing_docs, reason = "a doc comment would become the field's description")]
pub struct Quaternion {
    pub x: f64,
    pub y: f64,
    pub z: f64,
    pub w: f64,
}

impl Default for Quaternion {
    fn default() -> Self {
        Self { x: 0.0, y: 0.0, z: 0.0, w: 1.0 }
    }
}

/// A position and an orientation.
#[derive(Data, Debug, Clone, Copy, Default, PartialEq)]
#[hivesync(name = "geometry_msgs/msg/Pose")]
#[allow(missing_docs, reason = "a doc comment would become the field's description")]
pub struct Pose {
    pub position: Point,
    pub orientation: Quaternion,
}

/// A pose in a coordinate frame, at a time.
#[derive(Data, Debug, Clone, Default, PartialEq)]
#[hivesync(name = "geometry_msgs/msg/PoseStamped")]
#[allow(missing_docs, reason = "a doc comment would become the field's description")]
pub struct PoseStamped {
    pub header: Header,
    pub pose: Pose,
}

/// An uncompressed image.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[hivesync(name = "sensor_msgs/msg/Image")]
pub struct Image {
    /// When it was taken, and the camera's coordinate frame.
    pub header: Header,
    /// The number of rows.
    pub height: u32,
    /// The number of pixels in a row.
    pub width: u32,
    /// What a pixel is, such as rgb8, mono16 or 32FC1.
    pub encoding: String,
    /// 1 if numbers of several bytes are big-endian.
    pub is_bigendian: u8,
    /// The bytes from the start of one row to the next.
    pub step: u32,
    /// The rows, from the top.
    pub data: Vec<u8>,
}

impl Image {
    /// An image with no padding between its rows, and no pixels yet. None if
    /// [`Image::pixel_format`] does not know the encoding, or a row would have 4 GiB.
    pub fn new(width: u32, height: u32, encoding: &str) -> Option<Self> {
        let (number, channels) = Self::pixel_format(encoding)?;
        let step = width.checked_mul((number.size() * channels) as u32)?;
        Some(Self { width, height, encoding: encoding.into(), step, ..Self::default() })
    }

    /// How many bytes its rows take.
    pub fn data_len(&self) -> usize {
        self.step as usize * self.height as usize
    }

    /// The type of each number in a pixel of this encoding, and how many numbers a pixel has.
    pub fn pixel_format(encoding: &str) -> Option<(FieldType, usize)> {
        if let Some((number, channels)) = encoding.split_once('C') {
            let number = match number {
                "8U" => FieldType::U8,
                "8S" => FieldType::I8,
                "16U" => FieldType::U16,
                "16S" => FieldType::I16,
                "32S" => FieldType::I32,
                "32F" => FieldType::F32,
                "64F" => FieldType::F64,
                _ => return None,
            };
            return channels
                .parse()
                .ok()
                .filter(|it| (1..=512).contains(it))
                .map(|it| (number, it));
        }
        if matches!(encoding, "yuv422" | "yuv422_yuy2" | "uyvy" | "yuyv") {
            return Some((FieldType::U8, 2));
        }
        let (layout, number) = match encoding.strip_suffix("16") {
            Some(layout) => (layout, FieldType::U16),
            None => (encoding.strip_suffix('8')?, FieldType::U8),
        };
        match layout {
            "mono" | "bayer_rggb" | "bayer_bggr" | "bayer_gbrg" | "bayer_grbg" => Some((number, 1)),
            "rgb" | "bgr" => Some((number, 3)),
            "rgba" | "bgra" => Some((number, 4)),
            _ => None,
        }
    }
}

/// An image as the bytes of a file.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[hivesync(name = "sensor_msgs/msg/CompressedImage")]
pub struct CompressedImage {
    /// When it was taken, and the camera's coordinate frame.
    pub header: Header,
    /// Such as jpeg or png.
    pub format: String,
    /// The file's bytes.
    pub data: Vec<u8>,
}

/// One value that each point of a cloud has.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[hivesync(name = "sensor_msgs/msg/PointField")]
pub struct PointField {
    /// Such as x or intensity.
    pub name: String,
    /// The bytes from the start of a point to this value.
    pub offset: u32,
    /// From 1 to 8: i8, u8, i16, u16, i32, u32, f32, f64.
    pub datatype: u8,
    /// How many such numbers it has.
    pub count: u32,
}

impl PointField {
    /// The `datatype` of an `f32`.
    pub const FLOAT32: u8 = 7;

    /// The type that `datatype` stands for.
    pub fn field_type(&self) -> Option<FieldType> {
        use FieldType::{F32, F64, I8, I16, I32, U8, U16, U32};
        let index = usize::from(self.datatype).checked_sub(1)?;
        [I8, U8, I16, U16, I32, U32, F32, F64].get(index).copied()
    }
}

/// Points from a lidar or a depth camera.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[hivesync(name = "sensor_msgs/msg/PointCloud2")]
pub struct PointCloud2 {
    /// When it was measured, and the coordinate frame of its points.
    pub header: Header,
    /// The number of rows, which is 1 if the points have no order.
    pub height: u32,
    /// The number of points in a row.
    pub width: u32,
    /// The values that each point has.
    pub fields: Vec<PointField>,
    /// Whether those values are big-endian.
    pub is_bigendian: bool,
    /// The bytes from the start of one point to the next.
    pub point_step: u32,
    /// The bytes from the start of one row to the next.
    pub row_step: u32,
    /// The rows.
    pub data: Vec<u8>,
    /// Whether every point is valid.
    pub is_dense: bool,
}

/// One line of a log.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[hivesync(name = "rcl_interfaces/msg/Log")]
pub struct Log {
    /// When it was written.
    pub stamp: Time,
    /// 10 is debug, 20 information, 30 a warning, 40 an error, and 50 fatal.
    pub level: u8,
    /// Who wrote it.
    pub name: String,
    /// The text.
    pub msg: String,
    /// The source file that wrote it.
    pub file: String,
    /// The function that wrote it.
    pub function: String,
    /// The line in that file.
    pub line: u32,
}

impl Log {
    /// The level of detail for developers.
    pub const DEBUG: u8 = 10;
    /// The level of ordinary news.
    pub const INFO: u8 = 20;
    /// The level of a warning.
    pub const WARN: u8 = 30;
    /// The level of an error.
    pub const ERROR: u8 = 40;
    /// The level of an error that ends the program.
    pub const FATAL: u8 = 50;
}

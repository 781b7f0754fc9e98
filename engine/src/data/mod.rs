//! The types that tables, topics and parameters hold.
//!
//! Derive [`Data`](macro@Data) for a struct, and its fields describe themselves to every reader, in
//! any language:
//!
//! ```
//! #[derive(hivesync::Data, Debug, PartialEq)]
//! enum Mode {
//!     Idle,
//!     Moving,
//! }
//!
//! #[derive(hivesync::Data)]
//! struct ArmState {
//!     /// From the shoulder to the wrist.
//!     #[unit = "rad"]
//!     angles: [f64; 6],
//!     mode: Mode,
//!     #[max_len = 64]
//!     status: String,
//!     tool: hivesync::data::Pose,
//! }
//!
//! # let hive = hivesync_testkit::TestHive::new();
//! # let node = hive.join("arm");
//! let tool = Default::default();
//! let state = ArmState { angles: [0.5; 6], mode: Mode::Moving, status: "ok".into(), tool };
//! node.writer::<ArmState>("arm/state")?.write(&state)?;
//!
//! let now = node.reader::<ArmState>("arm/state")?.latest()?;
//! assert_eq!((&now.mode, now.tick()), (&Mode::Moving, 1));
//! # Ok::<(), hivesync::Error>(())
//! ```
//!
//! A field is a `bool`, an integer of 8 to 64 bits, an `f32` or `f64`, a `String`, another derived
//! type, or an array or `Vec` of any of these. Its doc comment becomes its description.
//!
//! | Attribute | Meaning |
//! |---|---|
//! | `#[unit = "m/s"]` | A reader that declares another unit is refused. |
//! | `#[max_len = 64]` | The greatest length of a `Vec`, or of a `String` in bytes. A table needs one. |
//! | `#[max_len(8, 64)]` | The same for a `Vec<String>`: up to 8 texts of up to 64 bytes. |
//! | `#[resolution = 0.001]` | See [`FieldSpec::with_resolution`]. |
//! | `#[hivesync(trajectory)]` | See [`FieldSpec::trajectory`]. |
//! | `#[hivesync(default)]`, `#[hivesync(default = 1.5)]` | A reader's value if the writer has no such field. |
//! | `#[hivesync(name = "other")]` | Renames a field or a variant, or gives a struct its ROS name. |
//!
//! The compiler refuses what cannot be stored:
//!
//! ```compile_fail,E0080
//! #[derive(hivesync::Data)]
//! struct Wrong {
//!     #[max_len = 8]
//!     speed: f32,
//! }
//! ```
//!
//! ```compile_fail,E0277
//! #[derive(hivesync::Data)]
//! struct Wrong {
//!     since: std::time::Instant,
//! }
//! ```
//!
//! A program that learns a type at run time uses [`DataType`] and [`Datum`] instead.

mod standard;

pub use hivesync_codec::data::{
    Data, DataType, Datum, Decode, Encode, EnumType, FieldSpec, FieldType, Plan, Schema, Sink,
    Source, StructCursor, StructType, cdr,
};
pub use hivesync_derive::Data;
pub use standard::{
    CompressedImage, Header, Image, Log, Point, PointCloud2, PointField, Pose, PoseStamped,
    Quaternion, Time, Vector3,
};

//! The Simplex Term Format: self-describing values, with dual numbers and Nexus's own kinds.
//!
//! ```
//! use hivesync_codec::stf::{self, Term};
//!
//! #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
//! struct Order<'a> { joint: &'a str, angle: f64 }
//!
//! let bytes = stf::to_bytes(&Order { joint: "elbow", angle: 0.25 })?;
//! assert_eq!(stf::from_bytes::<Order>(&bytes)?, Order { joint: "elbow", angle: 0.25 });
//! assert_eq!(Term::parse(&bytes)?.to_json()?, r#"{"joint":"elbow","angle":0.25}"#);
//! # Ok::<(), hivesync_codec::Error>(())
//! ```

mod codebook;
mod deserializer;
mod json;
mod learn;
mod parse;
mod serializer;
mod tag;
mod term;
mod write;

pub use codebook::Codebook;
pub use deserializer::{from_bytes, from_term};
pub use learn::MAX_LEARNED_PATTERNS;
pub use parse::Limits;
pub use serializer::{to_bytes, to_term};
pub use term::{ActorAddress, Belief, Embedding, Goal, Intention, Pattern, Term};

pub use crate::compression::Compression;
pub use crate::dual::Dual;

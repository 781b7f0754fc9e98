//! What the server is told at its start.

use hivesync::Hive;

/// The origins of the viewers' own pages. Their desktop programs have `file://`.
pub const DEFAULT_ORIGINS: [&str; 4] = [
    "https://app.foxglove.dev",
    "https://studio.foxglove.dev",
    "https://lichtblick-suite.github.io",
    "file://",
];

/// The server's settings.
#[derive(Debug, Clone)]
pub struct Config {
    /// The hive that it serves.
    pub hive: Hive,
    /// The origins of the pages that may connect. A program that names no origin always may.
    pub origins: Vec<String>,
    /// A secret that viewers must have in their URL, as `?key=SECRET`.
    pub key: Option<String>,
    /// Whether viewers are offered parameters and methods.
    pub allows_writing: bool,
}

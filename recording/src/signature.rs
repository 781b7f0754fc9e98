//! Knows a file by its first bytes.

use anyhow::{Result, bail};

use crate::sqlite_bag;

/// How much of a file is enough to know it.
pub(crate) const SIGNATURE_BYTES: u64 = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Mcap,
    Ulog,
    SqliteBag,
    Text,
}

/// Files that people mistake for recordings, each with what to do about it.
const UNPLAYABLE: &[(&[u8], &str)] = &[
    (
        b"version https://git-lfs",
        "it is a Git LFS pointer, and not the recording itself; run `git lfs pull`",
    ),
    (&[0; 16], "it starts with only zeros, as after a power cut; nothing of it can be played"),
    (b"#ROSBAG V", "it is a ROS 1 bag; convert it with `rosbags-convert` or `mcap convert`"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with zstd; expand it with `zstd -d`"),
    (b"\x1f\x8b\x08", "it is compressed with gzip; expand it with `gunzip`"),
    (b"\xfd7zXZ\0", "it is compressed with xz; expand it with `unxz`"),
    (b"\x04\x22\x4d\x18", "it is compressed with lz4; expand it with `unlz4`"),
    (b"PK\x03\x04", "it is a zip archive or a spreadsheet; unpack it, or export it as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is a spreadsheet; export it as CSV"),
    (b"\x89HDF\r\n", "it is HDF5; export it as CSV"),
    (b"PAR1\x15", "it is Parquet; export it as CSV"),
    (b"MATLAB 5.0 MAT", "it is a MATLAB file; export it as CSV"),
    (b"\x93NUMPY", "it is a NumPy array; export it as CSV"),
    (b"\xa3\x95\x80", "it is an ArduPilot log; export it as CSV with `mavlogdump.py`"),
    (b"ULogEnc", "it is an encrypted ULog; decrypt it with PX4's tools"),
    (
        b"rosbag2_bagfile_information",
        "it only describes a ROS 2 bag; give the bag's folder, or its .mcap or .db3 files",
    ),
];

impl Format {
    /// The format of a file that starts with these bytes.
    pub fn of(start: &[u8]) -> Result<Self> {
        let magics: [(&[u8], _); 3] = [
            (mcap::MAGIC, Self::Mcap),
            (b"ULog\x01\x12\x35", Self::Ulog),
            (sqlite_bag::MAGIC, Self::SqliteBag),
        ];
        for (magic, format) in magics {
            if start.starts_with(magic) {
                return Ok(format);
            }
        }
        if let Some((_, problem)) = UNPLAYABLE.iter().find(|known| start.starts_with(known.0)) {
            bail!(*problem);
        }
        match start.strip_prefix(b"\x89MCAP") {
            Some([b'0', ..] | []) if start.len() < mcap::MAGIC.len() => {
                bail!("it is MCAP that is cut short before its first record; copy it again")
            }
            Some([b'0', ..]) => {
                bail!("it is MCAP that was copied as text; copy it again as binary")
            }
            Some(_) => bail!("it is a version of MCAP other than 0; upgrade the program"),
            None => Ok(Self::Text),
        }
    }
}

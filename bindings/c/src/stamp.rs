//! What is known of a tick, a sample or a frame besides its value.

use std::ffi::{CString, c_char};

use hivesync::{Frame, PublisherInfo, Sample, Stamped, Tick};

use crate::pointers::c_text;

/// When a value was made, and by whom. Set `size` before a call fills the rest.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct hivesync_stamp {
    /// sizeof(hivesync_stamp).
    pub size: usize,
    /// Its source time. It is 0 for a frame that has no type.
    pub time_ns: i64,
    /// A tick's number, or a sample's or a frame's sequence number. It is 0 for a frame that has no type.
    pub sequence: u64,
    /// How many were lost just before it.
    pub missed: u64,
    /// For a tick: how long ago it was committed, on the hive's clock.
    pub age_ns: u64,
    /// For a sample or a frame: the name of its publisher's node, or else empty. It stays valid until
    /// the subscriber is read again, or the frame is closed.
    pub publisher: *const c_char,
    /// For a tick: false if fields with a resolution are rounded, as by a link or by reading every tick.
    pub is_exact: bool,
}

const EMPTY: hivesync_stamp = hivesync_stamp {
    size: size_of::<hivesync_stamp>(),
    time_ns: 0,
    sequence: 0,
    missed: 0,
    age_ns: 0,
    publisher: c"".as_ptr(),
    is_exact: true,
};

pub fn of_tick(tick: &Stamped<()>) -> hivesync_stamp {
    hivesync_stamp {
        time_ns: tick.time_ns(),
        sequence: tick.tick(),
        missed: tick.missed(),
        age_ns: tick.age().as_nanos() as u64,
        is_exact: tick.is_exact(),
        ..EMPTY
    }
}

pub fn of_past(tick: &Tick<'_>) -> hivesync_stamp {
    hivesync_stamp {
        time_ns: tick.time_ns(),
        sequence: tick.tick(),
        missed: tick.missed(),
        age_ns: tick.age().as_nanos() as u64,
        is_exact: tick.is_exact(),
        ..EMPTY
    }
}

/// The stamp of a subscriber's last sample or of a frame, and the text that it points to.
#[derive(Debug)]
pub struct KeptStamp {
    pub stamp: hivesync_stamp,
    publisher: CString,
}

impl Default for KeptStamp {
    fn default() -> Self {
        Self { stamp: EMPTY, publisher: CString::default() }
    }
}

impl KeptStamp {
    fn keep(&mut self, stamp: hivesync_stamp, publisher: Option<&PublisherInfo>) {
        let name = publisher.map_or("", PublisherInfo::node);
        if self.publisher.as_bytes() != name.as_bytes() {
            self.publisher = c_text(name);
        }
        self.stamp = hivesync_stamp { publisher: self.publisher.as_ptr(), ..stamp };
    }

    pub fn keep_sample(&mut self, it: &Sample<'_>) {
        let stamp = hivesync_stamp {
            time_ns: it.time_ns(),
            sequence: it.sequence(),
            missed: it.missed(),
            ..EMPTY
        };
        self.keep(stamp, it.publisher());
    }

    pub fn keep_frame(&mut self, it: &Frame) {
        let stamp = hivesync_stamp {
            time_ns: it.time_ns().unwrap_or(0),
            sequence: it.sequence().unwrap_or(0),
            missed: it.missed(),
            ..EMPTY
        };
        self.keep(stamp, it.publisher());
    }
}

//! Which state of a table a node holds.

/// A table's state, in three numbers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Head {
    /// It rises when the origin restarts, after which its tick numbers may be lower than before.
    pub epoch: u64,
    /// The tick.
    pub tick: u64,
    /// A hash of the fields and their values.
    pub checksum: u64,
}

impl Head {
    pub(super) fn is_after(self, other: Self) -> bool {
        (self.epoch, self.tick) > (other.epoch, other.tick)
    }

    /// Whether they are the same data, whatever their epochs.
    pub(super) fn is_like(self, other: Self) -> bool {
        (self.tick, self.checksum) == (other.tick, other.checksum)
    }

    pub(super) fn to_tuple(self) -> (u64, u64, u64) {
        (self.epoch, self.tick, self.checksum)
    }

    pub(super) fn from_tuple(tuple: (u64, u64, u64)) -> Self {
        let (epoch, tick, checksum) = tuple;
        Self { epoch, tick, checksum }
    }
}

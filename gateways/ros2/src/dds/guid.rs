//! The id of a DDS endpoint.

/// Twelve bytes for its participant, of which the first two name the vendor, and four for itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Guid(pub(super) [u8; 16]);

impl Guid {
    pub(super) fn participant(self) -> [u8; 12] {
        std::array::from_fn(|index| self.0[index])
    }

    pub(super) fn is_reader(self) -> bool {
        const READER_KINDS: [u8; 2] = [0x04, 0x07];
        READER_KINDS.contains(&self.0[15])
    }

    pub(super) fn is_cyclone(self) -> bool {
        self.0.starts_with(&[0x01, 0x10])
    }
}

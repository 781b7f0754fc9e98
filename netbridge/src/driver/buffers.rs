//! The buffers that the kernel fills as bytes come, and the ring in which it is given them.

#![allow(unsafe_code)]

use std::{io, ptr, slice};

use io_uring::Submitter;
use io_uring::types::BufRingEntry;
use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// Their number with the kernel.
pub(super) const GROUP: u16 = 0;

const COUNT: u16 = 64;
/// Larger than the longest datagram. The extra cache line keeps the buffers' starts in different
/// cache sets.
const BYTES: usize = (16 << 10) + 64;
const RING_BYTES: usize = COUNT as usize * size_of::<BufRingEntry>();
const MAP_BYTES: usize = RING_BYTES + COUNT as usize * BYTES;

/// One mapping: the ring, which must start a page, and then the buffers.
pub(super) struct Buffers {
    map: *mut u8,
    tail: u16,
}

impl Buffers {
    /// # Safety
    /// No receive may be under way in the ring of `submitter` when this is dropped, or later.
    pub unsafe fn register(submitter: &Submitter<'_>) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a new mapping at an address of the kernel's choice touches nothing else.
        let map = unsafe { mmap_anonymous(ptr::null_mut(), MAP_BYTES, access, MapFlags::PRIVATE)? };
        let mut buffers = Self { map: map.cast(), tail: 0 };
        // SAFETY: the mapping starts with `COUNT` zeroed entries, and outlives their use.
        unsafe { submitter.register_buf_ring_with_flags(map as u64, COUNT, GROUP, 0)? };
        (0..COUNT).for_each(|id| buffers.give(id));
        Ok(buffers)
    }

    fn start(&self, id: u16) -> *mut u8 {
        assert!(id < COUNT);
        self.map.wrapping_add(RING_BYTES + usize::from(id) * BYTES)
    }

    fn give(&mut self, id: u16) {
        let ring = self.map.cast::<BufRingEntry>();
        // SAFETY: the entry is within the ring, and the kernel does not read it before the tail
        // passes it. The setters leave the tail, which the first entry holds, alone.
        let entry = unsafe { &mut *ring.add(usize::from(self.tail % COUNT)) };
        entry.set_addr(self.start(id) as u64);
        entry.set_len(BYTES as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: `ring` is the registered ring. This releases the entry to the kernel, which
        // acquires the tail.
        unsafe { BufRingEntry::publish_tail(ring, self.tail) };
    }

    /// Hands over the `len` bytes that a buffer has got, and then gives it back to the kernel.
    ///
    /// # Safety
    /// A completion must have named the buffer, and no other call have used that completion.
    pub unsafe fn consume(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the bytes lie within the buffer, which the kernel leaves alone until `give`.
        read(unsafe { slice::from_raw_parts(self.start(id), len.min(BYTES)) });
        self.give(id);
    }
}

impl Drop for Buffers {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and by the terms of `register` nothing writes to it.
        let _ = unsafe { munmap(self.map.cast(), MAP_BYTES) };
    }
}

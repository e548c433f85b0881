//! The program's allocator: mimalloc for small blocks, and the system's for the rest.
//!
//! Workers make small records that another thread frees, which in glibc takes the lock of the
//! worker's arena. Large buffers stay with the system, which grows them in place and gives them back
//! at once; mimalloc would double their peak. `docs/performance.md` has the gain.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_long;
use std::ptr;
use std::sync::Once;

use libmimalloc_sys::{mi_option_set, mi_option_t};
use mimalloc::MiMalloc;

/// The records of an ordinary header block are smaller.
const SMALL_BYTES: usize = 2048;

/// `mi_option_purge_delay` and `mi_option_arena_reserve` of `mimalloc.h`, which the crate does not name.
const PURGE_DELAY: mi_option_t = 15;
const ARENA_RESERVE: mi_option_t = 23;
/// The default of 1 GiB would use up a limit on the address space.
const ARENA_KIB: c_long = 64 * 1024;

/// Chooses by a block's size.
pub struct BySize;

fn is_small(size: usize) -> bool {
    size <= SMALL_BYTES
}

/// The runtime allocates before `main`, so the options are set on the way to the first block.
#[inline]
fn small() -> MiMalloc {
    static CONFIGURED: Once = Once::new();
    // SAFETY: the calls only store numbers, and no thread uses mimalloc until they are done.
    CONFIGURED.call_once(|| unsafe {
        // Free pages go back at once, or they would add to the system allocator's peak.
        mi_option_set(PURGE_DELAY, 0);
        mi_option_set(ARENA_RESERVE, ARENA_KIB);
    });
    MiMalloc
}

// SAFETY: callers name a block by the size that it last got, so each goes back to the allocator that
// made it. Both uphold the trait's contract, and get the caller's arguments unchanged.
unsafe impl GlobalAlloc for BySize {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match is_small(layout.size()) {
            true => unsafe { small().alloc(layout) },
            false => unsafe { System.alloc(layout) },
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        match is_small(layout.size()) {
            true => unsafe { small().alloc_zeroed(layout) },
            false => unsafe { System.alloc_zeroed(layout) },
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match is_small(layout.size()) {
            true => unsafe { MiMalloc.dealloc(block, layout) },
            false => unsafe { System.dealloc(block, layout) },
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match (is_small(layout.size()), is_small(size)) {
            (true, true) => unsafe { MiMalloc.realloc(block, layout, size) },
            (false, false) => unsafe { System.realloc(block, layout, size) },
            // SAFETY: the caller vouches that the size suits the alignment. The blocks are distinct,
            // and each has room for the smaller size. On failure the old one stays valid.
            _ => unsafe {
                let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !moved.is_null() {
                    ptr::copy_nonoverlapping(block, moved, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_keeps_its_bytes_as_it_moves_between_the_allocators() {
        let byte = |at: usize| (at % 251) as u8;
        let mut buffer = Vec::new();
        for len in [1, SMALL_BYTES, SMALL_BYTES + 1, 9 * SMALL_BYTES, SMALL_BYTES + 1, 7] {
            buffer.reserve_exact(len.saturating_sub(buffer.len()));
            buffer.extend((buffer.len()..len).map(byte));
            buffer.truncate(len);
            buffer.shrink_to_fit();
            assert!(buffer.iter().copied().eq((0..len).map(byte)), "{len}");
        }
    }
}

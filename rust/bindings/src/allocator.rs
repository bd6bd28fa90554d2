//! An allocator that asks Linux for huge pages under large arrays, as numpy does. The page faults of a new array in
//! ordinary pages take longer than most kernels.

use std::alloc::{GlobalAlloc, Layout, System};

/// The size of a huge page in bytes.
const HUGE_PAGE: usize = 2 << 20;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

/// Asks for huge pages for the aligned part of a block, if it is large enough to be sure of holding one. Returns the
/// block.
fn advise_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    if size >= 2 * HUGE_PAGE && !block.is_null() {
        let padding = block.addr().wrapping_neg() % HUGE_PAGE;
        let aligned_size = (size - padding) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within the block, and the advice changes none of its contents. A refusal is harmless.
        unsafe { libc::madvise(block.add(padding).cast(), aligned_size, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: each call goes to the system's allocator with its own arguments, and gives back that answer.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advise_huge_pages(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advise_huge_pages(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

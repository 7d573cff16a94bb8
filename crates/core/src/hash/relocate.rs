//! Moving allocations to fuller pages, for the server's active defragmentation.

use std::{mem::ManuallyDrop, ptr::NonNull};

/// # Safety
/// [`Self::relocate`] returns the block itself, or a copy that takes its place in the global
/// allocator.
pub unsafe trait Mover {
    /// # Safety
    /// `block` is a whole live allocation, aligned to at most 8 bytes, that nothing borrows.
    unsafe fn relocate(&mut self, block: NonNull<u8>) -> NonNull<u8>;

    fn is_out_of_time(&mut self) -> bool;
}

pub fn boxed<T: Sized>(value: Box<T>, mover: &mut impl Mover) -> Box<T> {
    const { assert!(size_of::<T>() > 0 && align_of::<T>() <= 8) };
    // SAFETY: the box is given up, and made anew from its own allocation or the copy of that.
    unsafe { Box::from_raw(mover.relocate(NonNull::from(Box::leak(value)).cast()).cast().as_ptr()) }
}

pub fn vector<T>(items: &mut Vec<T>, mover: &mut impl Mover) {
    const { assert!(size_of::<T>() > 0 && align_of::<T>() <= 8) };
    if items.capacity() > 0 {
        let mut old = ManuallyDrop::new(std::mem::take(items));
        // SAFETY: a vector with capacity owns an allocation, which it gives up here.
        *items = unsafe {
            let start = mover.relocate(NonNull::new_unchecked(old.as_mut_ptr().cast()));
            Vec::from_raw_parts(start.cast().as_ptr(), old.len(), old.capacity())
        };
    }
}

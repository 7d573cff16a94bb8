//! A field and its value in one allocation, behind a pointer of one word.

use super::record;
use std::{ptr::NonNull, slice};

/// Owns a `Box<[u8]>` whose length follows from the two lengths that it starts with.
pub struct Pair(NonNull<u8>);

impl Pair {
    pub fn new(field: &[u8], value: &[u8]) -> Self {
        let mut bytes = vec![0; record::pair_size(field, value)].into_boxed_slice();
        record::write_pair(&mut bytes, field, value);
        Self(NonNull::from(Box::leak(bytes)).cast())
    }

    /// The offset of the field, its length, and the length of the value.
    #[inline]
    fn layout(&self) -> (usize, usize, usize) {
        let mut at = 0;
        let mut next_byte = || {
            at += 1;
            // SAFETY: `new` wrote two whole lengths, and no more than those are read.
            Some(unsafe { self.0.add(at - 1).read() })
        };
        let field_len = record::read_length(&mut next_byte).unwrap_or(0);
        let value_len = record::read_length(&mut next_byte).unwrap_or(0);
        (at, field_len, value_len)
    }

    #[inline]
    pub fn parts(&self) -> (&[u8], &[u8]) {
        let (start, field_len, value_len) = self.layout();
        // SAFETY: the field and the value follow the lengths, and live as long as `self`.
        unsafe { slice::from_raw_parts(self.0.add(start).as_ptr(), field_len + value_len) }
            .split_at(field_len)
    }

    pub fn size(&self) -> usize {
        let (start, field_len, value_len) = self.layout();
        start + field_len + value_len
    }

    pub fn set_value(&mut self, value: &[u8]) {
        let (start, field_len, value_len) = self.layout();
        if value_len == value.len() {
            // SAFETY: this is the old value's place, and `&mut self` rules out an overlap.
            unsafe { slice::from_raw_parts_mut(self.0.add(start + field_len).as_ptr(), value_len) }
                .copy_from_slice(value);
        } else {
            *self = Self::new(self.parts().0, value);
        }
    }
}

impl Clone for Pair {
    fn clone(&self) -> Self {
        let (field, value) = self.parts();
        Self::new(field, value)
    }
}

impl Drop for Pair {
    fn drop(&mut self) {
        let bytes = NonNull::slice_from_raw_parts(self.0, self.size());
        // SAFETY: this is the box that `new` leaked, with its length.
        drop(unsafe { Box::from_raw(bytes.as_ptr()) });
    }
}

//! A long field and its value in an allocation of their own, behind a pointer of one word.

use super::{record, relocate::Mover};
use std::{ptr::NonNull, slice};

/// Stands for a `Box<[u8]>` whose length follows from the two lengths that it starts with. It
/// owns nothing: the segment that stores it calls [`Self::free`].
#[derive(Clone, Copy)]
pub struct Pair(NonNull<u8>);

impl Pair {
    pub const BYTES: usize = size_of::<usize>();

    pub fn new(field: &[u8], value: &[u8]) -> Self {
        let mut lengths = [0; 20];
        let rest = record::write_length(&mut lengths, field.len());
        let unused = record::write_length(rest, value.len()).len();
        let bytes = [&lengths[..lengths.len() - unused], field, value].concat();
        Self(NonNull::from(Box::leak(bytes.into_boxed_slice())).cast())
    }

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        self.0.as_ptr().expose_provenance().to_ne_bytes()
    }

    /// # Safety
    /// `bytes` comes from [`Self::to_bytes`], and the pair is not freed or moved while the
    /// result, or anything borrowed from it, is in use.
    pub unsafe fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let start = std::ptr::with_exposed_provenance_mut(usize::from_ne_bytes(bytes));
        // SAFETY: the caller's promise.
        Self(unsafe { NonNull::new_unchecked(start) })
    }

    /// The field and the value.
    ///
    /// # Safety
    /// The pair is neither freed nor moved during `'a`.
    pub unsafe fn parts<'a>(self) -> (&'a [u8], &'a [u8]) {
        let mut at = 0;
        let mut next_byte = || {
            // SAFETY: `new` wrote two whole lengths, and no more than those are read.
            let byte = unsafe { self.0.add(at).read() };
            at += 1;
            Some(byte)
        };
        let field_len = record::read_length(&mut next_byte).unwrap_or(0);
        let value_len = record::read_length(&mut next_byte).unwrap_or(0);
        // SAFETY: the field and the value follow the lengths.
        let both = unsafe { slice::from_raw_parts(self.0.add(at).as_ptr(), field_len + value_len) };
        both.split_at(field_len)
    }

    /// # Safety
    /// Nothing uses the old place afterwards.
    pub unsafe fn relocate(self, mover: &mut impl Mover) -> Self {
        // SAFETY: the caller's promise; the pair is a whole allocation of bytes.
        Self(unsafe { mover.relocate(self.0) })
    }

    /// # Safety
    /// Nothing uses the pair afterwards.
    pub unsafe fn free(self) {
        // SAFETY: the parts are only measured, before the pair is freed.
        let (field, value) = unsafe { self.parts() };
        let bytes = NonNull::slice_from_raw_parts(self.0, record::pair_size(field, value));
        // SAFETY: this is the box that `new` leaked, with its length.
        drop(unsafe { Box::from_raw(bytes.as_ptr()) });
    }
}

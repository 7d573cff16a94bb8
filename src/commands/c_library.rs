//! What the server leaves to the C library: reading floating-point numbers, and the order of text.
//! HINCRBYFLOAT's numbers need `long_double.c`.

use std::cmp::Ordering;
use std::ffi::{CStr, CString, c_char, c_int};

/// The server refuses longer numbers, and the largest `long double` prints within it.
const MAX_TEXT: usize = 5 * 1024;

unsafe extern "C" {
    fn hashttl_float_classify(text: *const c_char) -> c_int;
    fn hashttl_float_add(
        left: *const c_char,
        right: *const c_char,
        out: *mut c_char,
        capacity: usize,
    ) -> c_int;
}

/// Text that is known to parse as a `long double`.
pub struct Float {
    text: CString,
    pub is_finite: bool,
}

impl Float {
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() >= MAX_TEXT {
            return None;
        }
        let text = CString::new(text).ok()?;
        // SAFETY: `text` ends with NUL.
        let is_finite = match unsafe { hashttl_float_classify(text.as_ptr()) } {
            0 => return None,
            class => class == 2,
        };
        Some(Self { text, is_finite })
    }

    /// The sum as the server prints it, unless it is not finite.
    pub fn plus(&self, other: &Self) -> Option<Vec<u8>> {
        let mut out = [0_u8; MAX_TEXT];
        let left = self.text.as_ptr();
        let right = other.text.as_ptr();
        // SAFETY: both inputs end with NUL, and the capacity is that of `out`.
        let len = unsafe { hashttl_float_add(left, right, out.as_mut_ptr().cast(), out.len()) };
        let printed = std::str::from_utf8(out.get(..usize::try_from(len).ok()?)?).ok()?;
        let trimmed = printed.trim_end_matches('0').trim_end_matches('.');
        Some(if trimmed == "-0" { "0" } else { trimmed }.into())
    }
}

/// A number as SORT reads it, with C's `strtod`.
pub fn sort_score(text: &CStr) -> Option<f64> {
    let mut end = std::ptr::null_mut();
    // SAFETY: `text` ends with NUL, `end` then points into it, and `errno` is this thread's own.
    let (score, is_whole) = unsafe {
        libc::__errno_location().write(0);
        let score = libc::strtod(text.as_ptr(), &mut end);
        (score, end.read() == 0 && libc::__errno_location().read() != libc::ERANGE)
    };
    if is_whole && !score.is_nan() { Some(score) } else { None }
}

/// Two strings in the order of the server's locale, as SORT ALPHA has them.
pub fn collate(left: &CStr, right: &CStr) -> Ordering {
    // SAFETY: both end with NUL.
    unsafe { libc::strcoll(left.as_ptr(), right.as_ptr()) }.cmp(&0)
}

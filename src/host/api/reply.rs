//! Replies, written straight to the client in its protocol.

use crate::host::{Ctx, c_string, features, legacy, nested::Element};
use redis_module::raw;
use std::ffi::{CStr, c_long};

/// How RESP3 shows a list of fields and values. RESP2 shows each as a flat array.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Map,
    Pairs,
}

impl Ctx<'_> {
    pub fn reply_integer(self, value: i64) {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_ReplyWithLongLong)(self.raw(), value) };
    }

    pub fn reply_bytes(self, bytes: &[u8]) {
        // SAFETY: the server copies `bytes`.
        unsafe {
            api!(RedisModule_ReplyWithStringBuffer)(self.raw(), bytes.as_ptr().cast(), bytes.len())
        };
    }

    pub fn reply_value(self, value: Option<&[u8]>) {
        match value {
            Some(bytes) => self.reply_bytes(bytes),
            // SAFETY: the context is valid.
            None => _ = unsafe { api!(RedisModule_ReplyWithNull)(self.raw()) },
        }
    }

    pub fn reply_status(self, status: &CStr) {
        // SAFETY: the server copies `status`.
        unsafe { api!(RedisModule_ReplyWithSimpleString)(self.raw(), status.as_ptr()) };
    }

    pub fn reply_error(self, line: &[u8]) {
        // SAFETY: the server copies the line.
        unsafe { api!(RedisModule_ReplyWithError)(self.raw(), c_string(line).as_ptr()) };
    }

    pub fn reply_array(self, len: usize) {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_ReplyWithArray)(self.raw(), len as c_long) };
    }

    pub fn reply_list(self, items: &[impl AsRef<[u8]>]) {
        self.reply_array(items.len());
        for item in items {
            self.reply_bytes(item.as_ref());
        }
    }

    /// Starts a reply of `len` names, each followed by its value. In RESP2 it is an array.
    pub fn reply_map(self, len: usize) {
        if features().legacy {
            legacy::reply_map(self, len);
        } else {
            // SAFETY: the context is valid, and the function exists from 7.0 on.
            unsafe { api!(RedisModule_ReplyWithMap)(self.raw(), len as c_long) };
        }
    }

    /// Starts a reply of `len` fields with their values, and returns what writes each.
    pub fn reply_pairs(self, shape: Shape, len: usize) -> impl Fn(&[u8], &[u8]) {
        let pairs_are_arrays = shape == Shape::Pairs && self.speaks_resp3();
        match shape {
            Shape::Map => self.reply_map(len),
            Shape::Pairs => self.reply_array(if pairs_are_arrays { len } else { len * 2 }),
        }
        move |field, value| {
            if pairs_are_arrays {
                self.reply_array(2);
            }
            self.reply_bytes(field);
            self.reply_bytes(value);
        }
    }

    pub fn speaks_resp3(self) -> bool {
        if features().legacy {
            legacy::speaks_resp3(self)
        } else {
            self.is(raw::REDISMODULE_CTX_FLAGS_RESP3)
        }
    }

    /// Passes on a reply, or a part of one, as it is.
    pub fn reply_with(self, element: Element) {
        // SAFETY: the context and the reply are valid.
        unsafe { api!(RedisModule_ReplyWithCallReply)(self.raw(), element.0) };
    }

    /// Text that RESP3 marks as verbatim.
    pub fn reply_text(self, text: &[u8]) {
        // SAFETY: the server copies `text`.
        unsafe {
            api!(RedisModule_ReplyWithVerbatimString)(self.raw(), text.as_ptr().cast(), text.len())
        };
    }
}

//! The server's streams. 6.0 has no API for them, so there its commands do the work.

use super::blocked_readers;
use crate::host::{Ctx, EventClass, Key, OK, Open, OwnedStr, Str};
use redis_module::raw::{self, RedisModuleStreamID};
use std::{ffi::c_int, fmt, ptr};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Id {
    millis: u64,
    sequence: u64,
}

impl Id {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (millis, sequence) = std::str::from_utf8(text).ok()?.split_once('-')?;
        Some(Self { millis: millis.parse().ok()?, sequence: sequence.parse().ok()? })
    }

    /// After the very last id comes 0-0, which no stream takes.
    pub fn next(self) -> Self {
        let (sequence, carry) = self.sequence.overflowing_add(1);
        Self { millis: self.millis.wrapping_add(carry.into()), sequence }
    }

    fn raw(self) -> RedisModuleStreamID {
        RedisModuleStreamID { ms: self.millis, seq: self.sequence }
    }

    fn from_raw(id: RedisModuleStreamID) -> Self {
        Self { millis: id.ms, sequence: id.seq }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}-{}", self.millis, self.sequence)
    }
}

fn has_api() -> bool {
    has!(RedisModule_StreamAdd)
}

/// A key that is to hold a stream. Nothing that is done to it propagates. The server wakes its
/// readers when it is dropped, and may tell other modules of a change at any time.
pub struct Stream<'a> {
    ctx: Ctx<'a>,
    name: &'a Str,
    /// `None` on 6.0.
    key: Option<Key<'a>>,
}

impl<'a> Stream<'a> {
    pub fn open(ctx: Ctx<'a>, name: &'a Str) -> Self {
        Self { ctx, name, key: has_api().then(|| Key::open(ctx, name, Open::Write)) }
    }

    /// Adds names and their values, under `id` or a new one. `None` if the server refuses.
    pub fn add(&mut self, id: Option<Id>, pairs: &[&Str]) -> Option<Id> {
        blocked_readers::wake();
        let Some(key) = &self.key else {
            let id = id.map_or("*".into(), |id| id.to_string());
            let words = [self.name.bytes(), id.as_bytes()].into_iter();
            let words: Vec<_> = words.chain(pairs.iter().map(|word| word.bytes())).collect();
            return Id::parse(self.ctx.call_original(c"xadd", &words)?.root().bytes());
        };
        let flags = if id.is_some() { 0 } else { raw::REDISMODULE_STREAM_ADD_AUTOID as c_int };
        let mut id = id.unwrap_or(Id { millis: 0, sequence: 0 }).raw();
        // SAFETY: the server checks the key, and copies so many pairs of strings.
        let status = unsafe {
            let words = pairs.as_ptr().cast_mut().cast();
            api!(RedisModule_StreamAdd)(key.raw(), flags, &mut id, words, pairs.len() as i64 / 2)
        };
        (status == OK).then(|| Id::from_raw(id))
    }

    pub fn len(&self) -> usize {
        let on_legacy = || Key::open(self.ctx, self.name, Open::WriteUntouched).len();
        self.key.as_ref().map_or_else(on_legacy, Key::len)
    }

    /// Removes the oldest entries, down to `len` or, if `roughly`, in whole nodes. Says how many.
    pub fn trim(&mut self, len: usize, roughly: bool) -> usize {
        let removed = match &self.key {
            Some(key) => {
                let flags = if roughly { raw::REDISMODULE_STREAM_TRIM_APPROX as c_int } else { 0 };
                // SAFETY: the server checks the key.
                Some(unsafe { api!(RedisModule_StreamTrimByLength)(key.raw(), flags, len as i64) })
            }
            None => {
                let (sign, len) = (if roughly { b"~" } else { b"=" }, len.to_string());
                let words = [self.name.bytes(), b"MAXLEN", sign, len.as_bytes()];
                self.ctx.call_original(c"xtrim", &words).and_then(|reply| reply.root().integer())
            }
        };
        removed.and_then(|count| count.try_into().ok()).unwrap_or(0)
    }

    /// Visits the values of each entry from this time on. It finds nothing on 6.0.
    pub fn for_each_since(&mut self, millis: u64, mut visit: impl FnMut(Id, Vec<OwnedStr>)) {
        let Some(key) = self.key.as_ref().map(Key::raw) else { return };
        let (mut id, mut count) = (Id { millis, sequence: 0 }.raw(), 0);
        // SAFETY: the server checks the key and the iterator, and each value is ours to free.
        unsafe {
            if api!(RedisModule_StreamIteratorStart)(key, 0, &mut id, ptr::null_mut()) != OK {
                return;
            }
            while api!(RedisModule_StreamIteratorNextID)(key, &mut id, &mut count) == OK {
                let values = (0..count).filter_map(|_| {
                    let mut value = ptr::null_mut();
                    api!(RedisModule_StreamIteratorNextField)(key, ptr::null_mut(), &mut value);
                    OwnedStr::from_raw(value)
                });
                visit(Id::from_raw(id), values.collect());
            }
            api!(RedisModule_StreamIteratorStop)(key);
        }
    }

    /// For an entry that [`Self::for_each_since`] has found.
    pub fn delete(&mut self, id: Id) {
        if let Some(key) = &self.key {
            // SAFETY: the server checks the key and the id.
            unsafe { api!(RedisModule_StreamDelete)(key.raw(), &mut id.raw()) };
        }
    }
}

/// Tells WATCH, tracking and subscribers of new entries, as XADD does.
pub fn announce(ctx: Ctx, name: &Str, was_trimmed: bool) {
    if has_api() {
        ctx.signal_modified(name);
        ctx.notify(EventClass::Stream, c"xadd", name);
        was_trimmed.then(|| ctx.notify(EventClass::Stream, c"xtrim", name));
    }
}

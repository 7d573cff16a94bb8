//! The server's streams. 6.0 has no API for them, so there its commands do the work.

use super::{blocked_readers, nested::Element};
use crate::host::{Ctx, EventClass, Key, KeyKind, OK, Open, OwnedStr, Str};
use redis_module::raw::{self, RedisModuleStreamID};
use smallvec::SmallVec;
use std::cell::LazyCell;
use std::ffi::{CStr, c_int};
use std::ptr;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    millis: u64,
    sequence: u64,
}

impl Id {
    pub const ZERO: Self = Self::first_at(0);

    pub const fn first_at(millis: u64) -> Self {
        Self { millis, sequence: 0 }
    }

    /// When the server gave this id, in Unix milliseconds.
    pub fn time(self) -> u64 {
        self.millis
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let (millis, sequence) = std::str::from_utf8(text).ok()?.split_once('-')?;
        Some(Self { millis: millis.parse().ok()?, sequence: sequence.parse().ok()? })
    }

    /// After the very last id comes 0-0, which no stream takes.
    pub fn next(self) -> Self {
        let (sequence, carry) = self.sequence.overflowing_add(1);
        Self { millis: self.millis.wrapping_add(carry.into()), sequence }
    }

    pub fn word(self) -> OwnedStr {
        let mut text = SmallVec::<[u8; 48]>::new();
        text.extend_from_slice(itoa::Buffer::new().format(self.millis).as_bytes());
        text.push(b'-');
        text.extend_from_slice(itoa::Buffer::new().format(self.sequence).as_bytes());
        OwnedStr::new(&text)
    }

    fn raw(self) -> RedisModuleStreamID {
        RedisModuleStreamID { ms: self.millis, seq: self.sequence }
    }

    fn from_raw(id: RedisModuleStreamID) -> Self {
        Self { millis: id.ms, sequence: id.seq }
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
        let key = if has_api() { Some(Key::open(ctx, name, Open::Write)) } else { None };
        Self { ctx, name, key }
    }

    /// Adds names and their values, under `id` or a new one. `None` if the server refuses.
    pub fn add(&mut self, id: Option<Id>, pairs: &[&Str]) -> Option<Id> {
        blocked_readers::wake();
        let Some(key) = &self.key else {
            let id = id.map_or_else(|| OwnedStr::new(b"*"), Id::word);
            let words = [self.name.bytes(), id.bytes()].into_iter();
            let words: Vec<_> = words.chain(pairs.iter().map(|word| word.bytes())).collect();
            return Id::parse(self.ctx.call_original(c"xadd", &words)?.root().bytes());
        };
        let flags = if id.is_some() { 0 } else { raw::REDISMODULE_STREAM_ADD_AUTOID as c_int };
        let mut id = id.unwrap_or(Id::ZERO).raw();
        // SAFETY: the server checks the key, and copies the given number of pairs.
        let status = unsafe {
            let words = pairs.as_ptr().cast_mut().cast();
            api!(RedisModule_StreamAdd)(key.raw(), flags, &mut id, words, pairs.len() as i64 / 2)
        };
        if status == OK { Some(Id::from_raw(id)) } else { None }
    }

    /// 0 if the key holds no stream.
    pub fn len(&self) -> usize {
        match &self.key {
            Some(key) => len_of(key),
            None => len_of(&Key::open(self.ctx, self.name, Open::WriteUntouched)),
        }
    }

    /// Removes the oldest entries, down to `len`. Says how many.
    pub fn trim(&mut self, len: usize) -> usize {
        self.trim_with(len, 0, b"=")
    }

    /// As [`Self::trim`], but only in whole nodes, which is quicker.
    pub fn trim_roughly(&mut self, len: usize) -> usize {
        self.trim_with(len, raw::REDISMODULE_STREAM_TRIM_APPROX as c_int, b"~")
    }

    /// `flags` are for the API, and `sign` says the same to XTRIM.
    fn trim_with(&mut self, len: usize, flags: c_int, sign: &[u8]) -> usize {
        let removed = match &self.key {
            // SAFETY: the server checks the key.
            Some(key) => unsafe {
                api!(RedisModule_StreamTrimByLength)(key.raw(), flags, len as i64)
            },
            None => {
                let len = len.to_string();
                let words = [self.name.bytes(), b"MAXLEN", sign, len.as_bytes()];
                let reply = self.ctx.call_original(c"xtrim", &words);
                reply.and_then(|reply| reply.root().integer()).unwrap_or(0)
            }
        };
        removed.try_into().unwrap_or(0)
    }

    /// Visits each entry from `start` on, with its values, for as long as `visit` returns true.
    pub fn walk(&mut self, start: Id, mut visit: impl FnMut(Id, &[OwnedStr]) -> bool) {
        let Some(key) = self.key.as_ref().map(Key::raw) else {
            return self.walk_by_command(start, visit);
        };
        let mut id = start.raw();
        let mut count = 0;
        let mut values = SmallVec::<[OwnedStr; 4]>::new();
        // SAFETY: the server checks the key and the iterator, and each value is ours to free.
        unsafe {
            if api!(RedisModule_StreamIteratorStart)(key, 0, &mut id, ptr::null_mut()) != OK {
                return;
            }
            while api!(RedisModule_StreamIteratorNextID)(key, &mut id, &mut count) == OK {
                values.clear();
                for _ in 0..count {
                    let mut value = ptr::null_mut();
                    api!(RedisModule_StreamIteratorNextField)(key, ptr::null_mut(), &mut value);
                    values.extend(OwnedStr::from_raw(value));
                }
                if !visit(Id::from_raw(id), &values) {
                    break;
                }
            }
            api!(RedisModule_StreamIteratorStop)(key);
        }
    }

    /// The id of the first entry from `start` on.
    pub fn first_from(&mut self, start: Id) -> Option<Id> {
        let mut first = None;
        self.walk(start, |id, _| {
            first = Some(id);
            false
        });
        first
    }

    /// XRANGE copies all that it returns. The entries may be long, so the pages begin with one and stay small.
    fn walk_by_command(&self, mut start: Id, mut visit: impl FnMut(Id, &[OwnedStr]) -> bool) {
        const LARGEST_PAGE: usize = 16;
        let mut page = 1;
        loop {
            let first = start.word();
            let count = page.to_string();
            let words = [self.name.bytes(), first.bytes(), b"+", b"COUNT", count.as_bytes()];
            let Some(reply) = self.ctx.call_original(c"xrange", &words) else { return };
            for entry in reply.root().items() {
                let (Some(id), Some(pairs)) = (id_of(entry), entry.items().nth(1)) else {
                    return;
                };
                let values = pairs.items().skip(1).step_by(2);
                let values: Vec<_> = values.map(|value| OwnedStr::new(value.bytes())).collect();
                if !visit(id, &values) {
                    return;
                }
                start = id.next();
            }
            let has_wrapped_around = start == Id::ZERO;
            if reply.root().items().len() < page || has_wrapped_around {
                return;
            }
            page = LARGEST_PAGE.min(2 * page);
        }
    }

    /// For an entry that [`Self::walk`] has found.
    pub fn delete(&mut self, id: Id) {
        match &self.key {
            // SAFETY: the server checks the key and the id.
            Some(key) => unsafe {
                api!(RedisModule_StreamDelete)(key.raw(), &mut id.raw());
            },
            None => {
                self.ctx.call_original(c"xdel", &[self.name.bytes(), id.word().bytes()]);
            }
        }
    }
}

fn len_of(key: &Key) -> usize {
    if key.kind() == KeyKind::Stream { key.len() } else { 0 }
}

/// The id that an element of XRANGE or XPENDING begins with.
fn id_of(entry: Element) -> Option<Id> {
    Id::parse(entry.items().next()?.bytes())
}

pub struct Group {
    pub name: Vec<u8>,
    /// The group has read and acknowledged every entry that the stream has before this.
    pub first_needed: Id,
    /// It has read every entry before this.
    pub first_unread: Id,
}

/// The consumer groups of a stream, whose key must not be open. They have no API, so it is `None` if
/// XINFO or XPENDING is renamed, or the cluster refuses the call.
pub fn groups(ctx: Ctx, stream: &Str) -> Option<Vec<Group>> {
    let reply = ctx.call_original(c"xinfo", &[b"GROUPS", stream.bytes()])?;
    if reply.root().is_error() {
        return None;
    }
    let mut groups = Vec::new();
    // An entry that was deleted without XACK stays pending for ever, and must not count.
    let oldest =
        LazyCell::new(|| Stream::open(ctx, stream).first_from(Id::ZERO).unwrap_or(Id::ZERO).word());
    for group in reply.root().items() {
        let name = group.value_of(b"name")?.bytes();
        let first_unread = Id::parse(group.value_of(b"last-delivered-id")?.bytes())?.next();
        let mut first_needed = first_unread;
        if group.value_of(b"pending")?.integer()? > 0 {
            let words = [stream.bytes(), name, oldest.bytes(), b"+", b"1"];
            let pending = ctx.call_original(c"xpending", &words)?;
            if pending.root().is_error() {
                return None;
            }
            if let Some(entry) = pending.root().items().next() {
                first_needed = first_needed.min(id_of(entry)?);
            }
        }
        groups.push(Group { name: name.into(), first_needed, first_unread });
    }
    Some(groups)
}

/// Tells WATCH, tracking and subscribers of a change, as XADD or XTRIM does. On 6.0 those commands
/// have made the change, and told them.
pub fn announce(ctx: Ctx, name: &Str, event: &CStr) {
    if has_api() {
        ctx.signal_modified(name);
        ctx.notify(EventClass::Stream, event, name);
    }
}

//! The server's streams. 6.0 has no API for them, so there its commands do the work.

use super::{blocked_readers, nested::Element};
use crate::host::{Ctx, EventClass, Key, KeyKind, OK, Open, OwnedStr, Str};
use redis_module::raw::{self, RedisModuleStreamID};
use smallvec::SmallVec;
use std::ffi::{CStr, c_int};
use std::ptr;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
        let mut id = id.unwrap_or(Id { millis: 0, sequence: 0 }).raw();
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

    /// How many of the first `most` entries come before `end`.
    pub fn count_before(&mut self, end: Id, most: usize) -> usize {
        let Some(key) = self.key.as_ref().map(Key::raw) else {
            return self.count_by_command(end, most).unwrap_or(0);
        };
        let mut count = 0;
        let mut id = end.raw();
        // SAFETY: the server checks the key and the iterator.
        unsafe {
            if api!(RedisModule_StreamIteratorStart)(key, 0, ptr::null_mut(), &mut id) != OK {
                return 0;
            }
            while count < most
                && api!(RedisModule_StreamIteratorNextID)(key, &mut id, ptr::null_mut()) == OK
                && Id::from_raw(id) < end
            {
                count += 1;
                // The iterator finds the next entry only after this one's fields. It copies none.
                let next_field = api!(RedisModule_StreamIteratorNextField);
                while next_field(key, ptr::null_mut(), ptr::null_mut()) == OK {}
            }
            api!(RedisModule_StreamIteratorStop)(key);
        }
        count
    }

    fn count_by_command(&self, end: Id, most: usize) -> Option<usize> {
        let last = end.word();
        let most = most.to_string();
        let words = [self.name.bytes(), b"-", last.bytes(), b"COUNT", most.as_bytes()];
        let reply = self.ctx.call_original(c"xrange", &words)?;
        let ids = reply.root().items().filter_map(id_of);
        Some(ids.filter(|id| *id < end).count())
    }

    /// Visits the values of each entry from this time on. It finds nothing on 6.0.
    pub fn for_each_since(&mut self, millis: u64, mut visit: impl FnMut(Id, Vec<OwnedStr>)) {
        let Some(key) = self.key.as_ref().map(Key::raw) else { return };
        let mut id = Id { millis, sequence: 0 }.raw();
        let mut count = 0;
        // SAFETY: the server checks the key and the iterator, and each value is ours to free.
        unsafe {
            if api!(RedisModule_StreamIteratorStart)(key, 0, &mut id, ptr::null_mut()) != OK {
                return;
            }
            while api!(RedisModule_StreamIteratorNextID)(key, &mut id, &mut count) == OK {
                let mut values = Vec::new();
                for _ in 0..count {
                    let mut value = ptr::null_mut();
                    api!(RedisModule_StreamIteratorNextField)(key, ptr::null_mut(), &mut value);
                    values.extend(OwnedStr::from_raw(value));
                }
                visit(Id::from_raw(id), values);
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

fn len_of(key: &Key) -> usize {
    if key.kind() == KeyKind::Stream { key.len() } else { 0 }
}

/// The id that an element of XRANGE or XPENDING begins with.
fn id_of(entry: Element) -> Option<Id> {
    Id::parse(entry.items().next()?.bytes())
}

pub struct Group {
    pub name: Vec<u8>,
    /// The group has read and acknowledged every entry before this.
    pub first_needed: Id,
}

/// The consumer groups of a stream, whose key must not be open. They have no API, so it is `None` if
/// XINFO or XPENDING is renamed, or the cluster refuses the call.
pub fn groups(ctx: Ctx, stream: &Str) -> Option<Vec<Group>> {
    let reply = ctx.call_original(c"xinfo", &[b"GROUPS", stream.bytes()])?;
    if reply.root().is_error() {
        return None;
    }
    let mut groups = Vec::new();
    for group in reply.root().items() {
        let name = group.value_of(b"name")?.bytes();
        let mut first_needed = Id::parse(group.value_of(b"last-delivered-id")?.bytes())?.next();
        if group.value_of(b"pending")?.integer()? > 0 {
            let words = [stream.bytes(), name, b"-", b"+", b"1"];
            let pending = ctx.call_original(c"xpending", &words)?;
            first_needed = first_needed.min(id_of(pending.root().items().next()?)?);
        }
        groups.push(Group { name: name.into(), first_needed });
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

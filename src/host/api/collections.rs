//! The elements of the server's own hashes, sets, sorted sets and lists.

use crate::host::{Ctx, Key, KeyKind, OwnedStr, Str, features};
use redis_module::raw::{self, RedisModuleKey, RedisModuleScanCursor, RedisModuleString};
use std::ffi::{c_int, c_long, c_void};

/// A walk through a hash or a set, which may go on after the key was closed and changed. It then
/// sees everything that stayed, perhaps twice.
pub struct Scan(*mut RedisModuleScanCursor);

// SAFETY: a cursor is two numbers, which the server's allocator frees on any thread.
unsafe impl Send for Scan {}

impl Scan {
    pub fn new() -> Self {
        // SAFETY: takes no arguments.
        Self(unsafe { api!(RedisModule_ScanCursorCreate)() })
    }

    pub(in crate::host) fn raw(&self) -> *mut RedisModuleScanCursor {
        self.0
    }

    /// Visits the next few fields with their values, or members. False at the end.
    pub fn step<F: FnMut(&[u8], &[u8])>(&mut self, key: &Key, mut visit: F) -> bool {
        unsafe extern "C" fn each<F: FnMut(&[u8], &[u8])>(
            _: *mut RedisModuleKey,
            field: *mut RedisModuleString,
            value: *mut RedisModuleString,
            visit: *mut c_void,
        ) {
            // SAFETY: `visit` is the closure below, and the strings are valid or null.
            unsafe {
                let value = if value.is_null() { &[] } else { Str::from_raw(value).bytes() };
                (*visit.cast::<F>())(Str::from_raw(field).bytes(), value);
            }
        }
        // SAFETY: the server checks the key, which may be null, and `self` owns the cursor.
        unsafe {
            api!(RedisModule_ScanKey)(key.raw(), self.0, Some(each::<F>), (&raw mut visit).cast())
                != 0
        }
    }
}

impl Scan {
    /// Visits the names of the next few keys of the selected database. False at the end.
    pub fn step_keys<F: FnMut(&[u8])>(&mut self, ctx: Ctx, mut visit: F) -> bool {
        unsafe extern "C" fn each<F: FnMut(&[u8])>(
            _: *mut raw::RedisModuleCtx,
            name: *mut RedisModuleString,
            _: *mut RedisModuleKey,
            visit: *mut c_void,
        ) {
            // SAFETY: `visit` is the closure below, and the name is valid.
            unsafe { (*visit.cast::<F>())(Str::from_raw(name).bytes()) }
        }
        // SAFETY: the context is valid, and `self` owns the cursor.
        unsafe {
            api!(RedisModule_Scan)(ctx.raw(), self.0, Some(each::<F>), (&raw mut visit).cast()) != 0
        }
    }
}

impl Drop for Scan {
    fn drop(&mut self) {
        // SAFETY: `self` owns the cursor.
        unsafe { api!(RedisModule_ScanCursorDestroy)(self.0) }
    }
}

impl Key<'_> {
    /// Whether [`Self::elements`] runs the host's own SORT on the key. 6.x has no API for lists.
    pub fn is_listed_by_sort(&self) -> bool {
        features().legacy && self.kind() == KeyKind::List
    }

    /// The elements of a list, a set or a sorted set, in its own order. `None` for another key.
    pub fn elements(&self, ctx: Ctx, name: &Str) -> Option<Vec<Vec<u8>>> {
        let mut elements = Vec::new();
        match self.kind() {
            KeyKind::Set => {
                let mut scan = Scan::new();
                while scan.step(self, |member, _| elements.push(member.into())) {}
            }
            KeyKind::List if features().legacy => {
                let reply = ctx.call_original(c"sort", &[name.bytes(), b"BY", b"nosort"])?;
                elements.extend(reply.root().items().map(|item| item.bytes().into()));
            }
            KeyKind::List => {
                for index in 0..self.len() as c_long {
                    // SAFETY: the key is an open list, and the element is ours to free.
                    let element =
                        unsafe { OwnedStr::from_raw(api!(RedisModule_ListGet)(self.raw(), index)) };
                    elements.push(element?.bytes().into());
                }
            }
            // SAFETY: the key is an open sorted set, and each element is ours to free.
            KeyKind::SortedSet => unsafe {
                api!(RedisModule_ZsetFirstInScoreRange)(
                    self.raw(),
                    -f64::INFINITY,
                    f64::INFINITY,
                    0,
                    0,
                );
                while api!(RedisModule_ZsetRangeEndReached)(self.raw()) == 0 {
                    let element = api!(RedisModule_ZsetRangeCurrentElement)(self.raw(), &mut 0.0);
                    elements
                        .extend(OwnedStr::from_raw(element).map(|element| element.bytes().into()));
                    api!(RedisModule_ZsetRangeNext)(self.raw());
                }
                api!(RedisModule_ZsetRangeStop)(self.raw());
            },
            _ => return None,
        }
        Some(elements)
    }

    /// Appends to a list, which it creates if need be.
    pub fn list_push(&mut self, element: &Str) {
        let tail = raw::REDISMODULE_LIST_TAIL as c_int;
        // SAFETY: the server checks the key's type and mode, and copies the element.
        unsafe { api!(RedisModule_ListPush)(self.open_handle(), tail, element.raw()) };
    }
}

//! Running the server's own commands.

use crate::host::{Ctx, NOOP, OwnedStr, PROBE, Str, errno, features, legacy};
use crate::state::server_local;
use redis_module::raw::{self, RedisModuleCallReply};
use std::{cell::Cell, ffi::CStr, marker::PhantomData, slice};

server_local! {
    static RELAYED: Cell<Option<&'static CStr>> = Cell::new(None);
}

/// The native command that the running [`NOOP`] is to become, if the module itself called it.
pub fn take_relayed() -> Option<&'static CStr> {
    RELAYED.take()
}

/// While a TTL hash is borrowed, only a command that opens no key may run.
fn debug_assert_may_run(command: &CStr) {
    const WITHOUT_KEYS: [&CStr; 5] = [c"config", c"client", c"acl", PROBE, NOOP];
    let is_named = |name: &&CStr| name.to_bytes().eq_ignore_ascii_case(command.to_bytes());
    if cfg!(debug_assertions) && !WITHOUT_KEYS.iter().any(is_named) {
        super::value::debug_assert_none_is_borrowed(command);
    }
}

/// The reply of a native command.
pub struct Reply(*mut RedisModuleCallReply);

/// A reply or a part of one.
#[derive(Clone, Copy)]
pub struct Element<'a>(pub(in crate::host) *mut RedisModuleCallReply, PhantomData<&'a Reply>);

impl Ctx<'_> {
    /// Runs a command without ACL checks, propagation or routing, and gets a RESP2 reply.
    /// `None` if the command is renamed, or the cluster would not serve its key here.
    pub fn call(self, command: &CStr, args: &[&Str]) -> Option<Reply> {
        self.call_with(c"v", command, args)
    }

    pub fn call_words(self, command: &CStr, words: &[&str]) -> Option<Reply> {
        let words: Vec<_> = words.iter().map(|word| OwnedStr::new(word.as_bytes())).collect();
        self.call(command, OwnedStr::borrow_all(&words))
    }

    /// As [`Self::call`]. On 6.x it also reaches a renamed command, and checks no arity.
    pub fn call_original(self, command: &'static CStr, words: &[&[u8]]) -> Option<Reply> {
        let words: Vec<_> = words.iter().map(|word| OwnedStr::new(word)).collect();
        let words = OwnedStr::borrow_all(&words);
        if !features().legacy {
            return self.call(command, words);
        }
        debug_assert_may_run(command);
        // The module's own command turns itself into the native one, whatever name that has now.
        RELAYED.set(Some(command));
        let reply = self.call(NOOP, words);
        RELAYED.set(None);
        reply
    }

    /// As [`Self::call_original`], for a command that goes by `name`.
    pub fn call_under(
        self,
        name: &CStr,
        original: &'static CStr,
        words: &[&[u8]],
    ) -> Option<Reply> {
        if features().legacy {
            return self.call_original(original, words);
        }
        let words: Vec<_> = words.iter().map(|word| OwnedStr::new(word)).collect();
        self.call(name, OwnedStr::borrow_all(&words))
    }

    /// Whether `name` is what `rename-command` has made of a container. `subcommand` must be one that no
    /// other module's container is likely to have, since that one would then be called without a user.
    pub fn is_alias(self, name: &CStr, original: &'static CStr, subcommand: &str) -> bool {
        if self.has_command(original) || !self.knows(&[name.to_bytes(), subcommand.as_bytes()]) {
            return false;
        }
        if features().legacy {
            return legacy::are_same(name, original);
        }
        // A command that is no container is found whatever its first argument is.
        !self.knows(&[name.to_bytes(), b""])
    }

    /// As [`Self::call`], but the command sees the caller's user, if there is one.
    pub fn call_as_caller(self, command: &'static CStr, args: &[&Str]) -> Option<Reply> {
        if features().legacy {
            return self
                .call_original(command, &args.iter().map(|word| word.bytes()).collect::<Vec<_>>());
        }
        self.call_for_user(c"Cv", command, args)
    }

    /// `format` starts with `C`, which is dropped for a caller without a user.
    pub(in crate::host) fn call_for_user(
        self,
        format: &CStr,
        command: &CStr,
        args: &[&Str],
    ) -> Option<Reply> {
        debug_assert!(format.to_bytes().starts_with(b"C"));
        let reply = self.call_with(format, command, args);
        if reply.is_none() && errno() == libc::ENOTSUP {
            return self.call_with(&format[1..], command, args);
        }
        reply
    }

    /// False if the cluster is down, or would send a client elsewhere for this key.
    pub fn serves(self, key: &Str) -> bool {
        !self.is_cluster() || self.call(PROBE, &[key]).is_some()
    }

    /// A parameter of the server's. `None` if CONFIG is renamed, from 7.0 on.
    pub(in crate::host) fn setting(self, name: &str) -> Option<Vec<u8>> {
        let reply = self.call_original(c"config", &[b"GET", name.as_bytes()])?;
        Some(reply.root().items().nth(1)?.bytes().into())
    }

    /// Whether the command exists under this name. Nothing runs.
    pub fn has_command(self, name: &CStr) -> bool {
        self.knows(&[name.to_bytes()])
    }

    fn knows(self, words: &[&[u8]]) -> bool {
        let words: Vec<_> = words.iter().map(|word| OwnedStr::new(word)).collect();
        let mut argv: Vec<_> = words.iter().map(|word| word.raw()).collect();
        // SAFETY: the call takes the words, their number, and a place for the count of keys.
        // A list of keys is ours to free.
        unsafe {
            let get = api!(RedisModule_GetCommandKeys);
            let keys = get(self.raw(), argv.as_mut_ptr(), argv.len() as i32, &mut 0);
            let exists = !keys.is_null() || errno() != libc::ENOENT;
            api!(RedisModule_Free)(keys.cast());
            exists
        }
    }

    /// `format` is flags for `RedisModule_Call`, and then `v`.
    pub(in crate::host) fn call_with(
        self,
        format: &CStr,
        command: &CStr,
        args: &[&Str],
    ) -> Option<Reply> {
        debug_assert_may_run(command);
        // SAFETY: `v` takes an array of strings and its length.
        let reply = unsafe {
            api!(RedisModule_Call)(
                self.raw(),
                command.as_ptr(),
                format.as_ptr(),
                args.as_ptr(),
                args.len(),
            )
        };
        if reply.is_null() { None } else { Some(Reply(reply)) }
    }
}

impl Reply {
    pub fn root(&self) -> Element<'_> {
        Element(self.0, PhantomData)
    }

    /// The cursor and the items of a scan; `None` for an error.
    pub fn as_scan(&self) -> Option<(&[u8], Vec<&[u8]>)> {
        let mut parts = self.root().items();
        Some((parts.next()?.bytes(), parts.next()?.items().map(Element::bytes).collect()))
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        // SAFETY: `self` owns the reply.
        unsafe { api!(RedisModule_FreeCallReply)(self.0) }
    }
}

impl<'a> Element<'a> {
    pub(in crate::host) fn kind(self) -> isize {
        // SAFETY: the reply outlives `self`.
        unsafe { api!(RedisModule_CallReplyType)(self.0) as isize }
    }

    pub fn is_error(self) -> bool {
        self.kind() == raw::REDISMODULE_REPLY_ERROR
    }

    pub fn is_null(self) -> bool {
        self.kind() == raw::REDISMODULE_REPLY_NULL
    }

    pub fn integer(self) -> Option<i64> {
        if self.kind() != raw::REDISMODULE_REPLY_INTEGER {
            return None;
        }
        // SAFETY: the reply outlives `self`.
        Some(unsafe { api!(RedisModule_CallReplyInteger)(self.0) })
    }

    /// The bytes of a string; empty for anything else.
    pub fn bytes(self) -> &'a [u8] {
        if self.kind() != raw::REDISMODULE_REPLY_STRING {
            return &[];
        }
        let mut len = 0;
        // SAFETY: the bytes of a string belong to the reply, which lives for `'a`.
        unsafe {
            let start = api!(RedisModule_CallReplyStringPtr)(self.0, &mut len);
            slice::from_raw_parts(start.cast(), len)
        }
    }

    /// In an array of names and values, the value that follows `name`.
    pub fn value_of(self, name: &[u8]) -> Option<Element<'a>> {
        let place = self.items().step_by(2).position(|item| item.bytes() == name)?;
        self.items().nth(2 * place + 1)
    }

    /// The elements of an array; none for anything else.
    pub fn items(self) -> impl ExactSizeIterator<Item = Element<'a>> {
        let is_array = self.kind() == raw::REDISMODULE_REPLY_ARRAY;
        // SAFETY: the elements belong to the reply, and each index is below its length.
        unsafe {
            let len = if is_array { api!(RedisModule_CallReplyLength)(self.0) } else { 0 };
            (0..len).map(move |at| {
                Element(api!(RedisModule_CallReplyArrayElement)(self.0, at), PhantomData)
            })
        }
    }
}

//! Reading and changing the server's ACL users.

use super::{Ctx, OK, OwnedStr, Str, c_string, clients, errno, features};
use redis_module::raw::RedisModuleUser;
use smallvec::SmallVec;
use std::ffi::{CStr, c_int};

/// `None` if ACL is renamed, from 7.0 on.
pub fn names() -> Option<Vec<Vec<u8>>> {
    let reply = Ctx::detached().call_original(c"acl", &[b"USERS"])?;
    Some(reply.root().items().map(|name| name.bytes().into()).collect())
}

/// What there is to go by without [`names`]: the default user, and those of the connections.
pub fn names_in_sight() -> Vec<Vec<u8>> {
    let ctx = Ctx::detached();
    // SAFETY: the context is valid, the server checks the id, and the name is ours to free.
    let name = |client| unsafe {
        OwnedStr::from_raw(api!(RedisModule_GetClientUserNameById)(ctx.raw(), client))
    };
    let connected = clients::list(ctx).into_iter().flatten().filter_map(name);
    connected.map(|name| name.bytes().into()).chain([b"default".into()]).collect()
}

/// Whether [`rules`] is cheap, and works even if ACL is renamed. It is from 7.0.6 on.
pub fn have_rules_at_hand() -> bool {
    has!(RedisModule_GetModuleUserACLString)
}

/// A user's rules as ACL LIST prints them; on 6.x only those for commands.
pub fn rules(name: &[u8]) -> Option<Vec<u8>> {
    if have_rules_at_hand() {
        let user = User::named(name)?;
        // SAFETY: the user is valid, and the description is ours to free.
        let rules = unsafe { OwnedStr::from_raw(api!(RedisModule_GetModuleUserACLString)(user.0)) };
        Some(rules?.bytes().into())
    } else if features().legacy {
        let reply = Ctx::detached().call_original(c"acl", &[b"GETUSER", name])?;
        let mut parts = reply.root().items().map(|part| part.bytes());
        parts.find(|part| *part == b"commands").and_then(|_| parts.next()).map(Vec::from)
    } else {
        let (reply, start) =
            (Ctx::detached().call_words(c"ACL", &["LIST"])?, [b"user ", name, b" "].concat());
        reply.root().items().find_map(|line| line.bytes().strip_prefix(&start[..])).map(Vec::from)
    }
}

/// Applies all of `rules` to a user that exists, or none. True if it did.
pub fn change(name: &[u8], rules: &[Vec<u8>]) -> bool {
    if features().legacy {
        let words: Vec<_> =
            [b"SETUSER", name].into_iter().chain(rules.iter().map(Vec::as_slice)).collect();
        let reply = Ctx::detached().call_original(c"acl", &words);
        return reply.is_some_and(|reply| !reply.root().is_error());
    }
    // SAFETY: takes a C string, and the handle owns the new user, which no list holds.
    let trial = User(unsafe { api!(RedisModule_CreateModuleUser)(c"hashttl".as_ptr()) });
    trial.apply(rules) && User::named(name).is_some_and(|user| user.apply(rules))
}

/// On 7.0 and later.
pub struct User(*mut RedisModuleUser);

impl User {
    pub fn named(name: &[u8]) -> Option<Self> {
        // SAFETY: takes a string.
        let user =
            unsafe { api!(RedisModule_GetModuleUserFromUserName)(OwnedStr::new(name).raw()) };
        (!user.is_null()).then(|| Self(user))
    }

    pub(super) fn raw(&self) -> *mut RedisModuleUser {
        self.0
    }

    /// `None` if there is no such command. Nothing runs, and nothing is logged.
    pub fn may_run(&self, command: &CStr, args: &[&Str]) -> Option<bool> {
        let command = OwnedStr::new(command.to_bytes());
        let mut argv: SmallVec<[_; 8]> =
            [&*command].iter().chain(args).map(|word| word.raw()).collect();
        // SAFETY: the user and the strings outlive the call.
        let status = unsafe {
            api!(RedisModule_ACLCheckCommandPermissions)(
                self.0,
                argv.as_mut_ptr(),
                argv.len() as c_int,
            )
        };
        (status == OK || errno() != libc::ENOENT).then_some(status == OK)
    }

    fn apply(&self, rules: &[Vec<u8>]) -> bool {
        // SAFETY: the user is valid, and the server copies what it keeps of the rule.
        rules.iter().all(|rule| unsafe {
            api!(RedisModule_SetModuleUserACL)(self.0, c_string(rule).as_ptr()) == OK
        })
    }
}

impl Drop for User {
    fn drop(&mut self) {
        // SAFETY: frees the handle, and the user only if the module made it.
        unsafe { api!(RedisModule_FreeModuleUser)(self.0) };
    }
}

//! Reading and changing the server's ACL users.

use crate::host::{
    Ctx, OK, OwnedStr, Reply, Str, c_string, clients, errno, features, nested::Element,
};
use redis_module::raw::{self, RedisModuleUser};
use smallvec::SmallVec;
use std::ffi::{CStr, c_int};

/// `acl` is the name that ACL goes by. `None` if that is wrong, from 7.0 on.
pub fn names(acl: &CStr) -> Option<Vec<Vec<u8>>> {
    let reply = Ctx::detached().call_under(acl, c"acl", &[b"USERS"])?;
    Some(reply.root().items().map(|name| name.bytes().into()).collect())
}

pub fn exists(name: &[u8]) -> bool {
    if features().legacy {
        names(c"acl").is_some_and(|names| names.iter().any(|listed| listed == name))
    } else {
        User::named(name).is_some()
    }
}

/// Every user's name and rules.
pub fn listing(acl: &CStr) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
    let reply = Ctx::detached().call_under(acl, c"acl", &[b"LIST"])?;
    let users = reply.root().items().filter_map(|line| {
        let mut parts = line.bytes().splitn(3, |&byte| byte == b' ').skip(1);
        Some((parts.next()?.into(), parts.next()?.into()))
    });
    Some(users.collect())
}

/// Whether the server keeps the rules as they were given, from 7.2 on. Then only a rewrite takes a
/// rule out, and printing a rule like `+publish|it's` crashes it. Before, it keeps sets of commands.
pub fn keep_their_rules() -> bool {
    features().keeps_acl_rules
}

/// Whether a user's commands allow `command` with this first argument, whatever its keys and channels
/// are. It prints no rule. `least_words` is a lower bound for the length of a call. `None` if ACL is
/// renamed, or the server refuses the call for another reason.
pub fn allows_command(
    name: &[u8],
    command: &str,
    first: &[u8],
    least_words: usize,
) -> Option<bool> {
    // This is the largest minimum length of a call of any command that we ask about.
    const MOST_WORDS: usize = 9;
    let mut call = vec![&b"DRYRUN"[..], name];
    call.extend(command.split('|').map(str::as_bytes));
    // The server answers a call of the wrong length with an error, so ever longer ones are tried.
    for words in least_words..=MOST_WORDS {
        call.resize(call.len().max(2 + words), first);
        let reply = Ctx::detached().call_original(c"acl", &call)?;
        if !reply.root().is_error() {
            return read_dry_run(reply.root().bytes());
        }
    }
    Some(false)
}

/// `None` for a refusal that does not tell whether the command itself is allowed.
fn read_dry_run(answer: &[u8]) -> Option<bool> {
    let reason = answer.split(|&byte| byte == b'\'').next()?;
    if reason.ends_with(b" to run the ") {
        return Some(false);
    }
    // The server looks at keys and channels only once it has allowed the command.
    let is_about_argument = answer.ends_with(b"' key") || answer.ends_with(b"' channel");
    if answer == b"OK" || is_about_argument { Some(true) } else { None }
}

/// Every command and subcommand, as a rule names it. `None` on 6.x, or if COMMAND is renamed.
pub fn all_commands() -> Option<Vec<String>> {
    let reply = Ctx::detached().call_words(c"COMMAND", &["LIST"])?;
    if reply.root().is_error() {
        return None;
    }
    Some(reply.root().items().map(|name| String::from_utf8_lossy(name.bytes()).into()).collect())
}

/// The user of a connection, on 7.0 and later.
pub fn of_client(client: u64) -> Option<OwnedStr> {
    // SAFETY: the context is valid, the server checks the id, and the name is ours to free.
    unsafe {
        OwnedStr::from_raw(api!(RedisModule_GetClientUserNameById)(Ctx::detached().raw(), client))
    }
}

/// What there is to go by without [`names`]: the default user, and those of the connections.
pub fn names_in_sight() -> Vec<Vec<u8>> {
    let connected = clients::list(Ctx::detached()).into_iter().flatten().filter_map(of_client);
    connected.map(|name| name.bytes().into()).chain([b"default".into()]).collect()
}

/// Whether [`rules`] is cheap, and works even if ACL is renamed. It is from 7.0.6 on.
pub fn have_rules_at_hand() -> bool {
    has!(RedisModule_GetModuleUserACLString)
}

/// Whether a verdict may depend on the selected database.
pub fn have_database_rules() -> bool {
    features().database_rules
}

/// False on 7.0.0 to 7.0.5 if ACL is renamed.
pub fn can_be_read() -> bool {
    have_rules_at_hand() || features().legacy || Ctx::detached().has_command(c"acl")
}

/// A user's rules as ACL LIST prints them. Before 7.0.6 they lack the flags and passwords, and on
/// 6.x the patterns too. This function never runs ACL LIST itself, because that prints every user, and
/// printing another user's rules can crash the server.
pub fn rules(name: &[u8]) -> Option<Vec<u8>> {
    if have_rules_at_hand() {
        return Some(User::named(name)?.text()?.bytes().into());
    }
    let reply = Ctx::detached().call_original(c"acl", &[b"GETUSER", name])?;
    let user = reply.root();
    if features().legacy {
        return Some(user.value_of(b"commands")?.bytes().into());
    }
    let mut text = rule_set_text(user)?;
    for selector in user.value_of(b"selectors")?.items() {
        text.extend_from_slice(b" (");
        text.extend(rule_set_text(selector)?);
        text.push(b')');
    }
    Some(text)
}

/// Joins the parts in which ACL GETUSER gives a user's own rules, or those of a selector.
fn rule_set_text(rule_set: Element) -> Option<Vec<u8>> {
    let keys = rule_set.value_of(b"keys")?.bytes();
    let channels = rule_set.value_of(b"channels")?.bytes();
    let commands = rule_set.value_of(b"commands")?.bytes();
    // Without `resetchannels`, a selector that is made from this text would get the default channels.
    let reset: &[u8] = if channels == b"&*" { b"" } else { b"resetchannels" };
    let mut parts = vec![keys, reset, channels, commands];
    parts.retain(|part| !part.is_empty());
    Some(parts.join(&b' '))
}

/// Applies all of `rules` to a user that exists, or none. True if it did.
pub fn change(name: &[u8], rules: &[Vec<u8>]) -> bool {
    if features().legacy {
        let words: Vec<_> =
            [b"SETUSER", name].into_iter().chain(rules.iter().map(Vec::as_slice)).collect();
        let reply = Ctx::detached().call_original(c"acl", &words);
        return reply.is_some_and(|reply| !reply.root().is_error());
    }
    // The API applies one rule at a time, so a trial must show first that it accepts them all.
    if User::trial(rules).is_none() {
        return false;
    }
    let Some(user) = User::named(name) else { return false };
    user.apply(rules)
}

/// On 7.0 and later.
pub struct User(*mut RedisModuleUser);

impl User {
    /// A user with these rules that no list holds. `None` if the server refuses one of them.
    pub fn trial(rules: &[Vec<u8>]) -> Option<Self> {
        // SAFETY: takes a C string, and the handle owns the new user.
        let user = Self(unsafe { api!(RedisModule_CreateModuleUser)(c"hashttl".as_ptr()) });
        if user.apply(rules) { Some(user) } else { None }
    }

    /// `None` if there is no such user, and on 6.x.
    pub fn named(name: &[u8]) -> Option<Self> {
        let name = OwnedStr::new(name);
        // SAFETY: the function takes a string.
        let user = unsafe { raw::RedisModule_GetModuleUserFromUserName?(name.raw()) };
        if user.is_null() { None } else { Some(Self(user)) }
    }

    pub(in crate::host) fn raw(&self) -> *mut RedisModuleUser {
        self.0
    }

    /// From 7.0.6 on. The server gives the same string until the user changes.
    pub(in crate::host) fn text(&self) -> Option<OwnedStr> {
        // SAFETY: the user is valid, and the description is ours to free.
        unsafe { OwnedStr::from_raw(api!(RedisModule_GetModuleUserACLString)(self.0)) }
    }

    /// `None` if there is no such command. Nothing runs, and nothing is logged.
    pub fn may_run(&self, command: &[u8], args: &[&Str]) -> Option<bool> {
        let command = OwnedStr::new(command);
        let mut argv = SmallVec::<[_; 8]>::new();
        argv.push(command.raw());
        argv.extend(args.iter().map(|word| word.raw()));
        // SAFETY: the user and the strings outlive the call.
        let status = unsafe {
            api!(RedisModule_ACLCheckCommandPermissions)(
                self.0,
                argv.as_mut_ptr(),
                argv.len() as c_int,
            )
        };
        if status != OK && errno() == libc::ENOENT {
            return None;
        }
        Some(status == OK)
    }

    /// Whether the command exists, and the user may make this call.
    pub fn is_allowed(&self, command: &[u8], args: &[&Str]) -> bool {
        self.may_run(command, args).unwrap_or(false)
    }

    fn apply(&self, rules: &[Vec<u8>]) -> bool {
        for rule in rules {
            let rule = c_string(rule);
            // SAFETY: the user is valid, and the server copies what it keeps of the rule.
            if unsafe { api!(RedisModule_SetModuleUserACL)(self.0, rule.as_ptr()) } != OK {
                return false;
            }
        }
        true
    }
}

impl Drop for User {
    fn drop(&mut self) {
        // SAFETY: frees the handle, and the user only if the module made it.
        unsafe { api!(RedisModule_FreeModuleUser)(self.0) };
    }
}

impl Ctx<'_> {
    /// Runs and propagates a command as `user`, with the checks that a client's call gets. The user
    /// must be allowed it, since 7.0 crashes when it logs a denial here. From 7.0.6 on.
    pub fn call_for(
        self,
        user: &User,
        resp3: bool,
        command: &CStr,
        args: &[&Str],
    ) -> Option<Reply> {
        let format = if resp3 { c"CSE!3v" } else { c"CSE!v" };
        // SAFETY: the context is valid, and forgets the user below, before that can go.
        unsafe { api!(RedisModule_SetContextUser)(self.raw(), user.raw()) };
        let reply = self.call_with(format, command, args);
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_SetContextUser)(self.raw(), std::ptr::null_mut()) };
        reply
    }
}

//! Registering commands, with as much metadata as the host can take.

use crate::host::{Ctx, OK, Str, Successor, features, legacy};
use redis_module::raw::{self, RedisModuleCommandArg, RedisModuleCtx, RedisModuleString};
use std::ffi::{CStr, c_int};
use std::ptr;

/// Receives every call: the command's number, and its words with the name first.
pub trait Dispatch {
    /// On 6.x it may leave the answer to a native command.
    fn dispatch(number: usize, ctx: Ctx, words: &[&Str]) -> Option<Successor>;
}

pub struct Registration<'a> {
    pub name: &'a CStr,
    pub arity: c_int,
    pub flags: &'a CStr,
    pub categories: &'a CStr,
    /// What it does to the key that is its first argument.
    pub key: Option<KeyUse>,
    /// Whether it may have more keys, and so answers [`Ctx::is_asking_for_keys`].
    pub has_more_keys: bool,
    pub summary: &'a CStr,
    pub complexity: &'a CStr,
    pub tips: Option<&'a CStr>,
    pub syntax: &'a [Arg],
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub enum KeyUse {
    /// Reveals something about the data, but no data.
    Inspect = raw::REDISMODULE_CMD_KEY_RO,
    Read = raw::REDISMODULE_CMD_KEY_RO | raw::REDISMODULE_CMD_KEY_ACCESS,
    Insert = raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_INSERT,
    Update = raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_UPDATE,
    Delete = raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_DELETE,
    Overwrite = raw::REDISMODULE_CMD_KEY_OW | raw::REDISMODULE_CMD_KEY_UPDATE,
    ReadUpdate = Self::Update as u32 | raw::REDISMODULE_CMD_KEY_ACCESS,
    ReadDelete = Self::Delete as u32 | raw::REDISMODULE_CMD_KEY_ACCESS,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub enum ArgKind {
    Key = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_KEY,
    String = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_STRING,
    Integer = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_INTEGER,
    Double = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_DOUBLE,
    UnixTime = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_UNIX_TIME,
    Pattern = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_PATTERN,
    Keyword = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_PURE_TOKEN,
    OneOf = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_ONEOF,
    Block = raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_BLOCK,
}

/// An argument as COMMAND DOCS describes it.
#[derive(Clone, Copy)]
pub struct Arg {
    name: &'static CStr,
    kind: ArgKind,
    token: Option<&'static CStr>,
    flags: u32,
    parts: &'static [Arg],
}

impl Arg {
    pub const fn new(name: &'static CStr, kind: ArgKind) -> Self {
        Self { name, kind, token: None, flags: 0, parts: &[] }
    }

    pub const fn after(self, token: &'static CStr) -> Self {
        Self { token: Some(token), ..self }
    }

    pub const fn of(self, parts: &'static [Arg]) -> Self {
        Self { parts, ..self }
    }

    pub const fn optional(self) -> Self {
        Self { flags: self.flags | raw::REDISMODULE_CMD_ARG_OPTIONAL, ..self }
    }

    pub const fn repeated(self) -> Self {
        Self { flags: self.flags | raw::REDISMODULE_CMD_ARG_MULTIPLE, ..self }
    }
}

unsafe extern "C" fn entry<D: Dispatch, const NUMBER: usize>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    // SAFETY: the arguments are the server's.
    unsafe { enter::<D>(ctx, argv, argc, NUMBER) }
}

/// # Safety
/// The arguments are a context and the words of its call.
#[inline(never)]
unsafe fn enter<D: Dispatch>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
    number: usize,
) -> c_int {
    // SAFETY: the caller's promise. A twin has its native command's arity, and the words are no
    // longer borrowed when that runs.
    unsafe {
        let ctx = Ctx::from_raw(ctx);
        if let Some(successor) = D::dispatch(number, ctx, Str::slice(argv, argc)) {
            successor.run(ctx, argv);
        }
    }
    OK
}

impl Ctx<'_> {
    /// Whether the server only wants to know the call's keys. The context then has no client.
    pub fn is_asking_for_keys(self) -> bool {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_IsKeysPositionRequest)(self.raw()) != 0 }
    }

    pub fn declare_key(self, position: usize, key: KeyUse) {
        // SAFETY: the context is valid, and the server ignores this unless it has asked.
        unsafe {
            match raw::RedisModule_KeyAtPosWithFlags {
                Some(declare) => declare(self.raw(), position as c_int, key as c_int),
                None => api!(RedisModule_KeyAtPos)(self.raw(), position as c_int),
            }
        }
    }
}

/// [`register`] refuses a command whose number is not below this.
pub const MAX_COMMANDS: usize = 96;

/// The server tells a callback nothing about its command, so each number has its own.
fn entry_point<D: Dispatch>(number: usize) -> raw::RedisModuleCmdFunc {
    macro_rules! rows {
        ($($row:literal)*) => { [$([
            entry::<D, { $row * 8 }>, entry::<D, { $row * 8 + 1 }>, entry::<D, { $row * 8 + 2 }>,
            entry::<D, { $row * 8 + 3 }>, entry::<D, { $row * 8 + 4 }>, entry::<D, { $row * 8 + 5 }>,
            entry::<D, { $row * 8 + 6 }>, entry::<D, { $row * 8 + 7 }>,
        ]),*] };
    }
    let entries: [[unsafe extern "C" fn(_, _, _) -> _; 8]; MAX_COMMANDS / 8] =
        rows!(0 1 2 3 4 5 6 7 8 9 10 11);
    entries.as_flattened().get(number).copied()
}

pub fn register<D: Dispatch>(
    ctx: Ctx,
    number: usize,
    command: &Registration,
) -> Result<(), String> {
    let name = command.name;
    // This is the place of the first key and of the last, and the step between keys.
    let key = c_int::from(command.key.is_some());
    let entry = entry_point::<D>(number).ok_or("there are too many commands")?;
    // SAFETY: the server copies the strings.
    let status = unsafe {
        api!(RedisModule_CreateCommand)(
            ctx.raw(),
            name.as_ptr(),
            Some(entry),
            command.flags.as_ptr(),
            key,
            key,
            key,
        )
    };
    if status != OK {
        return Err(format!("the command name {name:?} is taken"));
    }
    if features().legacy {
        legacy::set_arity(name, command.arity);
    } else if !describe(ctx, command) {
        return Err(format!("the server refused the description of {name:?}"));
    }
    Ok(())
}

fn describe(ctx: Ctx, command: &Registration) -> bool {
    let version = raw::RedisModuleCommandInfoVersion {
        version: 1,
        sizeof_historyentry: size_of::<raw::RedisModuleCommandHistoryEntry>(),
        sizeof_keyspec: size_of::<raw::RedisModuleCommandKeySpec>(),
        sizeof_arg: size_of::<RedisModuleCommandArg>(),
    };
    // SAFETY: plain data. A spec that stays zero ends the list.
    let mut key_specs: [raw::RedisModuleCommandKeySpec; 2] = unsafe { std::mem::zeroed() };
    if let Some(key) = command.key {
        let variable =
            if command.has_more_keys { raw::REDISMODULE_CMD_KEY_VARIABLE_FLAGS } else { 0 };
        key_specs[0].flags = u64::from(key as u32 | variable);
        key_specs[0].begin_search_type =
            raw::RedisModuleKeySpecBeginSearchType_REDISMODULE_KSPEC_BS_INDEX;
        key_specs[0].bs.index.pos = 1;
    }
    let mut lists = Vec::new();
    let info = raw::RedisModuleCommandInfo {
        version: &version,
        summary: command.summary.as_ptr(),
        complexity: command.complexity.as_ptr(),
        since: ptr::null(),
        history: ptr::null_mut(),
        tips: command.tips.map_or(ptr::null(), CStr::as_ptr),
        arity: command.arity,
        key_specs: command.key.map_or(ptr::null_mut(), |_| key_specs.as_mut_ptr()),
        args: arg_list(command.syntax, &mut lists),
    };
    // SAFETY: the command was just created, and the server copies all that `info` points to.
    unsafe {
        let handle = api!(RedisModule_GetCommand)(ctx.raw(), command.name.as_ptr());
        if api!(RedisModule_SetCommandInfo)(handle, &info) != OK {
            return false;
        }
        match raw::RedisModule_SetCommandACLCategories {
            Some(set_categories) => set_categories(handle, command.categories.as_ptr()) == OK,
            None => true,
        }
    }
}

/// `args` as a C array, which lives as long as `lists`.
fn arg_list(
    args: &[Arg],
    lists: &mut Vec<Vec<RedisModuleCommandArg>>,
) -> *mut RedisModuleCommandArg {
    if args.is_empty() {
        return ptr::null_mut();
    }
    // SAFETY: plain data. An argument that stays zero ends the list.
    let end: RedisModuleCommandArg = unsafe { std::mem::zeroed() };
    let mut list = Vec::new();
    for arg in args {
        list.push(RedisModuleCommandArg {
            name: arg.name.as_ptr(),
            type_: arg.kind as u32,
            key_spec_index: if arg.kind == ArgKind::Key { 0 } else { -1 },
            token: arg.token.map_or(ptr::null(), CStr::as_ptr),
            flags: arg.flags as c_int,
            subargs: arg_list(arg.parts, lists),
            ..end
        });
    }
    list.push(end);
    let start = list.as_mut_ptr();
    lists.push(list);
    start
}

//! What the 6.x module API lacks, done through functions that the server binary exports.
//!
//! It relies on these beginnings of structs, which 6.0 and 6.2 share. `attach` checks the first
//! three, and refuses to load if they or the functions are not there.
//!
//! ```text
//! context: getapi, module, client     client: id, connection, resp, ... argc, argv, ... cmd, lastcmd, user
//! command: name, proc, arity          io: bytes, rio          rio: read
//! ```

use crate::host::{Ctx, NOOP, OwnedStr, Str, features};
use crate::state::server_local;
use redis_module::raw::{RedisModuleIO, RedisModuleString};
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_long, c_void};
use std::ptr;

#[repr(C)]
struct Client {
    id: u64,
    connection: *mut c_void,
    resp: c_int,
}

#[repr(C)]
struct Command {
    name: *const c_char,
    function: unsafe extern "C" fn(*mut Client),
    arity: c_int,
}

struct Exports {
    reply_map: unsafe extern "C" fn(*mut Client, c_long),
    /// Takes the bytes of one of the server's strings, and also finds a command that is renamed.
    lookup: unsafe extern "C" fn(*const u8) -> *mut Command,
    check_permission: unsafe extern "C" fn(*mut Client, *mut c_int) -> c_int,
    log_denial: unsafe extern "C" fn(*mut Client, c_int, c_int, *mut c_char),
    read_byte: unsafe extern "C" fn(*mut c_void) -> c_int,
    read_from_buffer: unsafe extern "C" fn(*mut c_void, *mut c_char),
}

/// `cmd` is among the first words of a client; which one depends on the release.
const CLIENT_WORDS: usize = 24;

struct Found {
    exports: OnceCell<Exports>,
    /// Commands by the address of their name. On 6.x a command that exists stays.
    commands: RefCell<BTreeMap<usize, *mut Command>>,
    /// Which word of a client its `cmd` is, once a call has shown that.
    command_word: OnceCell<usize>,
}

server_local! {
    static FOUND: Found = Found {
        exports: OnceCell::new(),
        commands: RefCell::new(BTreeMap::new()),
        command_word: OnceCell::new(),
    };
}

/// # Safety
/// `F` is the type of the function that the server exports under `name`.
pub(super) unsafe fn export<F>(name: &CStr) -> Result<F, String> {
    // SAFETY: the caller's promise.
    unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        if address.is_null() {
            return Err(format!(
                "this server does not export {name:?}, which hashttl needs before 7.2"
            ));
        }
        Ok(std::mem::transmute_copy(&address))
    }
}

impl Exports {
    fn command(&self, name: &CStr) -> *mut Command {
        // SAFETY: the bytes are those of a string that the server made.
        unsafe { (self.lookup)(OwnedStr::new(name.to_bytes()).bytes().as_ptr()) }
    }
}

pub fn attach(ctx: Ctx) -> Result<(), String> {
    // SAFETY: these are the signatures in 6.0 and 6.2, and `ctx` has a client.
    let (found, as_expected) = unsafe {
        let found = Exports {
            reply_map: export(c"addReplyMapLen")?,
            lookup: export(c"lookupCommandOrOriginal")?,
            check_permission: export(c"ACLCheckCommandPerm")?,
            log_denial: export(c"addACLLogEntry")?,
            read_byte: export(c"rdbLoadType")?,
            read_from_buffer: export(c"rioInitWithBuffer")?,
        };
        let client = client(ctx)
            .as_ref()
            .is_some_and(|client| client.id == ctx.client_id() && client.resp == 2);
        let hget = found.command(c"hget").as_ref().is_none_or(|hget| hget.arity == 3);
        (found, client && hget)
    };
    if !as_expected {
        return Err("this Redis 6 differs inside from the releases that hashttl knows".into());
    }
    FOUND.exports.get_or_init(|| found);
    Ok(())
}

fn exports() -> &'static Exports {
    FOUND.exports.get().unwrap_or_else(|| crate::host::missing("the exports of 6.x"))
}

fn client(ctx: Ctx) -> *mut Client {
    // SAFETY: a context is longer than three words.
    unsafe { ctx.raw().cast::<*mut Client>().add(2).read() }
}

pub fn speaks_resp3(ctx: Ctx) -> bool {
    // SAFETY: the context of a command has a client.
    unsafe { (*client(ctx)).resp == 3 }
}

pub fn reply_map(ctx: Ctx, len: usize) {
    // SAFETY: the context of a command has a client.
    unsafe { (exports().reply_map)(client(ctx), len as c_long) }
}

/// Lets the server refuse a malformed call, which also aborts a transaction.
pub fn set_arity(name: &CStr, arity: c_int) {
    // SAFETY: the layout was checked, and the command is the module's own.
    if let Some(command) = unsafe { exports().command(name).as_mut() } {
        command.arity = arity;
    }
}

fn command(name: &'static CStr) -> *mut Command {
    let mut commands = FOUND.commands.borrow_mut();
    *commands.entry(name.as_ptr().addr()).or_insert_with(|| exports().command(name))
}

pub fn are_same(name: &CStr, original: &'static CStr) -> bool {
    exports().command(name) == command(original)
}

/// The `cmd` of the client that runs `running`: the first word that points to that command.
fn running_slot(ctx: Ctx, running: &'static CStr) -> Option<*mut *mut Command> {
    let client = client(ctx).cast::<*mut Command>();
    let running = command(running);
    // SAFETY: a client is far longer than `CLIENT_WORDS`.
    unsafe {
        let word = (0..CLIENT_WORDS).find(|&word| client.add(word).read() == running)?;
        FOUND.command_word.get_or_init(|| word);
        Some(client.add(word))
    }
}

/// Whether the running command's client has a user. A script's has, and a module's has not.
pub fn has_user(ctx: Ctx) -> bool {
    let Some(word) = FOUND.command_word.get() else { return false };
    // SAFETY: the context of a command has a client, whose `user` follows `cmd` and `lastcmd`.
    unsafe { !client(ctx).cast::<*mut c_void>().add(word + 2).read().is_null() }
}

/// Asks the server whether the client that runs `running` could run `native` with the same
/// arguments. It works for a renamed command too. A denial goes to the ACL log.
pub fn may_run(ctx: Ctx, running: &'static CStr, native: &'static CStr) -> bool {
    let is_allowed = is_permitted(ctx, running, native);
    if !is_allowed {
        log_denial(ctx, running, native);
    }
    is_allowed
}

/// The server checks the client's `cmd`, so `native` stands there for a moment.
fn is_permitted(ctx: Ctx, running: &'static CStr, native: &'static CStr) -> bool {
    let native = command(native);
    let Some(cmd) = running_slot(ctx, running) else { return false };
    if native.is_null() {
        return false;
    }
    // SAFETY: `cmd` gets its value back before anything else runs.
    unsafe {
        let running = cmd.replace(native);
        let status = (exports().check_permission)(client(ctx), &mut 0);
        cmd.write(running);
        status == 0
    }
}

/// The client must have its own `argv`, since the server asks its allocator about that.
fn log_denial(ctx: Ctx, running: &'static CStr, native: &'static CStr) {
    const DENIED_COMMAND: c_int = 1;
    let native = command(native);
    let Some(cmd) = running_slot(ctx, running) else { return };
    if native.is_null() {
        return;
    }
    // SAFETY: `cmd` gets its value back before anything else runs.
    unsafe {
        let running = cmd.replace(native);
        (exports().log_denial)(client(ctx), DENIED_COMMAND, 0, ptr::null_mut());
        cmd.write(running);
    }
}

/// As [`may_run`], with `subcommand` as the only argument, so that a rule like `+acl|list` counts.
/// `args` is the running call's own slice of arguments, by which its client's `argv` is found.
pub fn may_run_subcommand(
    ctx: Ctx,
    running: &'static CStr,
    args: &[&Str],
    native: &'static CStr,
    subcommand: &Str,
) -> bool {
    let own_argv = args.as_ptr().wrapping_sub(1).cast::<*mut RedisModuleString>();
    let words = client(ctx).cast::<*const *mut RedisModuleString>();
    // SAFETY: a client is far longer than `CLIENT_WORDS`. The two fields are changed only if both
    // have the running call's values, and they get those back before anything else runs.
    let is_allowed = unsafe {
        let Some(word) = (1..CLIENT_WORDS).find(|&word| words.add(word).read() == own_argv) else {
            return false;
        };
        let argc = words.add(word - 1).cast::<c_int>();
        let argv = words.add(word);
        if argc.read() as usize != args.len() + 1 {
            return false;
        }
        let question = [own_argv.read(), subcommand.raw()];
        let own_argc = argc.replace(question.len() as c_int);
        argv.write(question.as_ptr());
        let is_allowed = is_permitted(ctx, running, native);
        argv.write(own_argv);
        argc.write(own_argc);
        is_allowed
    };
    if !is_allowed {
        log_denial(ctx, running, native);
    }
    is_allowed
}

/// A native command that is to take the place of the running one.
#[derive(Clone, Copy)]
pub struct Successor {
    slot: *mut *mut Command,
    command: *mut Command,
    name: &'static CStr,
}

impl Successor {
    /// `None` except on 6.x.
    pub fn new(ctx: Ctx, running: &'static CStr, native: &'static CStr) -> Option<Self> {
        if !features().legacy {
            return None;
        }
        let slot = running_slot(ctx, running)?;
        let command = command(native);
        if command.is_null() { None } else { Some(Self { slot, command, name: native }) }
    }

    /// Turns the running call into one of the native command, and runs that on the same client.
    /// The server then replies and propagates exactly as if the call had never been routed, which
    /// a nested call on 6.x does not.
    ///
    /// # Safety
    /// `ctx` and `argv` are those of the running call, whose arity suits the native command.
    /// Nothing refers to the words any more, since the command may replace them.
    pub(in crate::host) unsafe fn run(self, ctx: Ctx, argv: *mut *mut RedisModuleString) {
        let name = OwnedStr::new(&self.name.to_bytes().to_ascii_uppercase());
        // SAFETY: the caller's promise. The client owns one reference to each word, and commands
        // that rewrite themselves change its name and its `cmd` in the same way.
        unsafe {
            drop(OwnedStr::from_raw(argv.replace(name.into_raw())));
            let running = self.slot.replace(self.command);
            ((*self.command).function)(client(ctx));
            // The module's own questions stay out of MONITOR.
            if running == command(NOOP) {
                self.slot.write(running);
            }
        }
    }
}

/// Reads a RESTORE payload to its end. 6.0 exits when a module refuses a complete value, but
/// answers a short read with an error.
///
/// # Safety
/// `io` is the stream of a running `rdb_load`.
pub unsafe fn exhaust(io: *mut RedisModuleIO) {
    // SAFETY: the second word of the stream is what the server reads from.
    unsafe {
        let source = io.cast::<*mut c_void>().add(1).read();
        while (exports().read_byte)(source) != -1 {}
    }
}

/// Whether a value is being read from a payload in memory, and not from a file or a connection.
///
/// # Safety
/// `io` is the stream of a running `rdb_load`.
pub unsafe fn is_payload(io: *mut RedisModuleIO) -> bool {
    // This is more than twice the size of the server's struct.
    let mut sample = [ptr::null_mut::<c_void>(); 32];
    // SAFETY: the function only fills the struct. The second word of the stream is what the server reads
    // from, and that begins with its function for reading.
    unsafe {
        (exports().read_from_buffer)(sample.as_mut_ptr().cast(), ptr::null_mut());
        let source = io.cast::<*mut *mut c_void>().add(1).read();
        source.read() == sample[0]
    }
}

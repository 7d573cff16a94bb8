//! The other modules in this server.

use crate::host::nested::Element;
use crate::host::{Ctx, EventClass, Str};
use crate::state::server_local;
use std::cell::{Cell, RefCell};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Others {
    Absent,
    /// The operator has said of each that it makes and changes no users.
    Trusted,
    /// Some module is not trusted, or it is not known which are loaded.
    Any,
}

server_local! {
    /// `None` while the names of the other modules are not known.
    static NAMES: RefCell<Option<Vec<String>>> = RefCell::new(None);
    /// What follows from those, for the filter and the commands.
    static OTHERS: Cell<Others> = Cell::new(Others::Any);
}

/// Whether it is certain that no other module is loaded.
pub fn are_absent() -> bool {
    OTHERS.get() == Others::Absent
}

/// Whether no other module makes or changes a user, or logs a connection in.
pub fn leave_users_alone() -> bool {
    OTHERS.get() != Others::Any
}

/// Whether a module with such a name is known to be loaded. Nothing is known before the first tick.
pub fn is_loaded(is_wanted: fn(&str) -> bool) -> bool {
    NAMES.borrow().iter().flatten().any(|name| is_wanted(name))
}

/// A module was loaded or unloaded. The server's list is not final before the next tick.
pub fn changed() {
    NAMES.replace(None);
    OTHERS.set(Others::Any);
}

/// The key's value has changed its type. A search module then looks at the key anew, as after a load.
/// The key must be closed.
pub fn tell_of_new_type(ctx: Ctx, key: &Str) {
    if !are_absent() {
        ctx.notify(EventClass::Loaded, c"loaded", key);
    }
}

/// `caching::review` must follow.
pub fn read_list(ctx: Ctx) {
    NAMES.replace(names(ctx));
}

/// Only `caching::review` calls this, since what may be remembered depends on the outcome.
pub(super) fn judge(is_trusted: impl Fn(&str) -> bool) {
    OTHERS.set(match &*NAMES.borrow() {
        Some(names) if names.is_empty() => Others::Absent,
        Some(names) if names.iter().all(|name| is_trusted(name)) => Others::Trusted,
        _ => Others::Any,
    });
}

/// Of the other modules. `None` if both MODULE and INFO are renamed.
pub fn names(ctx: Ctx) -> Option<Vec<String>> {
    let mut names = names_of_all(ctx)?;
    // Valkey 9 lists its Lua engine as a module.
    names.retain(|name| name != "hashttl" && name != "lua");
    Some(names)
}

fn names_of_all(ctx: Ctx) -> Option<Vec<String>> {
    if let Some(reply) = ctx.call_original(c"module", &[b"LIST"]) {
        let names = reply.root().items().map(|module| module.items().nth(1));
        return names.map(|name| Some(String::from_utf8_lossy(name?.bytes()).into())).collect();
    }
    let reply = ctx.call_words(c"INFO", &["modules"])?;
    let text = String::from_utf8_lossy(reply.root().bytes());
    let names =
        text.lines().filter_map(|line| line.strip_prefix("module:name=")?.split(',').next());
    Some(names.map(String::from).collect())
}

/// The other modules' commands that no client can run while the server loads, on 7.0 and later.
/// None are found if COMMAND is renamed.
pub fn commands_barred_by_loading() -> Vec<String> {
    let mut names = Vec::new();
    if let Some(reply) = Ctx::detached().call(c"COMMAND", &[]) {
        for description in reply.root().items() {
            add_if_barred(description, &mut names);
        }
    }
    names
}

/// `description` is one command's element in the reply of COMMAND.
fn add_if_barred(description: Element, names: &mut Vec<String>) {
    let parts: Vec<_> = description.items().collect();
    let [name, _, flags, .., subcommands] = parts[..] else { return };
    if subcommands.items().len() > 0 {
        for subcommand in subcommands.items() {
            add_if_barred(subcommand, names);
        }
        return;
    }
    let name = name.bytes();
    let is_of_a_module = flags.items().any(|flag| flag.bytes() == b"module");
    let runs_while_loading = flags.items().any(|flag| flag.bytes() == b"loading");
    let fits_a_rule = name.iter().all(u8::is_ascii_graphic);
    if is_of_a_module && !runs_while_loading && fits_a_rule && !name.starts_with(b"hashttl.") {
        names.push(String::from_utf8_lossy(name).into());
    }
}

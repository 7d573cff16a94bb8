//! The other modules in this server.

use crate::host::nested::Element;
use crate::host::{Ctx, EventClass, Str};
use crate::state::server_local;
use std::cell::Cell;

server_local! {
    static ABSENT: Cell<bool> = Cell::new(false);
}

/// Whether it is certain that no other module is loaded.
pub fn are_absent() -> bool {
    ABSENT.get()
}

/// A module was loaded or unloaded. The server's list is not final before the next tick.
pub fn changed() {
    ABSENT.set(false);
}

/// The key's value has changed its type. A search module then looks at the key anew, as after a load.
/// The key must be closed.
pub fn tell_of_new_type(ctx: Ctx, key: &Str) {
    if !are_absent() {
        ctx.notify(EventClass::Loaded, c"loaded", key);
    }
}

pub fn review(ctx: Ctx) {
    ABSENT.set(!may_be_among(names(ctx).as_deref()));
}

/// Whether another module may be loaded, given the result of [`names`].
pub fn may_be_among(names: Option<&[String]>) -> bool {
    // Valkey 9 lists its Lua engine as a module.
    let Some(names) = names else { return true };
    names.iter().any(|name| name != "hashttl" && name != "lua")
}

/// Of all the loaded modules. `None` if both MODULE and INFO are renamed.
pub fn names(ctx: Ctx) -> Option<Vec<String>> {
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

//! The other modules in this server.

use crate::host::{Ctx, EventClass, ServerLocal, Str, nested::Element};
use std::cell::Cell;

static ABSENT: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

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

pub fn may_be_among(names: Option<&[String]>) -> bool {
    // Valkey 9 lists its Lua engine as a module.
    let is_other = |name: &String| !["hashttl", "lua"].contains(&name.as_str());
    names.is_none_or(|names| names.iter().any(is_other))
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
    fn collect(description: Element, names: &mut Vec<String>) {
        let parts: Vec<_> = description.items().collect();
        let [name, _, flags, .., subcommands] = parts[..] else { return };
        let has = |wanted: &[u8]| flags.items().any(|flag| flag.bytes() == wanted);
        let is_word = name.bytes().iter().all(u8::is_ascii_graphic);
        if subcommands.items().len() > 0 {
            subcommands.items().for_each(|subcommand| collect(subcommand, names));
        } else if has(b"module")
            && !has(b"loading")
            && is_word
            && !name.bytes().starts_with(b"hashttl.")
        {
            names.push(String::from_utf8_lossy(name.bytes()).into());
        }
    }
    let mut names = Vec::new();
    if let Some(reply) = Ctx::detached().call(c"COMMAND", &[]) {
        reply.root().items().for_each(|description| collect(description, &mut names));
    }
    names
}

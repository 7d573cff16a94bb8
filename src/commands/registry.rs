//! The names under which the commands are registered on this host. A name's place is its number.

use super::call::Command;
use super::spec::{Name, Route, Spec};
use crate::host::registration::{self, Dispatch, Registration};
use crate::host::{Ctx, c_string, handover};
use crate::keyspace::activity;
use crate::permissions::CommandAcl;
use crate::settings;
use crate::state::server_local;
use std::cell::OnceCell;
use std::ffi::CString;

pub struct Registered {
    pub number: usize,
    pub command: &'static Command,
    pub name: Name,
    pub registered: CString,
    pub arity: i32,
    pub has_more_keys: bool,
    /// False if the command's own name is renamed or disabled, or the host is too old for it.
    pub has_own_name: bool,
}

server_local! {
    static ENTRIES: OnceCell<Vec<Registered>> = OnceCell::new();
}

pub fn entries() -> &'static [Registered] {
    ENTRIES.get().map_or(&[], Vec::as_slice)
}

pub fn find(spec: &Spec, name: Name) -> Option<&'static Registered> {
    entries().iter().find(|entry| entry.name == name && entry.command.spec.name == spec.name)
}

pub fn register<D: Dispatch>(
    ctx: Ctx,
    commands: impl Iterator<Item = &'static Command>,
) -> Result<(), String> {
    let names = [(Name::Own, ""), (Name::Twin, "hashttl."), (Name::QuietTwin, "hashttl.plain.")];
    let mut entries = Vec::new();
    for command @ Command { spec, .. } in commands {
        for (name, prefix) in names {
            if !spec.has(name) {
                continue;
            }
            let entry = Registered {
                number: entries.len(),
                command,
                name,
                registered: c_string(format!("{prefix}{}", spec.label())),
                arity: spec.arity_of(name),
                has_more_keys: spec.has_more_keys(),
                has_own_name: spec.is_provided() || ctx.has_command(spec.name),
            };
            let flags = spec.flags_of(name);
            let registration = Registration {
                name: &entry.registered,
                arity: entry.arity,
                flags: &c_string(&flags),
                categories: &c_string(spec.categories().join(" ")),
                key: spec.key,
                has_more_keys: entry.has_more_keys,
                summary: spec.summary,
                complexity: spec.complexity,
                tips: flags.contains("random").then_some(c"nondeterministic_output"),
                syntax: spec.syntax,
            };
            registration::register::<D>(ctx, entry.number, &registration)?;
            entries.push(entry);
        }
    }
    ENTRIES.get_or_init(|| entries);
    Ok(())
}

/// A native command that the filter sends to its twins.
pub struct Routed {
    pub name: &'static str,
    pub arity: i32,
    pub route: Route,
    pub exists: bool,
    pub twin: &'static Registered,
    pub quiet_twin: Option<&'static Registered>,
}

pub fn routed() -> Vec<Routed> {
    let mut all = Vec::new();
    for entry in entries().iter().filter(|entry| entry.name == Name::Twin) {
        let spec = &entry.command.spec;
        let Some(route) = spec.route() else { continue };
        // On 6.x a twin becomes the native command, and makes no nested call.
        let quiet_twin = if handover::is_nested() { find(spec, Name::QuietTwin) } else { None };
        all.push(Routed {
            name: spec.label(),
            arity: spec.arity,
            route,
            exists: entry.has_own_name,
            twin: entry,
            quiet_twin,
        });
    }
    all
}

/// What the permissions need to know of each command, under the settings of this moment.
pub fn acl_descriptions() -> Vec<CommandAcl> {
    let routed = routed();
    let mut all = Vec::new();
    for names in entries().chunk_by(|left, right| std::ptr::eq(left.command, right.command)) {
        let spec = &names[0].command.spec;
        let twins = match routed.iter().find(|routed| routed.name == spec.label()) {
            Some(routed) => twins_in_use(routed),
            None => Vec::new(),
        };
        all.push(CommandAcl {
            name: spec.label(),
            least_words: spec.arity.unsigned_abs() as usize,
            categories: spec.categories(),
            is_provided: spec.is_provided(),
            twins,
            registered: names.iter().map(label).collect(),
            stand_ins: spec.stand_ins_here(),
        });
    }
    all
}

fn twins_in_use(routed: &Routed) -> Vec<&'static str> {
    let is_switched_off = routed.route == Route::Info && settings::report_version().is_none();
    if !activity::is_active() || !routed.exists || is_switched_off {
        return Vec::new();
    }
    match routed.quiet_twin {
        Some(quiet_twin) if settings::acl_sync() => vec![label(routed.twin), label(quiet_twin)],
        _ => vec![label(routed.twin)],
    }
}

fn label(entry: &'static Registered) -> &'static str {
    entry.registered.to_str().unwrap_or_default()
}

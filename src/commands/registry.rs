//! The names under which the commands are registered on this host. A name's place is its number.

use super::call::Command;
use super::spec::{Name, Route, Spec};
use crate::host::registration::{self, Dispatch, Registration};
use crate::host::{Ctx, ServerLocal, c_string, handover};
use crate::permissions::CommandAcl;
use crate::{activity, settings};
use std::cell::OnceCell;
use std::ffi::{CStr, CString};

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

// SAFETY: it is used only under the server's lock.
static ENTRIES: ServerLocal<OnceCell<Vec<Registered>>> =
    unsafe { ServerLocal::new(OnceCell::new()) };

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
        for (name, prefix) in names.into_iter().filter(|(name, _)| spec.has(*name)) {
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

pub fn routed() -> impl Iterator<Item = Routed> {
    entries().iter().filter(|entry| entry.name == Name::Twin).filter_map(|entry| {
        let spec = &entry.command.spec;
        Some(Routed {
            name: spec.label(),
            arity: spec.arity,
            route: spec.route()?,
            exists: entry.has_own_name,
            twin: entry,
            // On 6.x a twin becomes the native command, and makes no nested call.
            quiet_twin: find(spec, Name::QuietTwin).filter(|_| handover::is_nested()),
        })
    })
}

pub fn acl_descriptions() -> Vec<CommandAcl> {
    let text = |name: &'static CStr| name.to_str().unwrap_or_default();
    let is_in_use = |routed: &Routed| {
        activity::is_active()
            && routed.exists
            && (routed.route != Route::Info || settings::report_version().is_some())
    };
    let mut routed: Vec<_> = routed().filter(is_in_use).collect();
    if !settings::acl_sync() {
        routed.iter_mut().for_each(|routed| routed.quiet_twin = None);
    }
    let right = |names: &'static [Registered]| {
        let spec = &names[0].command.spec;
        let routed = routed.iter().filter(|routed| routed.name == spec.label());
        CommandAcl {
            name: spec.label(),
            least_words: spec.arity.unsigned_abs() as usize,
            categories: spec.categories(),
            is_provided: spec.is_provided(),
            twins: routed
                .flat_map(|routed| [Some(routed.twin), routed.quiet_twin])
                .flatten()
                .map(|entry| text(&entry.registered))
                .collect(),
            registered: names.iter().map(|entry| text(&entry.registered)).collect(),
            stand_ins: spec.stand_ins_here(),
        }
    };
    entries().chunk_by(|left, right| std::ptr::eq(left.command, right.command)).map(right).collect()
}

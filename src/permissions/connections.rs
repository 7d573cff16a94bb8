//! Remembers which checks a connection has passed, so that most calls need none.
//!
//! What is remembered holds until a user, or the user of any connection, may have changed.
//! `host::caching` counts those moments.

use super::request::{KEYS_THAT_NEED_ALL_KEYS, Request};
use super::user_states::{self, Text};
use super::{CommandAcl, Native, sync, texts};
use crate::host::acl::{self, Connection, UserSnapshot};
use crate::host::filter::Incoming;
use crate::host::registration::MAX_COMMANDS;
use crate::host::users::{self, User};
use crate::host::{Ctx, OwnedStr, Str, caching, import};
use crate::state::server_local;
use std::cell::{Ref, RefCell};
use std::ffi::CStr;

/// How far one of the module's commands has been checked for a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Check {
    NotYet,
    PassedForEveryKey,
    DependsOnKey,
}

struct Known {
    client: u64,
    epoch: u64,
    /// By the number of the command.
    checks: [Check; MAX_COMMANDS],
    /// The connection's user, while no other module can change it.
    user: Option<User>,
    /// Beside a module that can, this shows that the user is unchanged.
    snapshot: Option<UserSnapshot>,
    /// Whether the user may still lack a twin.
    is_unseen: bool,
}

const NOTHING: Known = Known {
    client: 0,
    epoch: 0,
    checks: [Check::NotYet; MAX_COMMANDS],
    user: None,
    snapshot: None,
    is_unseen: false,
};

/// Connections that share a slot push each other out, which costs only time.
const SLOTS: usize = 1024;

server_local! {
    static KNOWN: RefCell<[Known; SLOTS]> = RefCell::new([NOTHING; SLOTS]);
}

impl Known {
    #[inline(always)]
    fn has_same_user(&self, ctx: Ctx) -> bool {
        match &self.snapshot {
            Some(snapshot) => snapshot.holds(ctx),
            None => !ctx.may_have_borrowed_id(),
        }
    }
}

#[inline(always)]
fn known_of(client: u64) -> Option<Ref<'static, Known>> {
    let epoch = caching::users_epoch()?;
    let known = Ref::map(KNOWN.borrow(), |slots| &slots[client as usize % SLOTS]);
    if known.client == client && known.epoch == epoch { Some(known) } else { None }
}

/// Whether the caller needs no check for the command with this number.
#[inline(always)]
pub fn has_passed(ctx: Ctx, number: usize) -> bool {
    let Some(known) = known_of(ctx.client_id()) else { return false };
    known.checks[number] == Check::PassedForEveryKey && known.has_same_user(ctx)
}

/// Whether the connection's user is at hand, and may make this call. That is quicker than a dry run.
pub(super) fn is_known_to_allow(ctx: Ctx, command: &CStr, args: &[&Str]) -> bool {
    let Some(known) = known_of(ctx.client_id()) else { return false };
    let Some(user) = &known.user else { return false };
    known.has_same_user(ctx) && user.is_allowed(command.to_bytes(), args)
}

/// The call has passed the checks for `natives`. This remembers whether all later calls of the
/// connection would pass them too.
pub fn remember(request: Request, number: usize, natives: impl Iterator<Item = Native>) {
    let ctx = request.ctx;
    let client = ctx.client_id();
    let Some(epoch) = caching::users_epoch() else { return };
    if !users::have_rules_at_hand() || users::have_database_rules() {
        return;
    }
    if known_of(client).is_some_and(|known| known.checks[number] == Check::DependsOnKey) {
        return;
    }

    let mut fresh = Known { client, epoch, ..NOTHING };
    let mut check = Check::PassedForEveryKey;
    match acl::connection(ctx) {
        Connection::None => return,
        Connection::WithoutUser => {}
        Connection::Of(name) => {
            // A user that is in no list was made by another module, and can change unseen.
            let Some(user) = User::named(name.bytes()) else { return };
            let text = user_states::text_of(name.bytes());
            let holds_for_every_key = match text {
                // Taking a snapshot would print the rules.
                Text::Unprintable => return,
                Text::Unseen => is_allowed_every_key(&user, request, natives),
                Text::Printable | Text::Needed => has_no_rule_on_keys(name.bytes(), natives),
            };
            if !holds_for_every_key {
                check = Check::DependsOnKey;
            }
            fresh.is_unseen = text == Text::Unseen;
            fresh.snapshot = UserSnapshot::new(&name);
            if fresh.snapshot.is_none() {
                fresh.user = Some(user);
            }
        }
    }

    let known = &mut KNOWN.borrow_mut()[client as usize % SLOTS];
    if known.client != client || known.epoch != epoch || !known.has_same_user(ctx) {
        *known = fresh;
    }
    known.checks[number] = check;
}

/// The server itself checks each call's key against the user's patterns. Only selectors and rules like
/// `+hget|key` make the verdict on a native command depend on the key beyond that.
fn has_no_rule_on_keys(name: &[u8], mut natives: impl Iterator<Item = Native>) -> bool {
    let Some(user) = texts::read(name) else { return false };
    let [own_rules] = &user.0[..] else { return false };
    natives.all(|native| own_rules.first_words(native.label(), &[]).is_empty())
}

/// Whether the user may run the natives and the running command on any key.
fn is_allowed_every_key(
    user: &User,
    request: Request,
    natives: impl Iterator<Item = Native>,
) -> bool {
    let running = Native::new(request.running, request.args.len() + 1, "");
    for native in natives.chain([running]) {
        if native.subcommand.is_some() {
            return false;
        }
        for key in KEYS_THAT_NEED_ALL_KEYS {
            let key = OwnedStr::new(key);
            if !user.is_allowed(native.name.to_bytes(), &vec![&*key; native.least_words - 1]) {
                return false;
            }
        }
    }
    true
}

/// The filter is about to send a call to `twin`, and some users' rules have not been read. If the
/// caller is such a user, and may make the native call, it gets the twin now. `number` is the twin's.
#[inline(never)]
pub fn grant_before_routing(
    call: Incoming,
    twin: &Str,
    number: Option<usize>,
    commands: impl FnOnce() -> Vec<CommandAcl>,
) {
    let Some(client) = call.client() else { return };
    if let Some(known) = known_of(client) {
        let has_passed =
            number.is_some_and(|number| known.checks[number] == Check::PassedForEveryKey);
        if !known.is_unseen || has_passed {
            return;
        }
        if known.user.as_ref().is_some_and(|user| user.is_allowed(twin.bytes(), &call.args())) {
            return;
        }
    }

    let Some(name) = users::of_client(import::behind(client)) else { return };
    if user_states::text_of(name.bytes()) != Text::Unseen {
        return;
    }
    let Some(user) = User::named(name.bytes()) else { return };
    let args = call.args();
    if user.is_allowed(twin.bytes(), &args) || !user.is_allowed(call.word(0), &args) {
        return;
    }
    sync::grant_unseen(name.bytes(), twin.bytes());
    // If only a selector allows the key, the twin has to go into that selector.
    if !user.is_allowed(twin.bytes(), &args) {
        sync::grant_by_printing(name.bytes(), &commands());
    }
}

//! What every call goes through before its command's own code.

use super::call::Call;
use super::registry::{self, Registered};
use super::spec::{Name, Route, fits_arity};
use crate::background;
use crate::host::handover::{self, RunAs};
use crate::host::registration::Dispatch;
use crate::host::{Builtin, Ctx, Key, KeyKind, Open, Str, Successor};
use crate::permissions::{Native, connections};
use crate::state::stats::STATS;
use hashttl_core::error::{Error, Result};
use std::cell::Cell;

pub struct Dispatcher;

impl Dispatch for Dispatcher {
    #[inline(always)]
    fn dispatch(number: usize, ctx: Ctx, words: &[&Str]) -> Option<Successor> {
        let entry = registry::entries().get(number)?;
        let call = Call {
            ctx,
            spec: &entry.command.spec,
            name: entry.name,
            running: &entry.registered,
            args: words.get(1..)?,
            successor: Cell::new(None),
        };
        if entry.has_more_keys && ctx.is_asking_for_keys() {
            // There is no client that could get an error.
            drop((entry.command.run)(&call));
            return None;
        }
        // The AOF of 6.x is replayed without a check of the arity.
        let outcome = if fits_arity(entry.arity, words.len()) {
            run(&call, entry, number)
        } else {
            Err(Error::Arity)
        };
        if let Err(error) = outcome {
            fail(&call, error);
        }
        background::notice_catalog();
        call.successor.get()
    }
}

#[inline(always)]
fn run(call: &Call, entry: &Registered, number: usize) -> Result<()> {
    if !connections::has_passed(call.ctx, number) {
        authorize(call, entry, number)?;
    }
    let may_pass_on = match call.name {
        Name::Own => false,
        // From 7.0 on a nested call costs more than the key API, unless the host has TTLs of its own.
        Name::Twin => !handover::is_nested() || Builtin::FieldTtls.exists(),
        Name::QuietTwin => true,
    };
    if may_pass_on {
        let is_answered = pass_on(call);
        if is_answered {
            return Ok(());
        }
    }
    (entry.command.run)(call)
}

#[cold]
fn fail(call: &Call, error: Error) {
    call.ctx.reply_error(&error.line(call.spec.label()));
}

#[inline(never)]
fn authorize(call: &Call, entry: &Registered, number: usize) -> Result<()> {
    let spec = call.spec;
    let request = call.request();
    // The server has checked the name that was called. A twin needs its native command's right too.
    let own_native = match call.name {
        Name::Own => None,
        Name::Twin | Name::QuietTwin => {
            Some(Native::new(spec.name, spec.arity.unsigned_abs() as usize, ""))
        }
    };
    if call.ctx.is_replaying() {
        STATS.own_commands.add_on_main_thread(1);
    }
    if !call.ctx.is_propagated() {
        if let Some(native) = own_native {
            // A twin must not bring back a command that the operator has renamed or disabled.
            if !entry.has_own_name {
                return Err(call.unavailable());
            }
            request.require_as(native)?;
        }
        for native in spec.also_needs() {
            request.require(native)?;
        }
    }
    connections::remember(request, number, own_native.into_iter().chain(spec.also_needs()));
    Ok(())
}

/// Hands the call to the command that should answer it, if that is another. True if it answered.
#[inline(never)]
fn pass_on(call: &Call) -> bool {
    let goes_by_key = matches!(call.spec.twin, Some(Route::ByKey | Route::Hsetex | Route::Hscan));
    if !goes_by_key || call.spec.is_provided() || call.must_take_over() {
        return false;
    }
    if call.name == Name::QuietTwin && call.key_is_listed() {
        // The key has been converted since the filter saw the call, which should show in MONITOR.
        let Some(twin) = registry::find(call.spec, Name::Twin) else { return false };
        return call.delegate_to(&twin.registered, RunAs::Module).is_ok();
    }
    if call.spec.vets_arguments {
        return false;
    }
    if call.leave_unlisted_to_host() {
        return true;
    }
    // On a host with field TTLs of its own, only the server knows what is in its hashes.
    if !Builtin::FieldTtls.exists() {
        return false;
    }
    let kind = Key::open(call.ctx, call.key(), Open::Peek).kind();
    if kind == KeyKind::TtlHash {
        return false;
    }
    call.try_delegate()
}

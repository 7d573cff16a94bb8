//! What every call goes through before its command's own code.

use super::call::Call;
use super::registry::{self, Registered};
use super::spec::{Name, Route, fits_arity};
use crate::background;
use crate::error::{Error, Result};
use crate::host::handover::{self, RunAs};
use crate::host::registration::Dispatch;
use crate::host::{Builtin, Ctx, Key, KeyKind, Open, Str, Successor};
use crate::permissions::{Native, connections};
use std::cell::Cell;

pub struct Dispatcher;

impl Dispatch for Dispatcher {
    #[inline(always)]
    fn dispatch(number: usize, ctx: Ctx, words: &[&Str]) -> Option<Successor> {
        let entry = registry::entries().get(number)?;
        let (spec, name, args) = (&entry.command.spec, entry.name, words.get(1..)?);
        let call =
            Call { ctx, spec, name, running: &entry.registered, args, successor: Cell::new(None) };
        if entry.has_more_keys && ctx.is_asking_for_keys() {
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
    let may_pass = call.name == Name::QuietTwin
        || call.name == Name::Twin && (!handover::is_nested() || Builtin::FieldTtls.exists());
    if may_pass && pass_on(call) {
        return Ok(());
    }
    (entry.command.run)(call)
}

#[cold]
fn fail(call: &Call, error: Error) {
    call.ctx.reply_error(&error.line(call.spec.label()));
}

#[inline(never)]
fn authorize(call: &Call, entry: &Registered, number: usize) -> Result<()> {
    let (spec, request) = (call.spec, call.request());
    let itself = (call.name != Name::Own)
        .then(|| Native::new(spec.name, spec.arity.unsigned_abs() as usize, ""));
    if !call.ctx.is_propagated() {
        if let Some(native) = itself {
            entry.has_own_name.then_some(()).ok_or_else(|| call.unavailable())?;
            request.require_as(native)?;
        }
        spec.also_needs().try_for_each(|native| request.require(native))?;
    }
    connections::remember(request, number, itself.into_iter().chain(spec.also_needs()));
    Ok(())
}

/// Hands the call to the command that should answer it, if that is another. True if it answered.
#[inline(never)]
fn pass_on(call: &Call) -> bool {
    if !matches!(call.spec.twin, Some(Route::ByKey | Route::Hsetex | Route::Hscan))
        || call.spec.is_provided()
        || call.must_take_over()
    {
        return false;
    }
    if call.name == Name::QuietTwin && call.key_is_listed() {
        let twin = registry::find(call.spec, Name::Twin);
        return twin.is_some_and(|twin| call.delegate_to(&twin.registered, RunAs::Module).is_ok());
    }
    // On a host with field TTLs of its own, only the server knows what is in its hashes.
    let is_hosts_own = || Key::open(call.ctx, call.key(), Open::Peek).kind() != KeyKind::TtlHash;
    !call.spec.vets_arguments
        && (call.leave_unlisted_to_host()
            || Builtin::FieldTtls.exists() && is_hosts_own() && call.try_delegate())
}
